"""The unit and meaning of the columns in results."""

import pandas as pd

from mate.study import Study

# By table, where a column means something of its own.
MEANINGS = {
    "pairs": {"volume": "Trips that use a selected link", "share": "Their part of the pair's trips, from 0 to 1"},
    "flows": {"flow": "Of the trips that use a selected link", "share": "Their part of the link's flow, from 0 to 1"},
    "streets": {"links": "Where the street changes most; the flows are those of these links together"},
    "sites": {"flow": "The estimate, over the site's directions, in the mean period"},
    "annual": {"flow": "The site's annual average by its own counts, before the fit weighs them against the others"},
    "factors": {"period": "The period for which it holds, or blank for all"},
    "profile": {"share": "The hour's part of the day's traffic, from 0 to 1"},
    "turning_flows": {"flow": "Of the movement; it adds up to the links' model_flow"},
}


def known_columns(study: Study, date: str = "") -> dict[str, tuple[str, str]]:
    """The `(unit, meaning)` of each column name, in results of a date or else of the typical day."""
    vehicles, distance = study.flow_unit, study.distance_unit
    by_source = f"{vehicles} for flow, minutes for travel_time"
    columns = {
        "link_id": ("", "The link; both directions of an undirected link share it"),
        "from_node_id": ("", "The node that traffic leaves"),
        "to_node_id": ("", "The node that traffic reaches"),
        "o_zone_id": ("", "Origin zone"),
        "d_zone_id": ("", "Destination zone"),
        "period": ("", f"The period, {study.period_lengths} long"),
        "vehicle_class": ("", "The class of vehicles"),
        "section": ("", "The link, or the two that are the directions of one road"),
        "directions": ("", "The directed links that it takes in"),
        "lanes": ("", "In the direction of travel"),
        "capacity": ("vehicles per hour", "Of all those lanes"),
        "speed_limit": (study.speed_unit, "The speed on an empty road, before the fit and without junctions"),
        "hour": ("", "By its start, from 0 to 23"),
        "volume": (vehicles, "Trips from the origin to the destination"),
        "speed": (study.speed_unit, "Length over travel_time; blank where either is unknown or zero"),
        "closed": ("", "Whether the scenario closes the link"),
        "added": ("", "Whether the scenario adds the link"),
        "changed": ("", "Whether the scenario changes the link's speed, lanes, capacity or features"),
        "street": ("", "Its name, numbered if several share it; or else its links"),
        "before": ("the measure's", "The network's total without the scenario"),
        "after": ("the measure's", "The total with the scenario"),
        "change": ("the measure's", "The total after minus before"),
        "change_low": ("the measure's", "Lower end of the 80% interval for the change"),
        "change_high": ("the measure's", "Upper end of the 80% interval for the change"),
        "change_clear": ("", "Whether that interval leaves out zero"),
        "selected": ("", "Whether the link is one of those selected"),
        "fastest_time": ("minutes", "By the fastest way, at the estimated travel times"),
        "mean_time": ("minutes", "Of the trips on their routes; blank for a pair that the model lacks"),
        "mean_distance": (distance, "Likewise; blank too if they use a link of unknown length"),
        "rank": ("", "The order in which to add the sites, from 1"),
        "gain": ("%", "The expected fall in the summed error of all roads' flows, given the earlier sites"),
        "total_gain": ("%", "The same for this site and the earlier ones together"),
        "count": (vehicles, "The mean of the link's counts"),
        "two_way_count": (vehicles, "The mean of the counts that are of it and of the other direction"),
        "daily_count": ("vehicles per day", "The mean of the daily totals of which it is a part"),
        "expected": (vehicles, "What the other sensors imply, or the capacity"),
        "volume_from": (vehicles, "The least count in the group"),
        "volume_to": (vehicles, "The greatest count in the group"),
        "ib_link_id": ("", "The link from which traffic turns; blank where trips start at the junction"),
        "ob_link_id": ("", "The link onto which it turns; blank where trips end there"),
        "osm_way_id": ("", "The OpenStreetMap way of which the link is a part"),
        "distance": ("metres", "From the count point to the road"),
        "confidence": ("", "From 0 to 1: how far this road stands out from the others nearby"),
        "row_mean": ("as in the file of counts", "The mean count in the point's rows, whether or not it is used"),
        "observed": (by_source, "The mean of the site's observations in the period"),
        "observed_se": (by_source, "The standard error of that mean"),
        "estimate": (by_source, "What the method gave when the site was held out"),
        "low": (by_source, "Lower end of the held-out estimate's 80% interval"),
        "high": (by_source, "Upper end of the held-out estimate's 80% interval"),
        "road_class": ("", "The facility_type of the site's first link; or connector, turn or no class"),
        "length": (distance, "The mean length of the site's links"),
        "fold": ("", "The group of sensors that were held out together, from 0"),
        "start": ("", "The time of the spell's first reading"),
        "end": ("", "The time of its last reading"),
        "fault": ("", "What the counter did: zeros, stuck, step up, step down or spike"),
        "event": ("", "What the counter saw, and those nearby confirmed"),
        "factor": ("", "By which a count at this time is multiplied, on the way to the annual average"),
        "traffic": ("", "The date's counts over the usual for such a day"),
        "slowness": ("", "Its travel times over the usual"),
        "unusualness": ("standard deviations", "The root mean square of its readings' distances from the usual"),
        "where": ("", "Everywhere, or the links that differed most"),
        "mse": ("the source's unit, squared", "Mean squared error"),
    }
    scores = {
        "mdape": "Median absolute percentage error",
        "mape": "Mean absolute percentage error",
        "wape": "Total absolute error over the total observed",
        "percent_rmse": "Root mean squared error over the mean observed",
        "geh_under_5": "Mean hourly counts with a GEH statistic under 5",
        "coverage": "Sensors' period means inside the 80% interval",
        "coverage_with_noise": "The same, with the interval widened by the mean's own sampling error",
    }
    for name, meaning in scores.items():
        columns |= {name: ("%", meaning), f"{name}_sd": ("%", f"Standard deviation of {name} over folds")}
    for name, unit in (("flow", vehicles), ("travel_time", "minutes")):
        words = name.replace("_", " ")
        value = f"{words} on {date}" if date else f"typical {words}"
        value += f" in {study.annual}" * bool(study.annual and not date)
        columns |= {
            name: (unit, f"Best estimate of the period's {value}"),
            f"{name}_usual": (unit, f"The {words} on a usual day of that kind"),
            f"model_{name}": (unit, f"The network model's {words}, with the estimated trips on their routes"),
            f"{name}_low": (unit, f"Lower end of the 80% interval for the {value}"),
            f"{name}_high": (unit, f"Upper end of the 80% interval for the {value}"),
            f"{name}_before": (unit, f"The {words} without the scenario"),
            f"{name}_after": (unit, f"The {words} with the scenario"),
            f"{name}_change": (
                unit,
                f"The {words} " + ("on the date minus the usual" if date else "after minus before"),
            ),
            f"{name}_change_low": (unit, "Lower end of the 80% interval for that change"),
            f"{name}_change_high": (unit, "Upper end of the 80% interval for that change"),
            f"{name}_change_clear": ("", "Whether that interval leaves out zero"),
        }
    amounts = {f"flow_{name}": (vehicles, f"flow of the class {name}") for name in study.vehicle_classes}
    amounts |= {f"vehicle_{word}": (f"vehicle-{word}", "distance driven") for word in ("km", "miles")}
    amounts["vehicle_hours"] = "vehicle-hours", "time spent driving"
    for name, (unit, words) in amounts.items():
        columns[name] = unit, f"Best estimate of the {words}"
        columns[f"{name}_low"] = unit, f"Lower end of the 80% interval for the {words}"
        columns[f"{name}_high"] = unit, f"Upper end of the 80% interval for the {words}"
    return columns


def units_table(study: Study, tables: dict[str, pd.DataFrame], date: str = "") -> pd.DataFrame:
    """`file, column, unit, meaning` for the known columns of these tables."""
    known = known_columns(study, date)
    rows = []
    for name, table in tables.items():
        for key in table:
            unit, meaning = known.get(key, ("", ""))
            if meaning := MEANINGS.get(name, {}).get(key, meaning):
                rows.append((f"{name}.csv", key, unit, meaning))
    return pd.DataFrame(rows, columns=["file", "column", "unit", "meaning"])
