"""Keys, and the routes and zones drawn with them, follow the network and not the way it is written down."""

import numpy as np
import pandas as pd
import pytest
from networks import grid_tables, paths_of
from scipy import stats

import mate
from mate.routes.bushes import Bushes
from mate.routes.find import find_routes, wanted_pairs
from mate.routes.graph import ZoneGraph
from mate.study.fingerprints import link_keys, node_keys, uniform

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")

IDS = ["link_id", "node_id", "from_node_id", "to_node_id", "zone_id", "o_zone_id", "d_zone_id"]
TABLES = ["links", "nodes", "demand", "observations"]


def tied_grid(seed):
    """With two speeds, many paths take the same time."""
    tables = grid_tables(seed, size=8, zones=8)
    tables["links"]["free_speed"] = np.where(tables["links"].free_speed > 35, 40.0, 20.0)
    return tables


def renamed(tables, rng):
    """A prefix changes the order of the ids, and `old` takes it off."""
    prefixes = {}

    def new(name):
        return f"{prefixes.setdefault(name, rng.integers(1000))}~{name}"

    for table in (tables[name] for name in TABLES if name in tables):
        for column in table.columns.intersection(IDS):
            table[column] = table[column].map(new, na_action="ignore")


def old(ids):
    return np.array([name.split("~")[-1] for name in ids])


def shuffled(tables, rng):
    tables.update({name: tables[name].sample(frac=1, random_state=rng) for name in TABLES if name in tables})


def in_kilometres(tables, rng):
    tables["links"][["length", "free_speed"]] *= 1.609344
    tables["config"] = {"long_length": "km", "speed": "km/h"}


def with_island(tables, rng):
    street = tables["links"][:2].assign(link_id=["a", "b"], from_node_id=["A", "B"], to_node_id=["B", "A"])
    ends = pd.DataFrame({"node_id": ["A", "B"], "x_coord": [150, 151], "y_coord": 70})
    tables["links"] = pd.concat([street, tables["links"]], ignore_index=True)
    tables["nodes"] = pd.concat([ends, tables["nodes"]], ignore_index=True)


each_change = pytest.mark.parametrize("change", [renamed, shuffled, in_kilometres, with_island])
each_seed = pytest.mark.parametrize("seed", range(2))


def before_and_after(tables, change, seed):
    before = mate.read_study(**tables)
    change(tables, np.random.default_rng(seed))
    return before, mate.read_study(**tables)


def by_link(study, values):
    return pd.Series(np.asarray(values), old(study.links.link_id)).drop(["a", "b"], errors="ignore").sort_index()


def test_a_regular_grid_has_distinct_keys_and_independent_draws():
    tables = grid_tables(size=10)
    tables["links"] = tables["links"].assign(free_speed=30.0, capacity=500.0).query("facility_type != 'connector'")[:-1]
    tables["nodes"] = tables["nodes"][:100].assign(zone_id=lambda nodes: nodes.node_id)
    tables["demand"] = pd.DataFrame({"o_zone_id": ["n00"], "d_zone_id": ["n99"], "volume": 1.0})
    study = mate.read_study(**tables)
    keys = np.append(link_keys(study), node_keys(study))
    assert keys.dtype == np.uint64
    assert len(set(keys)) == len(keys)
    draws = [uniform(keys, *salt) for salt in [(), (0,), (0, 1), (1, 0)]]
    assert stats.kstest(np.ravel(draws), "uniform").pvalue > 0.001
    np.testing.assert_allclose(np.corrcoef(draws), np.eye(4), atol=0.2)


def test_a_slightly_longer_road_changes_no_key():
    tables = grid_tables()
    keys = link_keys(mate.read_study(**tables))
    tables["links"].loc[7, "length"] *= 1.001
    np.testing.assert_array_equal(link_keys(mate.read_study(**tables)), keys)


@each_seed
@each_change
def test_listed_paths_stay(change, seed):
    def path_set(study):
        routes = find_routes(study, mate.Spec(seed=seed))
        ids = old(study.links.link_id)
        return sorted(tuple(ids[path]) for path in paths_of(routes))

    before, after = before_and_after(tied_grid(seed), change, seed)
    assert path_set(before) == path_set(after)


@each_seed
@each_change
def test_bushes_stay(change, seed):
    def bushes_on_links(study):
        bushes = Bushes.grown(ZoneGraph(study), study.links.free_flow_time.to_numpy(), *np.nonzero(wanted_pairs(study)))
        return by_link(study, np.bincount(bushes.link, minlength=len(study.links) + 1)[:-1])

    pd.testing.assert_series_equal(*map(bushes_on_links, before_and_after(tied_grid(seed), change, seed)))


@each_seed
@each_change
def test_made_zones_stay(change, seed):
    def zones(study):
        loading = study.nodes.merge(study.generation, on="zone_id")
        return loading.set_index(old(loading.node_id))[["zone_id", "trips"]].sort_index()

    tables = tied_grid(seed)
    del tables["demand"]
    tables["links"] = tables["links"].query("facility_type != 'connector'").copy()
    tables["nodes"] = tables["nodes"].query("zone_id.isna()")[["node_id", "x_coord", "y_coord"]]
    # Two dual carriageways and a plain road leave the map.
    tips = {"in1": (-1, 3), "out1": (-1, 3.1), "in2": (8, 5), "out2": (8, 5.1), "end": (2, 8)}
    ends = [("in1", "n03"), ("n03", "out1"), ("in2", "n75"), ("n75", "out2"), ("end", "n27"), ("n27", "end")]
    roads = pd.DataFrame(ends, columns=["from_node_id", "to_node_id"]).assign(link_id=list("uvwxyz"))
    places = pd.DataFrame(tips, ["x_coord", "y_coord"]).T.reset_index(names="node_id")
    tables["links"] = pd.concat([tables["links"], roads.combine_first(tables["links"][:6])], ignore_index=True)
    tables["nodes"] = pd.concat([tables["nodes"], places], ignore_index=True)
    tables["observations"] = pd.DataFrame({"link_id": ["l3", "l40"], "flow": 200.0})
    before, after = before_and_after(tables, change, seed)
    gates = zones(before).zone_id[list(tips)]
    assert list(pd.factorize(gates)[0]) == [0, 0, 1, 1, 2]
    assert gates.str.startswith("gate").all()
    pd.testing.assert_frame_equal(zones(before), zones(after), rtol=1e-9)
    pd.testing.assert_series_equal(*(by_link(one, one.links.street_trips) for one in (before, after)), rtol=1e-9)
