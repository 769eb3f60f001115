"""What the map shows of sensors: what each site read, where each sensor stands, and why one is in doubt."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mate.analysis.document import plural
from mate.export.map_roads import MapRoads, link_rows
from mate.io.placing.headings import compass_heading
from mate.io.placing.points import ANY_RANK
from mate.streets.matching import SURE, Point, name_keys
from mate.study import SOURCES, Study
from mate.study.hours import HOURS

MOST_CANDIDATES = 5
SAME_PLACE = 20.0  # metres, within which marks are set side by side
SAME_POINT = 100.0  # metres: a grid on which a sensor's place may be rounded anew from year to year
GIVEN = ("given in the matches", "left out, as the matches ask")

Record = dict[str, Any]


def sites(study: Study) -> list[Record]:
    """For each sensor and set of links that it measures: its `means` by period or over the `day`, and any `hours`."""
    tables = []
    for source in SOURCES:
        seen = study.observations.rename(columns={source: "mean", f"{source}_sensor": "sensor"}).dropna(subset="mean")
        means = seen.groupby(["sensor", "link", "period"], as_index=False)["mean"].mean()
        tables.append(means.assign(source=source, turn=False, links=[(link,) for link in means.link.tolist()]))
    totals = study.totals.rename(columns={"flow_sensor": "sensor", "flow": "mean"})
    tables.append(totals.assign(source="flow", links=[tuple(links.tolist()) for links in totals.links]))
    by_site = pd.concat(tables).groupby(["source", "sensor", "links", "turn", "period"])["mean"].mean().unstack()
    by_site = by_site.reindex(columns=[*study.periods, ""])
    hourly = _hourly_counts(study)
    return [
        {
            "source": source,
            "sensor": sensor,
            "links": list(links),
            "turn": bool(turn),
            "means": [*map(_plain, by_period)],
            "day": _plain(day),
            "hours": hourly.get(links) if source == "flow" and not turn else None,
        }
        for (source, sensor, links, turn), *by_period, day in by_site.itertuples(name=None)
    ]


def _hourly_counts(study: Study) -> dict[tuple[int, ...], list[float | None]]:
    counts = study.hourly_counts
    return {
        tuple(rows.links.iloc[0].tolist()): [*map(_plain, rows.groupby("hour").flow.mean().reindex(range(HOURS)))]
        for _, rows in (counts.groupby("site") if len(counts) else ())
    }


def _plain(number: Any) -> float | None:
    """JSON has no NaN."""
    return None if pd.isna(number) or np.isinf(number) else float(f"{number:.7g}")


def marks(roads: MapRoads, measured: list[Record], audit: pd.DataFrame | None) -> list[Record]:
    """A mark for each count point, and on the link of each other sensor, with its `status` and any `notes`."""
    study = roads.study
    found = list(_count_points(roads))
    placed = {mark["sensor"] for mark in found}
    for site in measured:
        if site["sensor"] not in placed:
            status = "counted" if site["source"] == "flow" else "timed"
            found.append(_on_link(roads, site["sensor"], site["links"], status))
    counters = {mark["sensor"] for mark in found if mark["status"] != "timed"}
    found = [mark for mark in found if mark["status"] != "timed" or mark["sensor"] not in counters]
    # A counter has no site of its own if it was faulty throughout, or shares its link with another.
    counted = set(study.observed_links("flow").tolist())
    for sensor, link_id in study.faults.groupby("sensor_id").link_id.first().drop(counters, errors="ignore").items():
        if links := np.flatnonzero(study.links.link_id.isin(str(link_id).split("+"))).tolist():
            found.append(_on_link(roads, sensor, links, "counted" if counted & set(links) else "unused"))
    found = [mark for mark in found if mark["place"] is not None]
    _add_faults(study, found)
    if audit is not None and "reason" in audit:  # the paper's model has no audit
        _add_findings(study, found, audit)
    _set_side_by_side(roads, found)
    return found


def _on_link(roads: MapRoads, sensor: str, links: list[int], status: str) -> Record:
    place = shapely.line_interpolate_point(roads.lines[links[0]], 0.5, normalized=True)
    return {"sensor": sensor, "links": links, "status": status, "place": place, "notes": []}


def _count_points(roads: MapRoads) -> Iterator[Record]:
    matches = roads.study.matches
    if matches.empty:
        return
    matches = matches[np.isfinite(matches.x_coord + matches.y_coord)]
    matches["link"] = link_rows(roads.study, matches.link_id, matches.from_node_id)
    matches["place"] = roads.on_plane(shapely.points(matches[["x_coord", "y_coord"]].to_numpy(float)))
    points = matches.groupby(["sensor_id", "direction", "x_coord", "y_coord"], sort=False).link
    seen = set()
    for first, (_, of_point) in zip(matches.loc[points.head(1).index].to_dict("records"), points, strict=True):
        links = of_point[of_point >= 0].tolist()
        cell = links or np.round(shapely.get_coordinates(first["place"])[0] / SAME_POINT).tolist()
        if (key := (first["sensor_id"], first["direction"], *cell)) not in seen:
            seen.add(key)
            yield _count_point(roads, first, links)


def _count_point(roads: MapRoads, row: Record, links: list[int]) -> Record:
    """A model that was saved by an earlier release lacks the point's name and count."""
    name = "" if pd.isna(row.get("road_name")) else row["road_name"]
    point = Point(row["place"], _heading(row["direction"]), name_keys(name), ANY_RANK)
    offered = [links] * bool(links)
    for candidate in islice(roads.matcher.candidates(point), MOST_CANDIDATES):
        if all(set(candidate) != set(other) for other in offered):
            offered.append(candidate)
    metres = [_plain(shapely.distance(roads.lines[other], point.place).min().round()) for other in offered]
    match = {
        "direction": row["direction"],
        "name": name if point.names else "",  # such as "U", for any unclassified road
        "count": _plain(row.get("row_mean")),
        "rows": row.get("rows"),
        "confidence": row["confidence"],
        "reason": row["reason"],
        "isGiven": row["reason"] in GIVEN,
        "candidates": [{"links": other, "metres": gap} for other, gap in zip(offered, metres, strict=True)],
    }
    status = "unused" if offered else "distant"
    if links:
        status = "sure" if row["confidence"] >= SURE else "unsure"
    mark = {"sensor": row["sensor_id"], "links": links, "status": status, "place": point.place, "notes": []}
    return mark | {"match": match}


