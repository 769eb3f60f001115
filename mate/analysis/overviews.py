"""What a scenario, a date and a selection of links show of themselves."""

import numpy as np
import pandas as pd

from mate.analysis.document import Part, Summary, formatted, plural
from mate.analysis.schemes.scenario import Tables
from mate.analysis.totals import LEAST_REPORTED
from mate.io.report import listing
from mate.study import LINK_KEYS, Study

ROWS = 5


def scenario_overview(tables: Tables, streets: pd.DataFrame) -> Summary:
    study, differences, totals, stranded, banned = tables
    parts: list[Part] = []
    for flag in ("closed", "added", "changed"):
        links = differences[differences[flag]].drop_duplicates("link_id")
        names = [name for name in links.get("name", pd.Series()).dropna().unique() if name not in ("", *links.link_id)]
        if len(links):
            parts.append(f"Links {flag}: {listing(links.link_id)}" + f" ({listing(names)})" * bool(names) + ".")
    if len(banned):
        parts.append(f"Turns banned: {listing(banned.ib_link_id + ' to ' + banned.ob_link_id)}.")
    parts.append(_changes(totals.set_index(["period", "measure"]), "", 1))
    if len(stranded):
        words = f"{stranded.volume.sum():,.0f} vehicles{', over all periods,' * (len(study.periods) > 1)} have no way"
        parts.append(f"{words} left. The totals after lack their travel; see .stranded.")
    on_new = differences[differences.added].groupby("link_id").flow_after.max()
    if len(unused := on_new.index[on_new < LEAST_REPORTED]):
        parts.append(f"Nobody takes {listing(unused)}: other ways cost less.")
    if "change_low" not in totals:
        parts.append("The changes have no intervals. Those need the default estimator, and intervals=True.")
    sections = {f"Scenario in {study.name}": parts}
    largest = streets.groupby(streets.flow_change > 0).head(ROWS).sort_values("flow_change", ascending=False)
    if len(largest):
        title = f"The largest changes of flow, both ways together ({study.flow_unit})"
        sections[title] = [_changes(largest.set_index(["street", "period"]), "flow_", 0)]
    return Summary(sections)


def _changes(table: pd.DataFrame, prefix: str, decimals: int) -> pd.DataFrame:
    table = table.rename(columns=lambda name: name.removeprefix(prefix))
    shown = formatted(table[["before", "after", "change"]], decimals)
    if "change_low" in table:
        low, high = formatted(table[["change_low", "change_high"]], decimals).to_numpy().T
        effect = np.where(table.change_clear, np.where(table.change > 0, "rises", "falls"), "no clear effect")
        effect = np.where((table.after == 0) & (table.before > 0), "empties", effect)  # however unsure its flow was
        shown["80% interval"] = low + " to " + high
        shown["effect"] = np.where((table.change_low == 0) & (table.change_high == 0), "none", effect)
    return shown.assign(name=table["name"].fillna("")) if "name" in table else shown


def day_overview(study: Study, date: str, differences: pd.DataFrame) -> Summary:
    roads = differences[~np.tile(study.links.connector, len(study.periods))]
    traffic = roads.flow.sum() / max(roads.flow_usual.sum(), 1e-9)
    sections: dict[str, list[Part]] = {
        f"{date} in {study.name}": [f"The roads carried {traffic:.0%} of the traffic of a usual day of this kind."]
    }
    largest = roads.loc[roads.flow_change.abs().nlargest(2 * ROWS).index].query(f"abs(flow_change) >= {LEAST_REPORTED}")
    if len(largest):
        largest = largest.set_index([*LINK_KEYS, "period"]).rename_axis(["link", "from", "to", "period"])
        largest = largest.rename(columns={"flow_usual": "before", "flow": "after"})
        shown = _changes(largest, "flow_", 0).rename(columns={"before": "usual", "after": "that day"})
        sections[f"The largest differences of flow ({study.flow_unit})"] = [shown]
    return Summary(sections)


def selection_overview(study: Study, pairs: pd.DataFrame, flows: pd.DataFrame) -> Summary:
    links, zoned = flows.link_id[flows.selected].unique(), pairs.dropna(subset="o_zone_id")
    period = flows.flow[flows.selected].groupby(flows.period, sort=False).sum().idxmax()
    total, zoned = pairs.volume[pairs.period == period].sum(), zoned[zoned.period == period]
    words = f"{total:,.0f} {study.flow_unit} use {'it' if len(links) == 1 else 'one or more of them'}"
    words += f" in the busiest period, {period}" * (len(study.periods) > 1)
    parts: list[Part] = [f"{words}. {zoned.volume.sum():,.0f} belong to {plural(len(zoned), 'pair')} of zones."]
    if len(largest := zoned.head(2 * ROWS).set_index(["o_zone_id", "d_zone_id"])):
        shares = {"% of this traffic": 100 * largest.volume / total, "% of the pair's trips": 100 * largest.share}
        parts.append(formatted(largest[["volume"]].assign(**shares), 1).rename_axis(["origin", "destination"]))
    streets = flows["name"][flows.selected].dropna().unique() if "name" in flows else []
    title = f"Traffic on {'link' if len(links) == 1 else 'links'} {listing(links)}"
    return Summary({title + f" ({listing(streets)})" * bool(len(streets)): parts})
