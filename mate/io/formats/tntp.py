"""TNTP networks, trips and coordinates to the tables of a study."""

import gzip
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from mate.io import limits
from mate.io.plan.layouts import LAYOUTS
from mate.io.report import Report, listing, refusal
from mate.io.table import Table
from mate.io.vocabulary import VOCABULARY, key_of, mentions, unit_named

LINK_COLUMNS = ["from_node_id", "to_node_id", "capacity", "length", "free_flow_time", "bpr_alpha", "bpr_beta"]
LINK_COLUMNS += ["speed_limit", "toll", "facility_type"]
UNITS_IN_HEADER = {"length": r"length\s*\((\w+)\)", "time": r"time\s*\((\w+)\)"}
SIGNS = {
    "demand": r"^\s*(<TOTAL OD FLOW>|origin\s*\d)",
    "links": r"^\s*<(NUMBER OF LINKS|FIRST THRU NODE)>",
    "nodes": r"\A\W*node\w*\s+x",
}
METADATA = r"^\s*<([^>\n]+)>[ \t]*((?:\d[\d,]*\.?\d*|\.\d+)(?:e[-+]?0*\d{1,2})?)"
SNIFFED_BYTES = 20_000


def kind_of_text(text: str) -> str | None:
    start = text[:SNIFFED_BYTES]
    return next((kind for kind, sign in SIGNS.items() if re.search(sign, start, re.MULTILINE | re.IGNORECASE)), None)


def kind_of_name(name: str) -> str | None:
    return next((kind for kind, words in VOCABULARY["tntp"]["hints"].items() if mentions(name, words)), None)


def kind_of_file(path: Path) -> str | None:
    """The table that a TNTP file holds, by its content or else its name."""
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            start = file.read(SNIFFED_BYTES).replace(b"\0", b"").decode(errors="ignore")
    except Exception:  # reading it in earnest will say what is wrong
        start = ""
    return None if mentions(path.name.rpartition("_")[2], "flow") else kind_of_text(start) or kind_of_name(path.name)


def read_tntp(kind: str, text: str, file: str, report: Report) -> Table:
    if (held := kind_of_text(text) or kind) != kind:
        raise refusal(file, f"it looks like a TNTP file of {held}, not of {kind}", "Check whether files are swapped.")
    if kind not in SIGNS:
        raise refusal(file, f"the {kind} cannot be read from a TNTP file", "Save the table as CSV.")
    found = re.findall(METADATA, text, re.MULTILINE | re.IGNORECASE)
    declared = {key.upper().strip(): Decimal(value.replace(",", "")) for key, value in found}
    lines = pd.Series(text.split("\n"), dtype="str").str.strip()
    lines.index += 1
    rows = lines.str.replace("~.*", "", regex=True).str.strip()
    rows = rows[(rows != "") & ~rows.str.startswith("<")]
    if kind == "demand":
        limits.check_size(file, text.count(":"), limits.PAIRS, "O-D pairs")
        return _trips(rows, declared.get("TOTAL OD FLOW"), file, report)
    if len(rows) and re.fullmatch(r"\D*", rows.iloc[0]):  # a header without its ~
        rows = rows[1:]
    above = lines[lines.index < min(rows.index, default=0)]
    columns = _columns(kind, above[~above.str.startswith("<")], file, report)
    table = _fields(rows, columns, file, report)
    return table if kind == "nodes" else _links(table, text, {key: float(value) for key, value in declared.items()})


