"""Random valid studies, and the ways in which other tools and people would write the same study."""

import gzip

import numpy as np
import pandas as pd

ENDS = ["from_node_id", "to_node_id"]
CLASSES = {"freeway": (65, 2000), "arterial": (35, 900), "collector": (25, 600)}


def random_study(rng):
    """A ring of two-way streets with a one-way chord, zones on connectors, and hourly counts and times."""
    junctions, zones = int(rng.integers(6, 10)), int(rng.integers(3, 6))
    ring = [(100 + n, 100 + (n + 1) % junctions) for n in range(junctions)]
    rows = []
    for number, (a, b) in enumerate([*ring, (100, 103), *((zone, 100 + zone) for zone in range(1, zones + 1))]):
        kind = "connector" if a < 100 else list(CLASSES)[number % 3]
        speed, capacity = CLASSES.get(kind, (20, np.nan))
        length = round(rng.uniform(0.3, 2), 2)
        for tail, head in [(a, b), (b, a)][: 1 if (a, b) == (100, 103) else 2]:
            rows.append((f"s{number}", tail, head, length, speed, int(rng.integers(1, 4)), capacity, kind))
    link = pd.DataFrame(rows, columns=["street", *ENDS, "length", "free_speed", "lanes", "capacity", "facility_type"])
    link.insert(0, "link_id", [f"L{row}" for row in link.index])
    ids = np.unique(link[ENDS])
    node = pd.DataFrame({"node_id": ids, "zone_id": pd.array(np.where(ids < 100, ids, np.nan), "Int64")})
    node["node_type"] = np.where(ids < 100, "centroid", "")
    pairs = [(o, d) for o in range(1, zones + 1) for d in range(1, zones + 1) if o != d]
    demand = pd.DataFrame(pairs, columns=["o_zone_id", "d_zone_id"]).assign(
        volume=rng.integers(1, 9000, len(pairs)) / 4
    )
    counted = link[link.facility_type != "connector"].sample(4, random_state=rng)
    first = pd.Timestamp("2023-05-16") + pd.Timedelta(hours=int(rng.integers(1, 21)))
    stamps = [first + pd.Timedelta(days=day, hours=hour) for day in (0, 1) for hour in (0, 1, 2)]
    seen = counted.merge(pd.DataFrame({"timestamp": stamps}), how="cross")
    seen["flow"] = rng.integers(100, 500, len(seen))
    seen["travel_time"] = (3600 * seen.length / seen.free_speed * rng.uniform(1, 2, len(seen))).round() / 60
    observations = seen[["link_id", *ENDS, "timestamp", "flow", "travel_time"]]
    config = pd.DataFrame([{"length_unit": "mile", "speed_unit": "mph"}])
    return {"link": link, "node": node, "demand": demand, "observations": observations, "config": config}


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def as_is(tables, rng):
    return {}


def metric_config(tables, rng):
    length, per_mile = pick(rng, ("km", 1.609344), ("Meters", 1609.344), ("ft", 5280), ("yd", 1760))
    speed, per_mph = pick(rng, ("kph", 1.609344), ("m/s", 0.44704), ("ft/min", 88))
    link = tables["link"].assign(length=lambda t: t.length * per_mile, free_speed=lambda t: t.free_speed * per_mph)
    return {"link": link, "config": pd.DataFrame([{"long_length": length, "speed": speed}])}


def units_in_headers(tables, rng):
    link = tables["link"].assign(length=lambda t: t.length * 1609.344, free_speed=lambda t: t.free_speed * 1.609344)
    names = {"length": pick(rng, "Length (m)", "len_metres"), "free_speed": pick(rng, "FFS [km/h]", "free_speed_kph")}
    return {"link": link.rename(columns=names)}


def units_in_cells(tables, rng):
    link = tables["link"]
    return {
        "link": link.assign(
            length=(link.length * 5280).astype(str) + " ft", free_speed=link.free_speed.astype(str) + "mph"
        )
    }


def total_capacity(tables, rng):
    link = tables["link"].assign(capacity=lambda t: t.capacity * t.lanes)
    return {"link": link.rename(columns={"capacity": pick(rng, "total_capacity", "Link Capacity", "VDF_cap1")})}


def dtalite(tables, rng):
    link = tables["link"].assign(VDF_fftt1=lambda t: 60 * t.length / t.free_speed, link_type=7, VDF_PHF1=0.9)
    return {"link": link.drop(columns="free_speed").rename(columns={"facility_type": "link_type_name"})}


def network_wrangler(tables, rng):
    link = tables["link"].assign(drive_access=True)
    path = link[:1].assign(link_id="path", to_node_id=104, drive_access=False)
    names = {"link_id": "model_link_id", "from_node_id": "A", "to_node_id": "B", "length": "distance"}
    return {"link": pd.concat([link, path]).rename(columns=names | {"facility_type": "roadway"})}


def transcad(tables, rng):
    link = tables["link"]
    second = link.street.duplicated()
    streets = link[~second].assign(Dir=lambda t: 1 - t.street.isin(link.street[second]))
    ab, ba = pick(rng, ("AB_Lanes", "BA_Lanes"), ("lanes_ab", "lanes_ba"), ("ABLanes", "BALanes"))
    streets[ba] = streets.street.map(link[second].set_index("street").lanes)
    observations = tables["observations"].drop(columns="link_id")
    return {"link": streets.rename(columns={"lanes": ab, "link_id": "ID"}), "observations": observations}


