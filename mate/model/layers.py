"""The computational graph of sections 3 and 4. The last axis of every tensor runs over samples."""

from typing import NamedTuple

from mate.demand import origin_features
from mate.model.tensors import Groups, Pattern, floats, integers, tf
from mate.routes.incidence import Routes, adjacency
from mate.study import Study

Tensors = dict[str, tf.Tensor]


class Network(NamedTuple):
    """The fixed inputs. They are arguments and not constants, so that folds share one compilation."""

    factors: tuple[Pattern, ...]  # D
    paths_of_pair: Groups  # M
    pairs_of_origin: Groups  # L
    adjacent: Pattern  # E
    free_flow: tf.Tensor  # [link, 1]
    per_capacity: tf.Tensor  # [link, 1]
    congestible: tf.Tensor  # [link, 1]
    origin_features: tf.Tensor  # O, [origin, feature]

    @classmethod
    def of(cls, study: Study, routes: Routes) -> "Network":
        links = study.links
        return cls(
            tuple(Pattern.at(factor.tocoo().coords, factor.shape) for factor in routes.factors),
            Groups(integers(routes.pair), len(routes.origin)),
            Groups(integers(routes.origin), len(routes.origins)),
            Pattern.at(adjacency(study), (len(links), len(links))),
            floats(links[["free_flow_time"]]),
            floats(1 / links[["capacity"]]),
            floats(~links[["connector"]]),
            floats(origin_features(study, routes)),
        )


def travel_time(network: Network, values: Tensors, flow: tf.Tensor) -> tf.Tensor:
    """t = t_min (1 + (E o W) Phi(x)), or BPR."""
    ratio = flow * network.per_capacity
    if "alpha" in values:
        loaded = ratio > 0  # 0 ** beta has no gradient in beta
        power = tf.exp(values["beta"] * tf.math.log(tf.where(loaded, ratio, tf.ones_like(ratio))))
        delay = tf.where(loaded, values["alpha"] * power, tf.zeros_like(ratio))
    else:
        kernel, phi = values["kernel"], tf.zeros_like(ratio)
        for coefficient in reversed(tf.unstack(values["polynomial"])):
            phi = (phi + coefficient) * ratio
        rows, columns = network.adjacent
        delay = kernel * phi if kernel.shape[0] == 1 else rows.sum(kernel * columns.spread(phi))
    return values.get("free_flow", network.free_flow) * (1 + network.congestible * delay)


def generation(network: Network, values: Tensors) -> tf.Tensor:
    """g = max(O kappa + delta, 0)"""
    return tf.maximum(network.origin_features @ values["kappa"] + values["delta"], 0)


def distribution(network: Network, generated: tf.Tensor, omega: tf.Tensor) -> tf.Tensor:
    """q = (L' g) o softmax(omega)"""
    return network.pairs_of_origin.spread(generated) * network.pairs_of_origin.softmax(omega)


def link_utility(values: Tensors, time: tf.Tensor, features: tf.Tensor) -> tf.Tensor:
    """u = [t Z] theta + gamma; `features` is [feature, link, sample]."""
    theta = values["theta"]
    return theta[0] * time + tf.reduce_sum(theta[1:, None] * features, axis=0) + values["link_effect"]


def assignment(network: Network, utility: tf.Tensor, trips: tf.Tensor) -> Tensors:
    """v = D' u, p = softmax(v), f = (M' q) o p, x = D f"""
    for factor in network.factors:
        utility = factor.times(utility)
    shares = network.paths_of_pair.softmax(utility)
    flow = path_flow = network.paths_of_pair.spread(trips) * shares
    for factor in reversed(network.factors):
        flow = factor.transposed_times(flow)
    return {"path_utility": utility, "path_share": shares, "path_flow": path_flow, "flow": flow}


def forward(network: Network, values: Tensors, features: tf.Tensor) -> Tensors:
    """Every layer's output, for parameter values that have been picked for each sample's period."""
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
