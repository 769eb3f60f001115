"""The paper's loss (section 3.8): squared errors, each divided by its count and its variance in the sample."""

from typing import NamedTuple

import numpy as np

from mate.model.layers import NetworkTensors, Tensors, forward
from mate.routes.tensors import SparsePattern, floats, integers, tf
from mate.spec import Spec
from mate.study.samples import Samples


class Targets(NamedTuple):
    period: tf.Tensor  # [sample]
    case: tf.Tensor  # [sample]
    features: tf.Tensor  # [case, feature, link]
    observed: Tensors  # by source, [sample, link]
    sums: SparsePattern | None  # the links of the counts that are totals
    reference: Tensors  # of the optional terms in use, [period, pair or origin]
    weight: Tensors  # by term, [sample]

    @classmethod
    def of(cls, samples: Samples, spec: Spec, reference: dict[str, np.ndarray], flow: np.ndarray) -> "Targets":
        """Section 3.8. `flow`, [link, period], sets the scale of the equilibrium term where there are no counts."""
        period, weight = samples.period, {}
        for source, values in samples.observed.items():
            weight[source] = 1 / (np.isfinite(values).sum(axis=1).clip(1) * sample_variance(values))
        counts = samples.observed["flow"]
        weight["equilibrium"] = 1 / (
            len(flow) * sample_variance(counts if np.isfinite(counts).any() else flow.T[period])
        )
        reference = {term: values.T for term, values in reference.items() if getattr(spec, f"{term}_weight")}
        for term, values in reference.items():
            weight[term] = 1 / (values.shape[1] * sample_variance(values)[period])
        return cls(
            integers(period),
            integers(samples.case),
            floats(samples.case_features),
            {source: floats(values) for source, values in samples.observed.items()},
            SparsePattern.at(samples.sums.tocoo().coords, samples.sums.shape) if samples.sums.nnz else None,
            {term: floats(values) for term, values in reference.items()},
            {term: floats(values * getattr(spec, f"{term}_weight")) for term, values in weight.items()},
        )


def sample_variance(values: np.ndarray) -> np.ndarray:
    """Section 3.8: of each row. One without spread takes the mean square of all, so the loss stays free of units."""
    masked = np.ma.masked_invalid(values)
    mean_square = float(np.ma.filled((masked**2).mean(), 0.0)) or 1.0
    variance = masked.var(axis=1).filled(0.0)
    return np.where(variance > 1e-12 * mean_square, variance, mean_square)


def for_periods(values: Tensors, period: tf.Tensor) -> Tensors:
    """Section 3.2: each sample's own column of the parameters that vary by period."""
    return {
        name: value if value.shape[1] == 1 else value @ tf.one_hot(period, value.shape[1], axis=0, dtype=value.dtype)
        for name, value in values.items()
    }


def sample_losses(network: NetworkTensors, values: Tensors, targets: Targets, batch: tf.Tensor) -> Tensors:
    """Section 3.8: each weighted term of the loss, for each sample of the batch."""
    period = tf.gather(targets.period, batch)
    values = for_periods(values, period)
    features = tf.transpose(tf.gather(targets.features, tf.gather(targets.case, batch)), [1, 2, 0])
    outputs = forward(network, values, features)
    errors = {"equilibrium": outputs["flow"] - values["flow"]}
    if targets.sums:
        outputs["flow"] = tf.concat([outputs["flow"], targets.sums.times(outputs["flow"])], axis=0)
    for source, table in targets.observed.items():
        observed = tf.transpose(tf.gather(table, batch))
        errors[source] = tf.where(tf.math.is_nan(observed), tf.zeros_like(observed), outputs[source] - observed)
    for term, table in targets.reference.items():
        errors[term] = outputs["trips" if term == "od" else "generated"] - tf.transpose(tf.gather(table, period))
    return {
        term: tf.gather(targets.weight[term], batch) * tf.reduce_sum(tf.square(error), axis=0)
        for term, error in errors.items()
    }