def one_id_a_street(tables, rng):
    link, seen = tables["link"], tables["observations"]
    street = seen.link_id.map(link.set_index("link_id").street)
    return {"link": link.assign(link_id=link.street), "observations": seen.assign(link_id=street)}


def no_link_ids(tables, rng):
    return {name: tables[name].drop(columns="link_id") for name in ("link", "observations")}


def centroid_flags(tables, rng):
    node, (yes, no) = tables["node"], pick(rng, (1, 0), ("TRUE", "FALSE"), ("Y", ""))
    flag = {pick(rng, "is_centroid", "Centroid", "isZone"): np.where(node.node_type == "centroid", yes, no)}
    return {"node": node.drop(columns="node_type").assign(**flag).rename(columns={"node_id": "N"})}


def square(tables, rng):
    cells = tables["demand"].pivot(index="o_zone_id", columns="d_zone_id", values="volume")
    if rng.random() < 0.5:
        cells = cells.assign(Total=cells.sum(axis=1))
        cells.loc["Total"] = cells.sum()
    return {"demand": cells.rename_axis(index=pick(rng, "O/D", " ", "origin"), columns=None).reset_index()}


def trips_with_a_total(tables, rng):
    demand = pd.concat([tables["demand"], pd.DataFrame([{"o_zone_id": "Total", "volume": 1e5}])])
    return {"demand": demand.astype({"d_zone_id": "Int64"}).set_axis(["Origin", "Destination", "Trips"], axis=1)}


def _split(seen, rng, parts):
    """Each count shared among `parts` rows."""
    shares = np.concatenate([rng.multinomial(flow, np.ones(parts) / parts) for flow in seen.flow])
    return seen.iloc[np.repeat(np.arange(len(seen)), parts)].assign(flow=shares), np.tile(np.arange(parts), len(seen))


def quarters(tables, rng):
    seen, quarter = _split(tables["observations"], rng, 4)
    is_end, is_rate = rng.random(2) < 0.5
    seen = seen.assign(timestamp=seen.timestamp + pd.to_timedelta(15 * (quarter + is_end), "min"))
    return {"observations": seen.assign(flow=seen.flow * (4 if is_rate else 1))}


def lanes_or_classes(tables, rng):
    seen, part = _split(tables["observations"], rng, 3)
    column, names = pick(
        rng, ("Lane No", [1, 2, 3]), ("lane", ["L", "M", "R"]), ("Vehicle Type", ["car", "van", "hgv"])
    )
    return {"observations": seen.assign(**{column: np.array(names)[part]})}


def hour_ending(tables, rng):
    seen = tables["observations"]
    times = {"Date": seen.timestamp.dt.strftime("%d %b %Y"), pick(rng, "Hour Ending", "HE"): seen.timestamp.dt.hour + 1}
    return {"observations": seen.drop(columns="timestamp").assign(**times)}


def start_and_end(tables, rng):
    seen = tables["observations"].assign(end_time=lambda t: t.timestamp + pd.Timedelta(hours=1))
    seen = seen.drop(columns="timestamp") if rng.random() < 0.5 else seen.rename(columns={"timestamp": "start_time"})
    return {"observations": seen}


def seconds_and_codes(tables, rng):
    seen = tables["observations"].assign(travel_time=lambda t: (60 * t.travel_time).round())
    later = seen[:4].assign(
        timestamp=lambda t: t.timestamp + pd.Timedelta(days=7), flow=pick(rng, -1, -999), travel_time=-1
    )
    return {"observations": pd.concat([seen, later]).rename(columns={"travel_time": "TT (s)", "flow": "Vol"})}


# One of each list is applied, in this order.
DIALECTS = [
    [
        as_is,
        metric_config,
        units_in_headers,
        units_in_cells,
        total_capacity,
        dtalite,
        network_wrangler,
        transcad,
        one_id_a_street,
        no_link_ids,
    ],
    [as_is, centroid_flags],
    [as_is, square, trips_with_a_total],
    [as_is, quarters, lanes_or_classes, hour_ending, start_and_end, seconds_and_codes],
]
FORMATS = {
    "csv": lambda table, stem: table.to_csv(f"{stem}.csv", index=False),
    "continental": lambda table, stem: table.to_csv(
        f"{stem}.csv", index=False, sep=";", decimal=",", encoding="cp1252"
    ),
    "unicode text": lambda table, stem: table.to_csv(f"{stem}.txt", index=False, sep="\t", encoding="utf-16"),
    "gzip": lambda table, stem: stem.with_suffix(".csv.gz").write_bytes(
        gzip.compress(table.to_csv(index=False).encode(), mtime=0)
    ),
    "workbook": lambda table, stem: table.to_excel(f"{stem}.xlsx", index=False, startrow=1),
    "parquet": lambda table, stem: (
        table.astype(dict.fromkeys(table.select_dtypes(object, "str"), "str"))
        .rename(columns=str)
        .to_parquet(f"{stem}.parquet", index=False)
    ),
}


def write_study(folder, tables, formats):
    folder.mkdir(exist_ok=True)
    for (name, table), form in zip(tables.items(), formats, strict=True):
        FORMATS[form](table.drop(columns="street", errors="ignore"), folder / name)
    return folder


def in_a_dialect(tables, rng, number):
    """Counting up `number` goes through every dialect."""
    for choices in DIALECTS:
        tables = tables | choices[number % len(choices)](tables, rng)
        number += number // len(choices)
    return tables