def _columns(kind: str, above: pd.Series, file: str, report: Report) -> list[str]:
    """The names in the header line, if they are understood, or else the usual order."""
    usual = LINK_COLUMNS if kind == "links" else ["node_id", "x_coord", "y_coord"]

    def column(name: str) -> str:
        name = re.sub(r"\(.*?\)", "", name)
        meaning = LAYOUTS[kind].meaning(name)
        return VOCABULARY["tntp"]["columns"].get(key_of(name)) or (meaning.column if meaning else name.strip())

    def longest_names(line: str) -> list[str]:
        """Of a header whose names and columns are both set apart by spaces."""
        words = re.sub(r"\(.*?\)", "", line).split()
        names: list[str] = []
        while words:
            size = next((size for size in (3, 2) if column(" ".join(words[:size])) in usual), 1)
            names = [*names, column(" ".join(words[:size]))]
            words = words[size:]
        return names

    for line in above[::-1].str.strip("~; \t"):
        by_gaps = [column(name) for name in re.split(r"\s*\t\s*|\s\s+", line)]
        for names in (by_gaps, longest_names(line)):
            if set(usual[:5]) <= set(names) and len(set(names)) == len(names):
                return names + [name for name in usual[len(names) :] if name not in names]
        known = [name for name in by_gaps if name in usual[:5]]
        if len(known) > 1 and known != [name for name in usual if name in known]:
            message = f"its header is not understood, so the columns are taken as {listing(usual, shown=10)}"
            report.notice(file, message, "Use these names in the header, or this order.")
    return usual


def _links(table: Table, text: str, declared: dict[str, float]) -> Table:
    needed = [column for column in LINK_COLUMNS[:7] if column in table]
    short = table.frame[needed].isna().any(axis=1)
    table.flag(short, f"fewer than the {len(needed)} values from init_node to power", "Complete the row.")
    if (expected := declared.get("NUMBER OF LINKS", len(table))) != len(table):
        message = f"it declares {expected:,.0f} links and holds {len(table):,}"
        table.report.error(table.name, message, "Fetch the whole file again, or correct <NUMBER OF LINKS>.")
    first_through = declared.get("FIRST THRU NODE", 1)
    cells = table.frame.reindex(columns=LINK_COLUMNS)
    numbers = cells[["from_node_id", "to_node_id", "bpr_alpha"]].apply(pd.to_numeric, errors="coerce")
    connector = (numbers[["from_node_id", "to_node_id"]].min(axis=1) < first_through) & (numbers.bpr_alpha == 0)
    table.frame = table.frame.drop(columns="speed_limit", errors="ignore").assign(
        link_id=np.arange(1, len(table) + 1),
        facility_type=cells.facility_type.astype("str").mask(connector, "connector"),
    )
    units = {name: re.search(pattern, text, re.IGNORECASE) for name, pattern in UNITS_IN_HEADER.items()}
    table.declared = {f"{name}_unit": unit_named(match[1], name) for name, match in units.items() if match}
    table.declared |= {"first_through_node": first_through, "zones": declared.get("NUMBER OF ZONES", 0)}
    table.declared["capacity_per"] = "link"
    factors = {name: declared.get(f"{name.upper()} FACTOR") for name in ("toll", "distance")}
    table.declared["time_per_unit"] = {name: factor for name, factor in factors.items() if factor}
    return table.assign(distance=cells.length) if factors["distance"] else table


def with_zones(nodes: Table, links: Table) -> Table:
    """The nodes with the zones and centroids that a TNTP network declares, unless they have their own."""
    number = pd.to_numeric(nodes.ids("node_id"), errors="coerce")
    implied = {
        "zone_id": number.where(number <= links.declared["zones"]),
        "node_type": np.where(number < links.declared["first_through_node"], "centroid", ""),
    }
    return nodes.assign(**{key: implied[key] for key in implied if key not in nodes})


def _fields(lines: pd.Series, columns: list[str], file: str, report: Report) -> Table:
    cells = lines.str.rstrip("; \t").str.split(n=len(columns), expand=True).reindex(columns=range(len(columns)))
    frame = cells.set_axis(columns, axis=1).astype("str").reset_index(drop=True)
    return Table(file, frame, report, lines.index.to_numpy(), decimal=".")


def _trips(lines: pd.Series, declared: Decimal | None, file: str, report: Report) -> Table:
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
    last_digit = 10.0 ** int(declared.as_tuple().exponent) if declared else 0  # 2.8e3 is only good to a hundred
    if declared is not None and not np.isclose(total, float(declared), rtol=1e-3, atol=last_digit / 2):
        message = f"it declares {declared:,.1f} trips and holds {total:,.1f}"
        report.notice(file, message, "Check that the file is whole.")
    return table
