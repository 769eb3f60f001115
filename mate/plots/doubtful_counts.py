"""The report's lists of counts to check and counts left out, by sensor, street and value, with links to the map."""

from urllib.parse import quote, urlencode

import pandas as pd
import shapely

from mate.analysis.document import Link, Part, formatted, plural
from mate.estimators.result import Result
from mate.streets.matching import NEAR_IF_NAMED, name_keys
from mate.study import LINK_KEYS, Study
from mate.study.geometry import link_lines

MOST_ROWS = 30
POINT_COLUMNS = ["sensor_id", "link_id", "direction", "distance", "reason", "x_coord", "y_coord"]
POINT_COLUMNS += ["road_name", "row_mean"]


def doubts_in_brief(fit: Result) -> list[str]:
    flagged = len(fit.audit.drop_duplicates(LINK_KEYS)) if len(fit.audit) else 0
    unplaced = _unplaced(fit.study)
    faulty = _faults_left_out(fit.study).sensor_id.nunique()
    sentences = []
    if flagged:
        sentences.append(f"The fit used {plural(flagged, 'doubtful count')}.")
    if len(unplaced):
        counts = plural(len(unplaced), "count")
        sentences.append(f"MaTE left out {counts} with no sure place on a road{_largest(unplaced)}.")
    if faulty:
        sentences.append(f"Some readings of {plural(faulty, 'faulty counter')} were left out.")
    return sentences


def _largest(points: pd.DataFrame) -> str:
    name, count = points[["road_name", "count"]].iloc[0]
    if pd.isna(count):
        return ""
    return f"{', of which the largest is' if len(points) > 1 else ':'} {count:,.0f}" + f" ({name})" * bool(name)


def counts_to_check(fit: Result) -> list[Part]:
    if fit.spec.method != "posterior":
        return ["The paper's model does not audit the counts."]
    words = "The audit looks for counts that conflict with their neighbours or with capacity, or that lie on no route."
    if fit.audit.empty:
        return [f"{words} It found none."]
    words += f" It has {plural(len(fit.audit), 'finding')}. These counts stay in the fit and in its errors."
    words += f" Values are in {fit.study.flow_unit}{', as means over the periods' * (len(fit.study.periods) > 1)}."
    words += _cut(fit.audit, "with the largest counts", "audit.csv")
    rows = fit.audit.sort_values("count", ascending=False, kind="stable").head(MOST_ROWS)
    cells = formatted(rows[["count", "expected"]], 0).assign(link=rows.link_id, reason=rows.reason)
    return [words, _named(fit.study, rows, cells)]


def counts_left_out(study: Study) -> list[Part]:
    parts: list[Part] = []
    if len(points := _unplaced(study)):
        words = f"{plural(len(points), 'count point')} had no sure place on a road. To use one, give its links in "
        words += "matches.csv."
        if points["count"].notna().any():
            words += " A count here is the mean of the point's rows, as they are written."
        words += _cut(points, "largest", "matches.csv")
        rows = points.head(MOST_ROWS)
        cells = formatted(rows[["count"]], 0).assign(direction=rows.direction, reason=rows.reason)
        parts += [words, _named(study, rows, cells)]
    if len(faults := _faults_left_out(study)):
        words = f"Readings were left out in {plural(len(faults), 'spell')} of a faulty counter. To use them, set "
        words += f"keep_faults. The usual count is the mean of its other readings, in {study.flow_unit}."
        words += _cut(faults, "longest", "faults.csv")
        longest = (faults.end - faults.start).sort_values(ascending=False, kind="stable")
        rows = faults.loc[longest.index[:MOST_ROWS]]
        dates = {"from": rows.start.dt.strftime("%Y-%m-%d"), "to": rows.end.dt.strftime("%Y-%m-%d")}
        cells = formatted(rows.sensor_id.map(_usual_counts(study)).to_frame("usual count"), 0)
        cells = cells.assign(link=rows.link_id, fault=rows.fault, **dates)
        parts += [words, _named(study, rows, cells)]
    return parts


def _unplaced(study: Study) -> pd.DataFrame:
    """The count points that have no link, the largest first. One with no name of its own takes the nearest road's.

    An older model has neither their counts nor their names.
    """
    points = study.matches.reindex(columns=POINT_COLUMNS).rename(columns={"row_mean": "count"})
    points = points[points.link_id.isna()].astype({"road_name": "str"}).fillna({"road_name": ""})
    points["road_name"] = points.road_name.where(points.road_name.map(name_keys).astype(bool), "")  # such as "U"
    points = points.sort_values("count", ascending=False, kind="stable")
    shown = points[:MOST_ROWS]
    nameless = shown[(shown.road_name == "") & (shown.distance <= NEAR_IF_NAMED)]
    if len(nameless) and (lines := link_lines(study)) is not None:
        places = shapely.points(nameless[["x_coord", "y_coord"]])
        _, nearest = shapely.STRtree(lines).query_nearest(places, all_matches=False)
        streets = study.links.link_id[nearest].map(_street_names(study))
        points.loc[nameless.index, "road_name"] = [f"near {street}" * bool(street) for street in streets]
    return points


def _faults_left_out(study: Study) -> pd.DataFrame:
    return study.faults[:0] if study.options.get("keep_faults") else study.faults


def _usual_counts(study: Study) -> pd.Series:
    """By sensor. A daily total is in another unit than a period's count."""
    counts = pd.concat([study.observations, study.totals[study.totals.period != ""]])
    return counts.groupby("flow_sensor").flow.mean()


def _cut(rows: pd.DataFrame, order: str, file: str) -> str:
    return f" Here are the {MOST_ROWS} {order}; {file} has them all." * (len(rows) > MOST_ROWS)


def _named(study: Study, rows: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    """The cells under the sensor and street of each row, without the columns that are blank throughout.

    A sum `a+b` or a turn `a>b` stands at its first link.
    """
    rows = rows.reindex(columns=["sensor_id", "link_id", "direction", "road_name"]).astype("str")
    sensors = rows.sensor_id.fillna("link " + rows.link_id)
    streets = _street_names(study)
    first_links = rows.link_id.where(rows.link_id.isin(streets), rows.link_id.str.replace("[+>].*", "", regex=True))
    if link_lines(study) is not None:
        places = pd.DataFrame({"sensor": rows.sensor_id, "link": first_links, "direction": rows.direction}).fillna("")
        sensors = pd.Series([*map(_on_map, sensors, places.to_dict("records"))], rows.index)
    street = first_links.map(streets).astype("str").fillna(rows.road_name)
    table = pd.concat([street.rename("street"), cells], axis=1).fillna("")
    return table.loc[:, (table != "").any()].set_index(sensors.rename("sensor"))


def _on_map(text: str, place: dict[str, str]) -> Link:
    """A sensor may count several links or directions, so the address says which is meant."""
    known = {key: value for key, value in place.items() if value}
    return Link(text, f"map.html#{urlencode(known, quote_via=quote)}")


def _street_names(study: Study) -> dict[str, str]:
    """By link id: its name and road number, or else its class."""
    links = study.links.reindex(columns=["link_id", "name", "ref", "facility_type"]).astype("str").fillna("")
    named = (links["name"] + ", " + links.ref).str.strip(", ")
    return dict(zip(links.link_id, named.where(named != "", links.facility_type), strict=True))
