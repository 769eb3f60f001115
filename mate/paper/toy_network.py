"""The network of appendix B, small enough to follow by hand."""

import pandas as pd

import mate
from mate.paper.frozen import open_study
from mate.study import Study


def toy_study(frozen: str = "") -> Study:
    """The paper gives the network's shape. The numbers on it are ours. A stage names its `frozen` copy."""
    if frozen:
        return open_study(frozen)
    tails, heads = [1, 1, 2, 2, 3, 3], [2, 3, 4, 5, 4, 5]
    links = pd.DataFrame({"from_node_id": tails, "to_node_id": heads, "free_flow_time": [2, 3, 2, 3, 2, 1.5]})
    links = links.assign(link_id=[f"{tail}-{head}" for tail, head in zip(tails, heads, strict=True)], directed=True)
    nodes = pd.DataFrame({"node_id": range(1, 6), "x_coord": [0, 1, 1, 2, 2], "y_coord": [1, 2, 0, 2, 0]})
    nodes[["x_coord", "y_coord"]] *= 1000
    links["length"] = [0.88, 0.88, 0.62, 1.39, 1.39, 0.62]
    return mate.read_study(
        links=links.assign(capacity=[100, 150, 80, 80, 80, 80], lanes=1, z=[0, 1, 0.5, 0, 0, 1]),
        nodes=nodes.assign(zone_id=nodes.node_id),
        demand=pd.DataFrame({"o_zone_id": 1, "d_zone_id": [4, 5], "volume": 100}),
        utility=pd.DataFrame({"feature": ["travel_time", "z"], "coefficient": [-1, -0.5], "sign": "negative"}),
        crs="EPSG:3857",
        length_unit="mile",
    )
