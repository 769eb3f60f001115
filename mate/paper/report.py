"""The page that sets the paper's figures and claims beside ours."""

import json
from pathlib import Path
from typing import Any

import jinja2

from mate.errors import MateError
from mate.paper.verdicts import Scorecard, agrees, holds, similar


def read_metrics(reports: Path) -> dict[str, Any]:
    """Every metrics.json, nested as the folders are."""
    metrics: dict[str, Any] = {}
    for path in sorted(reports.rglob("metrics.json")):
        branch = metrics
        for name in path.parent.relative_to(reports).parts:
            branch = branch.setdefault(name, {})
        branch.update(json.loads(path.read_text("utf-8")))
    return metrics


def write_report(template: Path, reports: Path) -> None:
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    environment.filters["f"] = lambda value, style=".1f": format(float(value), style)
    environment.globals |= {"holds": holds, "similar": similar, "agrees": agrees, "card": Scorecard()}
    try:
        page = environment.from_string(template.read_text("utf-8")).render(read_metrics(reports))
    except jinja2.UndefinedError as error:
        raise MateError(
            f"{template} needs a metric that {reports} lacks: {error}. Run the stage that has it."
        ) from error
    (reports / "README.md").write_text(page, "utf-8", newline="\n")
