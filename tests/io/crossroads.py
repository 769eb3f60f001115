"""A crossroads at node 5, with two-way streets to nodes 1 (north), 2 (east), 3 (south) and 4 (west)."""

import pandas as pd
from village import frame, read

PLACES = {1: (10.0, 50.01), 2: (10.015, 50.0), 3: (10.0, 49.99), 4: (9.985, 50.0), 5: (10.0, 50.0)}
NODES = pd.DataFrame([(node, *place) for node, place in PLACES.items()], columns=["node_id", "x_coord", "y_coord"])
ENDS = [pair for arm in range(1, 5) for pair in ((arm, 5), (5, arm))]
LINKS = pd.DataFrame(ENDS, columns=["from_node_id", "to_node_id"]).assign(free_flow_time=1, lanes=3, capacity=900)
LINKS.insert(0, "link_id", [f"{tail}{head}" for tail, head in ENDS])
WEST, NORTH = "9.992,50.0", "10.0,50.005"  # the longitude and latitude of a point on two of the arms


def write(folder, **files):
    folder.mkdir(exist_ok=True)
    LINKS.to_csv(folder / "link.csv", index=False)
    NODES.to_csv(folder / "node.csv", index=False)
    for stem, text in ({"config": "crs,length_unit\n4326,km\n"} | files).items():
        (folder / ("mate-plan.txt" if stem == "plan" else f"{stem}.csv")).write_text(text)
    return folder


def tables(counts):
    observations = frame(counts) if isinstance(counts, str) else counts
    return {"links": LINKS, "nodes": NODES, "observations": observations, "crs": 4326}


def observe(counts, **options):
    return read(**tables(counts), **options)


def counted(study, *keys):
    """The flow of each link, sum (`45+54`) or turn (`45>51`), by these columns too."""
    ids = study.links.link_id
    single = study.observations.dropna(subset="flow").assign(site=lambda rows: ids[rows.link].array)
    sums = zip(study.totals.links, study.totals.turn, strict=True)
    totals = study.totals.assign(site=[(">" if turn else "+").join(ids[links]) for links, turn in sums])
    return pd.concat([single, totals]).set_index(["site", *keys] if keys else "site").flow.round(6).to_dict()
