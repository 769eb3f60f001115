"""TNTP networks, trips and coordinates to the tables of a study."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mate.io import limits
from mate.io.report import Report, refusal
from mate.io.table import Table

LINK_COLUMNS = ["from_node_id", "to_node_id", "capacity", "length", "free_flow_time", "bpr_alpha", "bpr_beta"]
LINK_COLUMNS += ["speed_limit", "toll", "facility_type"]
UNITS_IN_HEADER = {"length_unit": r"length\s*\((ft|feet|miles?|km|m)\)", "time_unit": r"time\s*\((min|h|hours?|s)\)"}


def read_tntp(kind: str, text: str, file: str, report: Report) -> Table:
    metadata = {key.upper(): value for key, value in re.findall(r"^\s*<([^>\n]+)>[ \t]*([\d.]+)", text, re.MULTILINE)}
    declared = pd.to_numeric(pd.Series(metadata, dtype="str"), errors="coerce").dropna().to_dict()
    lines = pd.Series(text.split("\n"), dtype="str").str.replace("~.*", "", regex=True).str.strip()
    lines.index += 1
    lines = lines[(lines != "") & ~lines.str.startswith("<")]
    if kind == "demand":
        limits.check_size(file, text.count(":"), limits.PAIRS, "O-D pairs")
        return _trips(lines, declared, file, report)
    if kind == "nodes":
        return _fields(
            lines[~lines.str.lower().str.startswith("node")], ["node_id", "x_coord", "y_coord"], file, report
        )
    table = _fields(lines, LINK_COLUMNS, file, report)
    table.flag(table.frame.bpr_beta.isna(), "fewer than the seven values from init_node to power", "Complete the row.")
    if (expected := declared.get("NUMBER OF LINKS", len(table))) != len(table):
        message = f"it declares {expected:,.0f} links and holds {len(table):,}"
        report.error(file, message, "Fetch the whole file again, or correct <NUMBER OF LINKS>.")
    first_through = declared.get("FIRST THRU NODE", 1)
    ends = table.frame[["from_node_id", "to_node_id"]].apply(pd.to_numeric, errors="coerce")
    connector = (ends.min(axis=1) < first_through) & (pd.to_numeric(table.frame.bpr_alpha, errors="coerce") == 0)
    table.frame = table.frame.drop(columns="speed_limit").assign(
        link_id=np.arange(1, len(table) + 1), facility_type=table.frame.facility_type.mask(connector, "connector")
    )
    units = {name: re.search(pattern, text, re.IGNORECASE) for name, pattern in UNITS_IN_HEADER.items()}
    table.declared = {name: match[1] for name, match in units.items() if match}
    table.declared |= {"first_through_node": first_through, "zones": declared.get("NUMBER OF ZONES", 0)}
    return table


def with_zones(nodes: Table, links: Table) -> Table:
    """The nodes with the zones and centroids that a TNTP network declares, unless they have their own."""
    number = pd.to_numeric(nodes.ids("node_id"), errors="coerce")
    implied = {
        "zone_id": number.where(number <= links.declared["zones"]),
        "node_type": np.where(number < links.declared["first_through_node"], "centroid", ""),
    }
    return replace(nodes, frame=nodes.frame.assign(**{key: implied[key] for key in implied if key not in nodes}))


def _fields(lines: pd.Series, columns: list[str], file: str, report: Report) -> Table:
    cells = lines.str.rstrip("; \t").str.split(n=len(columns), expand=True).reindex(columns=range(len(columns)))
    frame = cells.set_axis(columns, axis=1).astype("str").reset_index(drop=True)
    return Table(file, frame, report, lines.index.to_numpy(), decimal=".")


def _trips(lines: pd.Series, declared: dict[str, float], file: str, report: Report) -> Table:
    origin = lines.str.extract(r"(?i)^origin\s*(\S+)", expand=False).ffill()
    cells = lines.str.replace(r"(?i)^origin\s*\S+", "", regex=True).str.split(";").explode().astype("str").str.strip()
    cells = cells[cells != ""]
    if len(bad := cells[~cells.str.contains(":", regex=False)]):
        message = f"line {bad.index[0]} holds {bad.iloc[0][:40]!r}"
        raise refusal(file, message, "Write each entry as 'destination : trips;'.")
    frame = pd.DataFrame(
        {
            "o_zone_id": origin.loc[cells.index].array,
            "d_zone_id": cells.str.replace(":.*", "", regex=True).array,
            "volume": cells.str.replace("^[^:]*:", "", regex=True).array,
        }
    )
    table = Table(file, frame, report, cells.index.to_numpy(), decimal=".")
    total = table.numbers("volume").sum()
    if not np.isclose(total, expected := declared.get("TOTAL OD FLOW", total), rtol=1e-3):
        message = f"it declares {expected:,.1f} trips and holds {total:,.1f}"
        report.notice(file, message, "Check that the file is whole.")
    return table
