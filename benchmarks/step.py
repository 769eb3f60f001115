"""A batch-size-1 training step on Fresno, against its four sparse products and against dense matrices."""

import os
from dataclasses import replace

os.environ["TF_NUM_INTRAOP_THREADS"] = "1"  # the dense step gets one core, as the others do

import numpy as np
import pandas as pd
from common import fresno_study, peak_gib, report, seconds

import mate
from mate.estimators.adam import Trainer
from mate.estimators.progress import Progress
from mate.model.parameters import initial_parameters
from mate.routes.find import find_routes
from mate.routes.incidence import Routes, adjacency
from mate.routes.products import ones_at
from mate.routes.tensors import tf

PAPER_STEPS = 13_500


def fifteen_periods(study: mate.Study) -> mate.Study:
    """Five copies of the three hours: the paper's 225 samples and 15 periods, which the size of a step depends on."""
    rows = study.observations
    copies = [rows.assign(period=rows.period + "-" * copy) for copy in range(5)]
    periods = tuple(period + "-" * copy for copy in range(5) for period in study.periods)
    return replace(study, observations=pd.concat(copies, ignore_index=True), periods=periods)


def four_products(routes: Routes) -> float:
    by_path = ones_at(routes.starts, routes.links, routes.link_count).sorted_indices()
    by_link, links, paths = by_path.T.tocsr(), np.ones(by_path.shape[1]), np.ones(by_path.shape[0])
    return seconds(lambda: [(by_path @ links, by_link @ paths) for _ in range(2)], repeats=200)


def dense_step(study: mate.Study, routes: Routes, trainer: Trainer) -> float:
    """The same equations with dense float32 D, M, L and W, for one period, and a plain gradient step."""

    def dense(array: np.ndarray) -> tf.Tensor:
        return tf.constant(array.astype(np.float32))

    def groups(of_member: np.ndarray) -> tf.Tensor:
        return dense(np.arange(of_member.max() + 1)[:, None] == of_member)

    def times(matrix: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
        return tf.matmul(matrix, x, transpose_a=True)

    mask = np.zeros((routes.link_count,) * 2, np.float32)
    mask[adjacency(study)] = 1
    d = dense(ones_at(routes.starts, routes.links, routes.link_count).astype(np.float32).T.toarray())
    m, origins, e = groups(routes.pair), groups(routes.origin), dense(mask)
    free_flow, per_capacity = dense(trainer.network.free_flow.numpy()), dense(trainer.network.per_capacity.numpy())
    features = dense(trainer.samples.case_features[0].T)
    observed = [np.nan_to_num(values[:1].T) for values in trainer.samples.observed.values()]
    p = {name: tf.Variable(dense(value[:, :1])) for name, value in trainer.values.items() if name != "kappa"}
    p["kernel"] = tf.Variable(tf.eye(routes.link_count))

    def travel_time(flow: tf.Tensor) -> tf.Tensor:
        phi = sum(p["polynomial"][k] * (flow * per_capacity) ** (k + 1) for k in range(3))
        return free_flow * (1 + (e * p["kernel"]) @ phi)

    def softmax(matrix: tf.Tensor, utility: tf.Tensor) -> tf.Tensor:
        weight = tf.exp(tf.maximum(utility, -60))
        return weight / times(matrix, matrix @ weight)

    @tf.function(autograph=False)
    def step() -> None:
        with tf.GradientTape() as tape:
            utility = tf.concat([travel_time(p["flow"]), features], 1) @ p["theta"] + p["link_effect"]
            trips = times(origins, p["delta"]) * softmax(origins, p["omega"])
            flow = d @ (times(m, trips) * softmax(m, times(d, utility)))
            errors = [(x - dense(y)) * dense(y > 0) for x, y in zip((flow, travel_time(flow)), observed, strict=True)]
            loss = sum(tf.reduce_mean(error**2) for error in (*errors, flow - p["flow"]))
        for name, gradient in tape.gradient(loss, p).items():
            p[name].assign_sub(1e-12 * gradient)

    step()
    return seconds(step, repeats=5)


def main() -> None:
    study, spec = fifteen_periods(mate.read_study(fresno_study("paper-2019"))), mate.Spec.paper()
    routes = find_routes(study, spec)
    trainer = Trainer(study, routes, spec, initial_parameters(study, routes, spec))
    assert spec.epochs * len(trainer.samples.case) == PAPER_STEPS
    compilation = seconds(trainer.run_epoch)
    products = four_products(routes)
    step = seconds(trainer.run_epoch, repeats=5) / len(trainer.samples.case)
    whole = seconds(lambda: trainer.train(Progress()))
    memory = peak_gib()
    costs = {"MaTE": step, "four CSR products": products, "dense": dense_step(study, routes, trainer)}
    rows = {name: {"ms": 1e3 * cost, "over the products": cost / products} for name, cost in costs.items()}
    rows["MaTE"] |= {"first epoch s": compilation, "13,500 steps s": whole, "peak GiB": memory}
    report("step", rows)


if __name__ == "__main__":
    main()
