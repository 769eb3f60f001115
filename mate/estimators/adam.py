"""The paper's training (algorithm 1): projected Adam, with a whole epoch in one compiled loop."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mate.errors import MateError
from mate.estimators.metrics import percentage_errors
from mate.estimators.progress import Progress
from mate.estimators.result import Result, estimate_tables, gap_series
from mate.model.equilibrium import relative_gap
from mate.model.layers import NetworkTensors, Tensors, forward
from mate.model.loss import Targets, for_periods, sample_losses
from mate.model.parameters import Parameter, paper_reference
from mate.model.state import ModelState
from mate.routes.incidence import Routes
from mate.routes.tensors import compiled, floats, integers, tf
from mate.spec import Spec, group_of
from mate.study import SOURCES, Study
from mate.study.samples import Samples

# Learned as square roots, as in the authors' code: a step of 0.05 would not move a flow of thousands.
AS_ROOTS = ("flow", "od")
MOMENTUM, SECOND_MOMENTUM, EPSILON = 0.9, 0.999, 1e-7
GRADIENT_BITS, GRADIENT_UNIT = 8, 2.0**-30  # of a rounded gradient; the unit is a hundredth of EPSILON


class Adam(NamedTuple):
    steps: tf.Tensor
    learned: Tensors
    mean: Tensors
    mean_square: Tensors


class StepRule(NamedTuple):
    rate: tf.Tensor
    lower: tf.Tensor
    upper: tf.Tensor
    logarithmic: tf.Tensor | None  # as in `Parameter`

    def bounded(self, value: tf.Tensor) -> tf.Tensor:
        return tf.minimum(tf.maximum(value, self.lower), self.upper)


def _as_learned(name: str, parameter: Parameter) -> np.ndarray:
    if parameter.logarithmic is not None:
        value = np.clip(parameter.value, parameter.lower, parameter.upper)
        return np.log(value, out=value, where=parameter.logarithmic)
    return np.sqrt(parameter.value) if name in AS_ROOTS else parameter.value


def _as_values(learned: Tensors, rules: dict[str, StepRule]) -> Tensors:
    values = {name: value * value if name in AS_ROOTS else value for name, value in learned.items()}
    for name, rule in rules.items():
        if rule.logarithmic is not None:
            values[name] = rule.bounded(tf.where(rule.logarithmic, tf.exp(values[name]), values[name]))
    return values


def _rounded(gradient: tf.Tensor) -> tf.Tensor:
    """Without the last digits, in which processors differ, and which training can magnify to tens of percent."""
    dropped = np.finfo(float).nmant - GRADIENT_BITS
    bits = tf.bitcast(tf.round(gradient / GRADIENT_UNIT) * GRADIENT_UNIT, tf.int64)
    nearest = tf.bitcast(tf.bitwise.bitwise_and(bits + 2 ** (dropped - 1), -(2**dropped)), tf.float64)
    return tf.where(tf.math.is_nan(gradient), gradient, nearest)


@compiled
def _epoch(
    adam: Adam,
    rules: dict[str, StepRule],
    fixed: Tensors,
    network: NetworkTensors,
    targets: Targets,
    batches: tf.Tensor,
    round_gradients: bool,
) -> Adam:
    """`batches` is [batch, place in batch], with -1 for the empty places of the last."""

    def step(number: tf.Tensor, adam: Adam) -> tuple[tf.Tensor, Adam]:
        batch = tf.gather(batches, number)
        filled = tf.cast(batch >= 0, tf.float64)
        with tf.GradientTape() as tape:
            tape.watch(adam.learned)
            terms = sample_losses(network, fixed | _as_values(adam.learned, rules), targets, tf.maximum(batch, 0))
            loss = tf.reduce_sum(sum(terms.values()) * filled) / tf.reduce_sum(filled)
        gradients = tape.gradient(loss, adam.learned, unconnected_gradients="zero")  # a curve may ignore a parameter
        if round_gradients:
            gradients = tf.nest.map_structure(_rounded, gradients)
        after = Adam(adam.steps + 1, {}, {}, {})
        unbias = tf.sqrt(1 - SECOND_MOMENTUM**after.steps) / (1 - MOMENTUM**after.steps)
        for name, rule in rules.items():
            mean = MOMENTUM * adam.mean[name] + (1 - MOMENTUM) * gradients[name]
            square = SECOND_MOMENTUM * adam.mean_square[name] + (1 - SECOND_MOMENTUM) * tf.square(gradients[name])
            moved = adam.learned[name] - rule.rate * unbias * mean / (tf.sqrt(square) + EPSILON)
            after.learned[name] = rule.bounded(moved) if rule.logarithmic is None else moved
            after.mean[name], after.mean_square[name] = mean, square
        return number + 1, after

    return tf.while_loop(lambda number, _: number < batches.shape[0], step, (tf.constant(0), adam))[1]


@compiled
def _cases(network: NetworkTensors, values: Tensors, period: tf.Tensor, features: tf.Tensor) -> tf.Tensor:
    """Flow and travel time, [case, source, link]. One case at a time, so memory does not grow with their number."""

    def one(case: tuple[tf.Tensor, tf.Tensor]) -> tf.Tensor:
        outputs = forward(network, for_periods(values, case[0][None]), case[1][..., None])
        return tf.stack([outputs[source][:, 0] for source in SOURCES])

    return tf.map_fn(one, (period, features), fn_output_signature=tf.float64)


class Trainer:
    """Holds the state of training between epochs."""

    def __init__(self, study: Study, routes: Routes, spec: Spec, parameters: dict[str, Parameter]) -> None:
        self.study, self.spec, self.samples = study, spec, Samples.of(study)
        self.network = NetworkTensors.of(study, routes, spec.curve)
        trips = paper_reference(study, routes)
        reference = {"od": trips, "generation": routes.by_origin(trips)}
        self.targets = Targets.of(self.samples, spec, reference, parameters["flow"].value)
        self.fixed, self.rules, learned = {}, {}, {}
        for name, parameter in parameters.items():
            if name in spec.learn or group_of(name, spec) in spec.learn:
                learned[name] = floats(_as_learned(name, parameter))
                rate = spec.learning_rates.get(group_of(name, spec), spec.learning_rate)
                rate = spec.learning_rates.get(name, rate)
                # A root may cross zero: held at zero it would have no gradient and never return.
                lower = -np.inf if name in AS_ROOTS else parameter.lower
                logarithmic = None if parameter.logarithmic is None else tf.constant(parameter.logarithmic)
                self.rules[name] = StepRule(floats(rate), floats(lower), floats(parameter.upper), logarithmic)
            else:
                self.fixed[name] = floats(parameter.value)
        zeros = {name: tf.zeros_like(value) for name, value in learned.items()}
        self.adam = Adam(floats(0.0), learned, zeros, zeros)
        self._rng = np.random.default_rng(spec.seed)

    @property
    def tensors(self) -> Tensors:
        return self.fixed | _as_values(self.adam.learned, self.rules)

    @property
    def values(self) -> dict[str, np.ndarray]:
        return {name: value.numpy() for name, value in sorted(self.tensors.items())}

    def outputs(self) -> dict[str, np.ndarray]:
        """By source, [link, case]."""
        samples, values = self.samples, self.tensors
        stacked = _cases(self.network, values, integers(samples.case_period), floats(samples.case_features)).numpy()
        return dict(zip(SOURCES, stacked.transpose(1, 2, 0), strict=True))

    def run_epoch(self, rate_factor: float = 1.0) -> None:
        order = self._rng.permutation(len(self.samples.case))
        size = min(self.spec.batch_size, len(order))
        batches = np.pad(order, (0, -len(order) % size), constant_values=-1).reshape(-1, size)
        rules = {name: rule._replace(rate=rule.rate * rate_factor) for name, rule in self.rules.items()}
        if rules:
            self.adam = _epoch(
                self.adam, rules, self.fixed, self.network, self.targets, integers(batches), self.spec.round_gradients
            )

    def measure(self) -> dict[str, float]:
        """Errors on the training observations, and the mean relative gap over samples."""
        samples, values = self.samples, self.values
        outputs = self.outputs()
        flow, parameter = outputs["flow"], values["flow"][:, samples.case_period]
        row = {
            "gap": relative_gap(flow, parameter)[samples.case].mean(),
            "equilibrium_mse": ((flow - parameter) ** 2).mean(axis=0)[samples.case].mean(),
        }
        outputs["flow"] = np.vstack([flow, samples.sums @ flow])
        for source, observed in samples.observed.items():
            sample, link = np.nonzero(np.isfinite(observed))
            if len(link):
                estimated = outputs[source][link, samples.case[sample]]
                row[f"{source}_mse"] = ((estimated - observed[sample, link]) ** 2).mean()
                row[f"{source}_mape"], row[f"{source}_mdape"] = percentage_errors(observed[sample, link], estimated)
        if not all(np.isfinite(value) for name, value in row.items() if name.endswith("mse")):
            raise MateError(self._diagnosis(values | {f"estimated {name}": v for name, v in outputs.items()}))
        return row

    def _diagnosis(self, arrays: dict[str, np.ndarray]) -> str:
        broken = [name for name, values in arrays.items() if not (np.abs(values) < 1e150).all()]
        links = self.study.links.link_id[~(np.abs(arrays["estimated travel_time"]) < 1e150).all(axis=1)]
        return (
            f"The loss is not finite after {int(self.adam.steps)} steps: {', '.join(broken) or 'an observation'} "
            f"overflowed{', first on link ' + links.iloc[0] if len(links) else ''}. "
            "Check capacities and the units of the demand, or lower the learning rate."
        )

    def train(self, progress: Progress) -> pd.DataFrame:
        """Run the epochs, or fewer if the target gap is reached. Returns the history; row 0 is the start."""
        with np.errstate(over="ignore", invalid="ignore"):
            history, epochs = [self.measure()], self.spec.epochs
            falling_epochs = max(self.spec.decay_share * epochs, 1)
            for epoch in range(epochs):
                if history[-1]["gap"] < self.spec.target_gap:
                    break
                self.run_epoch(min(1.0, (epochs - epoch) / falling_epochs))
                history.append(self.measure())
                progress.toward((epoch + 1) / epochs)
        return pd.DataFrame(history).rename_axis("epoch").reset_index()


def train(
    study: Study, routes: Routes, spec: Spec, parameters: dict[str, Parameter], progress: Progress | None = None
) -> Result:
    """Train the paper's model from these parameters. A period's estimate is the mean over its samples."""
    trainer = Trainer(study, routes, spec, parameters)
    history = trainer.train(progress or Progress())
    samples, values = trainer.samples, trainer.values
    outputs = trainer.outputs()
    gap = samples.period_means(relative_gap(outputs["flow"], values["flow"][:, samples.case_period]))
    columns = {
        prefix + source: samples.period_means(outputs[source]) for prefix in ("", "model_") for source in SOURCES
    }
    state = ModelState.from_named(study, routes, values, spec.curve)
    is_any_daily = bool((study.totals.period == "").any())
    notes = ("The paper's model fits each sample alone, so it leaves out the daily totals.",) * is_any_daily
    return Result(
        state, spec, gap=gap_series(study, gap), history=history, notes=notes, **estimate_tables(study, columns)
    )