def _heading(direction: str) -> complex:
    bearing = pd.to_numeric(direction.removesuffix("°"), errors="coerce")
    return compass_heading(direction) if np.isnan(bearing) else np.exp(1j * np.radians(90 - bearing))


def _add_faults(study: Study, found: list[Record]) -> None:
    spells = study.faults.groupby("sensor_id").fault.agg(["size", lambda faults: "; ".join(faults.unique()[:3])])
    for mark in found:
        if mark["sensor"] in spells.index:
            number, faults = spells.loc[mark["sensor"]]
            mark["notes"].append(f"Faulty in {plural(int(number), 'spell')} ({faults}). See faults.csv.")


def _add_findings(study: Study, found: list[Record], audit: pd.DataFrame) -> None:
    """A finding stands under one link of its site. That of a turn is no link of the map."""
    counters = [mark for mark in found if mark["status"] not in ("timed", "unused")]
    links = link_rows(study, audit.link_id, audit.from_node_id).tolist()
    for link, finding in zip(links, audit.to_dict("records"), strict=True):
        count = f"{finding['count']:,.0f}" + ", its mean over the periods," * (len(study.periods) > 1)
        note = f"The count of {count} {finding['reason']}."
        if finding["expected"] > 0:
            note += f" About {finding['expected']:,.0f} was expected."
        for mark in counters:
            if link in mark["links"] or (link < 0 and mark["sensor"] == finding["sensor_id"]):
                mark["status"] = "flagged"
                mark["notes"].append(note)


def _set_side_by_side(roads: MapRoads, found: list[Record]) -> None:
    """Give each mark its `slot` among the `crowd` at its place. Timed links are a layer of their own."""
    reach = SAME_PLACE if roads.has_scale else np.ptp(shapely.get_coordinates(roads.lines), axis=0).max() / 1000
    for layer in ([mark for mark in found if (mark["status"] == "timed") == timed] for timed in (False, True)):
        places = np.array([mark["place"] for mark in layer], object)
        one, other = shapely.STRtree(places).query(places, "dwithin", reach)
        near = sparse.coo_array((np.ones(len(one)), (one, other)), (len(layer), len(layer)))
        crowds: dict[int, list[Record]] = {}
        for number, mark in zip(connected_components(near)[1], layer, strict=True):
            crowds.setdefault(number, []).append(mark)
        for crowd in crowds.values():
            for slot, mark in enumerate(crowd):
                mark |= {"slot": slot, "crowd": len(crowd), "firstLink": next(iter(crowd[0]["links"]), None)}
