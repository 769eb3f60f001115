"""The computational graph of sections 3 and 4. The last axis of every tensor runs over samples."""

from typing import NamedTuple

from mate.delay import DelayFunction
from mate.model.numpy_on_tensors import traced_delay
from mate.routes.demand import origin_features
from mate.routes.incidence import Routes, adjacency
from mate.routes.tensors import Membership, SparsePattern, floats, integers, tf
from mate.study import Study

Tensors = dict[str, tf.Tensor]


class NetworkTensors(NamedTuple):
    """Section 3.4: the inputs. They are arguments and not constants, so that folds share one compilation."""

    factors: tuple[SparsePattern, ...]  # D
    paths_of_pair: Membership  # M
    pairs_of_origin: Membership  # L
    adjacent: SparsePattern  # E
    free_flow: tf.Tensor  # [link, 1]
    per_capacity: tf.Tensor  # [link, 1]
    congestible: tf.Tensor  # [link, 1]
    origin_features: tf.Tensor  # O, [origin, feature]
    curve: DelayFunction  # Phi

    @classmethod
    def of(cls, study: Study, routes: Routes, curve: DelayFunction) -> "NetworkTensors":
        """Section 3.4: from a study and its paths."""
        links = study.links
        return cls(
            tuple(SparsePattern.at(factor.tocoo().coords, factor.shape) for factor in routes.factors),
            Membership(integers(routes.pair), len(routes.origin)),
            Membership(integers(routes.origin), len(routes.origins)),
            SparsePattern.at(adjacency(study), (len(links), len(links))),
            floats(links[["free_flow_time"]]),
            floats(1 / links[["capacity"]]),
            floats(~links[["connector"]]),
            floats(origin_features(study, routes)),
            curve,
        )


def travel_time(network: NetworkTensors, values: Tensors, flow: tf.Tensor) -> tf.Tensor:
    """Section 3.6.5: t = t_min (1 + (E o W) Phi(x)). Only the neural function has a kernel W."""
    delay = traced_delay(network.curve, flow * network.per_capacity, values)
    if "kernel" in values:
        kernel = values["kernel"]
        rows, columns = network.adjacent
        delay = kernel * delay if kernel.shape[0] == 1 else rows.sum(kernel * columns.spread(delay))
    return values.get("free_flow", network.free_flow) * (1 + network.congestible * delay)


def generation(network: NetworkTensors, values: Tensors) -> tf.Tensor:
    """Section 3.6.4: g = max(O kappa + delta, 0)"""
    return tf.maximum(network.origin_features @ values["kappa"] + values["delta"], 0)


def distribution(network: NetworkTensors, generated: tf.Tensor, omega: tf.Tensor) -> tf.Tensor:
    """Sections 3.6.2 and 3.6.3: q = (L' g) o softmax(omega)"""
    return network.pairs_of_origin.spread(generated) * network.pairs_of_origin.softmax(omega)


def link_utility(values: Tensors, time: tf.Tensor, features: tf.Tensor) -> tf.Tensor:
    """Section 3.6.2: u = [t Z] theta + gamma; `features` is [feature, link, sample]."""
    theta = values["theta"]
    return theta[0] * time + tf.reduce_sum(theta[1:, None] * features, axis=0) + values["link_effect"]


def assignment(network: NetworkTensors, utility: tf.Tensor, trips: tf.Tensor) -> Tensors:
    """Sections 3.6.1 to 3.6.3: v = D' u, p = softmax(v), f = (M' q) o p, x = D f"""
    for factor in network.factors:
        utility = factor.times(utility)
    shares = network.paths_of_pair.softmax(utility)
    flow = path_flow = network.paths_of_pair.spread(trips) * shares
    for factor in reversed(network.factors):
        flow = factor.transposed_times(flow)
    return {"path_utility": utility, "path_share": shares, "path_flow": path_flow, "flow": flow}


def forward(network: NetworkTensors, values: Tensors, features: tf.Tensor) -> Tensors:
    """Section 4.2: every layer's output, for parameter values that have been picked for each sample's period."""
    expected_time = travel_time(network, values, values["flow"])
    utility = link_utility(values, expected_time, features)
    trips = values["od"] if "od" in values else distribution(network, generation(network, values), values["omega"])
    assigned = assignment(network, utility, trips)
    return {
        "expected_time": expected_time,
        "link_utility": utility,
        "generated": network.pairs_of_origin.sum(trips),
        "trips": trips,
        **assigned,
        "travel_time": travel_time(network, values, assigned["flow"]),
    }
