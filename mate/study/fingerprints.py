"""Random numbers that follow what a network is, and not its ids, row order, units or place on the globe.

Keys come from colour refinement (Weisfeiler and Leman, 1968): a link's colour is hashed with its neighbours' colours,
round after round. A key thus depends only on the roads around, and a far island changes no other link's draw.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mate.study import Study

ROUNDS = 12  # each looks one link further
TIME_STEP = 1e-6  # in logs: far coarser than what a change of units does to a time


def link_keys(study: Study) -> np.ndarray:
    """[link]: distinct uint64s. Ids decide only between links that nothing near them tells apart."""
    links = study.links
    kind = pd.util.hash_pandas_object(links[["facility_type", "connector"]], index=False).to_numpy()
    # Times only put links of one colour in order. Hashed, a centimetre more of one road would redraw all around it.
    colour = _refined(study, kind)
    time = np.rint(np.log(links.free_flow_time.to_numpy() + 1e-9) / TIME_STEP).astype(np.int64)
    loads = study.nodes.zone_id.notna().to_numpy()[study.link_ends[0]]
    surroundings = _refined(study, _mixed(colour + time.view(np.uint64)) + loads)
    traits = links[["capacity", "link_id", "from_node_id"]].assign(time=time, surroundings=surroundings)
    return _distinct(colour, traits[["time", "capacity", "surroundings", "link_id", "from_node_id"]])


def node_keys(study: Study, of_links: np.ndarray | None = None) -> np.ndarray:
    """[node]: distinct uint64s. Give the study's `link_keys` if they are at hand."""
    of_links = link_keys(study) if of_links is None else of_links
    return _distinct(_at_nodes(study, of_links), study.nodes[["node_id"]])


def zone_keys(study: Study) -> np.ndarray:
    """[zone]: from the keys of its nodes."""
    loads = study.nodes.zone_id.notna().to_numpy()
    keys = np.zeros(len(study.zones), np.uint64)
    np.add.at(keys, study.zones.get_indexer(study.nodes.zone_id[loads]), node_keys(study)[loads])
    return keys


def uniform(keys: np.ndarray, *salt: int) -> np.ndarray:
    """For each key, a number strictly between 0 and 1. Another salt, such as a seed and a round, gives another draw."""
    state = _mixed(keys)
    for number in salt:
        state = _mixed(state + np.uint64(int(number) % 2**64))
    return ((state >> np.uint64(12)) + 0.5) / 2**52


def normal(keys: np.ndarray, *salt: int) -> np.ndarray:
    """Likewise, a standard normal number."""
    return ndtri(uniform(keys, *salt))


def _refined(study: Study, colour: np.ndarray) -> np.ndarray:
    tail, head = study.link_ends
    for _ in range(ROUNDS):
        at_node = _at_nodes(study, colour)
        colour = _mixed(_mixed(colour + at_node[tail]) + at_node[head])
    return colour


def _at_nodes(study: Study, colour: np.ndarray) -> np.ndarray:
    """[node]: a hash of its links' colours. Sums of integers, unlike those of floats, do not depend on their order."""
    tail, head = study.link_ends
    total = study.nodes.centroid.to_numpy().astype(np.uint64)
    np.add.at(total, tail, colour)
    np.add.at(total, head, _mixed(colour))
    return _mixed(total)


def _distinct(colour: np.ndarray, traits: pd.DataFrame) -> np.ndarray:
    """Rows of one colour are numbered in the order of their traits."""
    tied = traits.assign(colour=colour)[pd.Index(colour).duplicated(keep=False)]
    place = tied.sort_values(list(traits.columns)).groupby("colour").cumcount()
    return _mixed(colour + place.reindex(traits.index, fill_value=0).to_numpy(np.uint64))


def _mixed(values: np.ndarray) -> np.ndarray:
    """A step of SplitMix64, which is one to one."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))
