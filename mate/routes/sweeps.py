"""Compiled sweeps over the bushes of a block of origins. They release the interpreter lock, so blocks run on threads.

A bush numbers its vertices from its origin, 0, outward, and lists its edges by their heads. One sweep along that list
thus follows every path, and one back loads them. Indices are unsigned, which spares a test for negative ones.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.caching import FunctionCache

STEPS, DEPTH = 16, 36  # a table of exponentials has so many to a unit of utility, down to so many units
WEIGHTS = np.append(np.exp(-np.arange(STEPS * DEPTH) / STEPS), 0.0)
THIN_SHARE = 0.01  # of a vertex's traffic: an edge with less is in no thinned bush


class Layout(NamedTuple):
    """The bushes of all origins, one after the other."""

    first_pair: np.ndarray  # [origin + 1]
    end: np.ndarray  # [pair]: its destination's vertex
    first_edge: np.ndarray  # [origin + 1]
    tail: np.ndarray  # [edge]
    head: np.ndarray  # [edge]
    link: np.ndarray  # [edge]; one past the last link where it only ties a zone to a node


class Network(NamedTuple):
    """A graph whose first edges are the links, with its edges listed by tail and by head."""

    tail: np.ndarray  # [edge]
    head: np.ndarray  # [edge]
    links: int
    first_leaving: np.ndarray  # [vertex + 1]
    leaving: np.ndarray  # without the edges into terminals
    first_entering: np.ndarray  # [vertex + 1]
    entering: np.ndarray
    terminals: np.ndarray  # vertices beyond which no link lies, such as the centroids that trips enter


class _DispensableCache(FunctionCache):
    """A cache only saves time, so what cannot be read is compiled again, and what cannot be written is not kept."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise any type
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # saving reads the index too
            self._forget()

    def _forget(self) -> None:
        """A damaged index would stop every later save, and one whose code was not written may name older code."""
        with suppress(OSError):
            self.flush()


def _compiled(function: Callable) -> Callable:
    kernel: Any = numba.njit(function, nogil=True, error_model="numpy", fastmath={"contract"})
    with suppress(RuntimeError):  # no folder can be written, so each run compiles it
        kernel._cache = _DispensableCache(function)  # numba has no public way to choose a cache
    return kernel


