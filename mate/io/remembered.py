"""How a study's observations were read, as plain values that a saved model can hold."""

from dataclasses import asdict
from typing import Any

from mate.io.options import Options
from mate.io.table import Table

REMEMBERED = ["points_crs", "period_hours", "hours", "count_minutes", "rename", "day_first", "decimal", "encoding"]
REMEMBERED += ["flow_unit", "stamps", "missing", "keep_faults", "periods", "infer"]


def remembered(options: Options, observations: Table) -> dict[str, Any]:
    """With what was inferred from the whole series, since a single hour of new readings could not show it."""
    values = {name: getattr(options, name) for name in REMEMBERED} | {"speed_unit": options.units[1]}
    for column in observations.plan:
        if column.unit == "end":
            values["stamps"] = "end"
        if (column.meaning, column.unit) == ("flow", "hour"):
            values["flow_unit"] = "hour"
    values["columns"] = [asdict(column) for column in observations.plan if column.line]
    values = {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}
    return {name: value for name, value in values.items() if value is not None and value != []}