@_compiled
def _settle(
    network: Network, cost: np.ndarray, kept: np.ndarray, root: int, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Dijkstra's search, in which a vertex waits for the tails of its `kept` edges. It stops beyond all the `ends`.

    Returns each vertex's distance, and the vertices in the order in which they were settled.
    """
    distance, order = np.empty(len(network.first_entering) - 1), np.empty(len(network.first_entering) - 1, np.uint32)
    is_wanted = np.zeros(len(distance), np.bool_)
    is_wanted[ends] = True
    for vertex in network.terminals:  # they are settled last, from the vertices before them
        if is_wanted[vertex]:
            for position in range(network.first_entering[vertex], network.first_entering[vertex + 1]):
                is_wanted[network.tail[network.entering[position]]] = True
            is_wanted[vertex] = False
    wanted = is_wanted.sum()
    waiting = np.zeros(len(distance), np.int32)
    for edge in range(len(kept)):
        waiting[network.head[edge]] += kept[edge]
    keys, heap = np.zeros(len(cost) + 2), np.full(len(cost) + 2, root, np.uint32)
    distance[:], distance[root], size, settled = np.inf, 0.0, 1, 0
    while size and wanted:
        key, vertex = keys[1], heap[1]
        last_key, last, hole = keys[size], heap[size], 1
        keys[size], size = np.inf, size - 1
        while 2 * hole <= size:
            child = 2 * hole + (keys[2 * hole + 1] < keys[2 * hole])
            if keys[child] >= last_key:
                break
            keys[hole], heap[hole], hole = keys[child], heap[child], child
        keys[hole], heap[hole] = last_key, last
        if waiting[vertex]:
            continue
        order[settled], waiting[vertex], settled = vertex, -1, settled + 1
        wanted -= is_wanted[vertex]
        for position in range(network.first_leaving[vertex], network.first_leaving[vertex + 1]):
            edge = network.leaving[position]
            reached, onward = key + cost[edge], network.head[edge]
            is_news = kept[edge] | (reached < distance[onward])
            waiting[onward] -= kept[edge]
            distance[onward] = reached = min(reached, distance[onward])
            if is_news & (waiting[onward] == 0):
                size += 1
                hole = size
                while keys[hole // 2] > reached:
                    keys[hole], heap[hole], hole = keys[hole // 2], heap[hole // 2], hole // 2
                keys[hole], heap[hole] = reached, onward
    for vertex in range(len(distance)):
        if waiting[vertex] >= 0 and vertex != root:
            distance[vertex] = np.inf
    for vertex in network.terminals:  # last, so that every edge into them leads away from the root
        if vertex != root:
            order[settled], settled = vertex, settled + 1
        for position in range(network.first_entering[vertex], network.first_entering[vertex + 1]):
            edge = network.entering[position]
            distance[vertex] = min(distance[vertex], distance[network.tail[edge]] + cost[edge])
    return distance, order[:settled]


@_compiled
def grow(
    network: Network, cost: np.ndarray, kept: np.ndarray, root: int, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A bush's tails, heads and links, [3, edge]; and its numbers for the vertices `ends`, 0 if out of reach.

    An edge joins if it leads away from the root and on to one of the ends.
    """
    distance, order = _settle(network, cost, kept, root, ends)
    size, settled = len(distance), len(order)
    needed, passed = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    for vertex in ends:
        needed[vertex] = distance[vertex] < np.inf
    edges, count = np.empty(len(cost) + 1, np.uint32), 0
    for step in range(settled):
        vertex = order[settled - 1 - step]
        passed[vertex] = True
        if needed[vertex]:
            for position in range(network.first_entering[vertex], network.first_entering[vertex + 1]):
                edge = network.entering[position]
                before = network.tail[edge]
                joins = (distance[before] + cost[edge] < np.inf) & ~passed[before]
                edges[count], count = edge, count + joins
                needed[before] |= joins
    bush, number, numbered = np.empty((3, count), np.uint32), np.zeros(size, np.uint32), 0
    for step in range(count):
        edge = edges[count - 1 - step]
        numbered += number[network.head[edge]] == 0
        number[network.head[edge]] = numbered
        bush[0, step], bush[1, step], bush[2, step] = number[network.tail[edge]], numbered, min(edge, network.links)
    return bush, number[ends]


@_compiled
def _back(edges: np.ndarray, step: int) -> Any:
    return np.uint64(len(edges) - 1 - step)


@_compiled
def _bush(bushes: Layout, origin: int, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    first, last = bushes.first_edge[origin], bushes.first_edge[origin + 1]
    return bushes.tail[first:last], bushes.head[first:last], bushes.link[first:last], shares[first:last]


@_compiled
def in_use(bushes: Layout, origin: int, shares: np.ndarray, cost: np.ndarray, least: float, links: int) -> np.ndarray:
    """[network edge]: the open links of the ways that bring over the `least` share of some destination's trips."""
    tail, head, link, share = _bush(bushes, origin, shares)
    reached, brings = np.zeros(head[-1] + 1, np.bool_), np.zeros(head[-1] + 1)
    reached[0], kept = True, np.zeros(len(cost) + 1, np.bool_)
    for edge in range(len(link)):
        reached[head[edge]] |= reached[tail[edge]] & (link[edge] == links or cost[link[edge]] < np.inf)
    for pair in range(bushes.first_pair[origin], bushes.first_pair[origin + 1]):
        brings[bushes.end[pair]] = 1.0
    for step in range(len(link)):
        edge = _back(link, step)
        part = share[edge] * brings[head[edge]]
        brings[tail[edge]] = max(brings[tail[edge]], part)
        kept[link[edge]] = (part > least) & reached[tail[edge]] & (link[edge] < links and cost[link[edge]] < np.inf)
    return kept[:-1]


@_compiled
def load(
    origins: np.ndarray, bushes: Layout, shares: np.ndarray, trips: np.ndarray, utility: np.ndarray, sums: np.ndarray
) -> np.ndarray:
    """Dial's logit loading. Fills in each edge's share of its head's traffic, and `sums`, [2, pair]: the utility of
    each pair's best path, to within rounding, and the sum of all its paths' weights over the weight of that utility.

    Weights are relative to the best path's, so that none underflows. Each link's utility is split into whole steps,
    whose weights are looked up, and a remainder. That is exact, and spares an exponential for each edge.
    """
    flow, steps = np.zeros(len(utility)), np.rint(STEPS * utility)
    remainder = np.exp(utility - steps / STEPS)
    for origin in origins:
        tail, head, link, share = _bush(bushes, origin, shares)
        best, total, through = np.full(head[-1] + 1, -np.inf), np.zeros(head[-1] + 1), np.zeros(head[-1] + 1)
        best[0], total[0], weight = 0.0, 1.0, np.empty(len(link))
        for edge in range(len(link)):
            weight[edge] = best[tail[edge]] + steps[link[edge]]
            best[head[edge]] = max(best[head[edge]], weight[edge])
        for edge in range(len(link)):
            behind = best[head[edge]] - weight[edge]
            entry = np.uint32(behind if behind < STEPS * DEPTH else STEPS * DEPTH)
            weight[edge] = total[tail[edge]] * (WEIGHTS[entry] * remainder[link[edge]])
            total[head[edge]] += weight[edge]
        for pair in range(bushes.first_pair[origin], bushes.first_pair[origin + 1]):
            end = bushes.end[pair]
            sums[0, pair], sums[1, pair], through[end] = best[end] / STEPS, total[end], trips[pair]
        for step in range(len(link)):
            edge = _back(link, step)
            part = weight[edge] / total[head[edge]]
            share[edge], moved = part, part * through[head[edge]]
            through[tail[edge]] += moved
            flow[link[edge]] += moved
    return flow


@_compiled
def _means(tail: np.ndarray, head: np.ndarray, link: np.ndarray, share: np.ndarray, values: np.ndarray) -> np.ndarray:
    mean = np.zeros(head[-1] + 1, values.dtype)
    for edge in range(len(link)):
        mean[head[edge]] += share[edge] * (mean[tail[edge]] + values[link[edge]])
    return mean


@_compiled
def average(origins: np.ndarray, bushes: Layout, shares: np.ndarray, values: np.ndarray, means: np.ndarray) -> None:
    """Fills in each pair's mean, over its trips, of the links' values summed along them."""
    for origin in origins:
        mean = _means(*_bush(bushes, origin, shares), values)
        for pair in range(bushes.first_pair[origin], bushes.first_pair[origin + 1]):
            means[pair] = mean[bushes.end[pair]]


@_compiled
def carry(
    origins: np.ndarray, bushes: Layout, shares: np.ndarray, trips: np.ndarray, factor: np.ndarray, links: int
) -> np.ndarray:
    """The flows of each pair's trips times its `factor`, on the same shares."""
    flow = np.zeros(links + 1)
    for origin in origins:
        tail, head, link, share = _bush(bushes, origin, shares)
        through = np.zeros(head[-1] + 1)
        for pair in range(bushes.first_pair[origin], bushes.first_pair[origin + 1]):
            through[bushes.end[pair]] = trips[pair] * factor[pair]
        for step in range(len(link)):
            edge = _back(link, step)
            moved = share[edge] * through[head[edge]]
            through[tail[edge]] += moved
            flow[link[edge]] += moved
    return flow


@_compiled
def respond(
    origins: np.ndarray, bushes: Layout, shares: np.ndarray, trips: np.ndarray, change: np.ndarray, elastic: bool
) -> np.ndarray:
    """The derivative of `load` along a change in utilities. If `elastic`, trips grow with the sum of their weights."""
    response = np.zeros_like(change)
    for origin in origins:
        tail, head, link, share = _bush(bushes, origin, shares)
        mean = _means(tail, head, link, share, change)
        through, extra = np.zeros_like(mean), np.zeros_like(mean)
        for pair in range(bushes.first_pair[origin], bushes.first_pair[origin + 1]):
            through[bushes.end[pair]] = trips[pair]
        if elastic:
            for vertex in range(len(mean)):
                extra[vertex] = through[vertex] * mean[vertex]
        for step in range(len(link)):
            edge = _back(link, step)
            before, after = tail[edge], head[edge]
            moved = share[edge] * through[after]
            gained = share[edge] * extra[after] + moved * (mean[before] + change[link[edge]] - mean[after])
            through[before] += moved
            extra[before] += gained
            response[link[edge]] += gained
    return response


@_compiled
def thin(
    bushes: Layout, origin: int, shares: np.ndarray, trips: np.ndarray, least: float, flow: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The part of a bush that leads to vertices with over `least` vehicles: its edges, [3, edge], and their shares.

    Also the vehicles that leave that part at each of its vertices, but for the root. Its flows are added to `flow`.
    """
    tail, head, link, share = _bush(bushes, origin, shares)
    through, total = np.zeros(head[-1] + 1), np.zeros(head[-1] + 1)
    for pair in range(bushes.first_pair[origin], bushes.first_pair[origin + 1]):
        through[bushes.end[pair]] = trips[pair]
    needed = np.zeros(len(through), np.bool_)
    kept, count = np.empty(len(link) + 1, np.uint32), 0
    for step in range(len(link)):
        edge = _back(link, step)
        through[tail[edge]] += share[edge] * through[head[edge]]
        stays = (needed[head[edge]] | (through[head[edge]] > least)) & (share[edge] > THIN_SHARE)
        needed[tail[edge]] |= stays
        total[head[edge]] += share[edge] * stays
        kept[count], count = edge, count + stays
    edges, new_share = np.empty((3, count), link.dtype), np.empty(count, np.float32)
    number, numbered, leaving = np.zeros(len(through), np.uint32), 0, np.zeros(count + 1)
    for step in range(count):
        edge = kept[count - 1 - step]
        if not number[head[edge]]:
            numbered += 1
            number[head[edge]], leaving[numbered] = numbered, through[head[edge]]
        edges[0, step], edges[1, step], edges[2, step] = number[tail[edge]], numbered, link[edge]
        new_share[step] = share[edge] / total[head[edge]]
        moved = new_share[step] * through[head[edge]]
        leaving[number[tail[edge]]] -= moved
        flow[link[edge]] += moved
    return edges, new_share, leaving[1 : numbered + 1]


@_compiled
def turn(
    origins: np.ndarray, bushes: Layout, shares: np.ndarray, trips: np.ndarray, first: np.ndarray, onto: np.ndarray
) -> np.ndarray:
    """The flow of each turn, and a spare zero. Those from a link start at its `first`, and lead `onto` these links."""
    flow = np.zeros(len(onto) + 1)
    for origin in origins:
        tail, head, link, share = _bush(bushes, origin, shares)
        through, on_link = np.zeros(head[-1] + 1), np.zeros(len(first))
        for pair in range(bushes.first_pair[origin], bushes.first_pair[origin + 1]):
            through[bushes.end[pair]] = trips[pair]
        for step in range(len(link)):
            edge = _back(link, step)
            on_link[link[edge]] = share[edge] * through[head[edge]]
            through[tail[edge]] += on_link[link[edge]]
            for number in range(first[link[edge]], first[link[edge] + 1]):
                flow[number] += share[edge] * on_link[onto[number]]
    return flow


@_compiled
def draw(
    origins: np.ndarray, bushes: Layout, shares: np.ndarray, draws: np.ndarray, seeds: np.ndarray, link_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lengths and links of random paths, as many for each pair as `draws` says, each from its end backward."""
    lengths = []
    links: list[np.int32] = []
    for origin in origins:
        tail, head, link, share = _bush(bushes, origin, shares)
        last = np.zeros(head[-1] + 1, np.int64)
        for edge in range(len(link)):
            last[head[edge]] = edge
        for pair in range(bushes.first_pair[origin], bushes.first_pair[origin + 1]):
            if draws[pair]:
                np.random.seed(np.uint32(seeds[pair]))  # numba's own generator for this thread, not NumPy's
            for _ in range(draws[pair]):
                vertex, known = bushes.end[pair], len(links)
                while vertex:
                    edge, chance = last[vertex], np.random.random()
                    while chance > share[edge] and edge > last[vertex - 1] + (vertex > 1):
                        edge, chance = edge - 1, chance - share[edge]
                    if link[edge] < link_count:
                        links.append(np.int32(link[edge]))
                    vertex = tail[edge]
                lengths.append(len(links) - known)
    return np.array(lengths), np.array(links)
