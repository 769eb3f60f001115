"""The default estimator, from a prepared network to a result. docs/method.md gives its equations."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mate.estimators.audit import audit_counts
from mate.estimators.conservation import conserving, reported_flow
from mate.estimators.constants import Constants
from mate.estimators.fitting import Estimator
from mate.estimators.flows import SETTLED, FlowPosterior, gauss_newton
from mate.estimators.gaussian_process import MIN_SENSORS
from mate.estimators.metrics import Z_80
from mate.estimators.progress import Progress
from mate.estimators.result import Result, estimate_tables, gap_series
from mate.estimators.road_features import RoadFeatures
from mate.estimators.times import TimePosterior
from mate.estimators.training_data import PreparedNetwork, TrainingData
from mate.model.equilibrium import relative_gap
from mate.model.state import ModelState
from mate.spec import Spec
from mate.study import Study

SURPRISING_FACTOR = 2.5  # on the study's trips
WIDTH = " width"  # ends the row of `Fit.strengths` that gives a component's standard deviation

# They take seconds on a street map, and a fit's first question needs them again.
roads_of_fitted: WeakKeyDictionary[ModelState, RoadFeatures] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class DefaultEstimator(Estimator):
    constants: Constants = field(default_factory=Constants)

    @classmethod
    def prepare(cls, study: Study, spec: Spec) -> Self:
        prepared = super().prepare(study, replace(spec, seed=0))  # a network has one path set, whatever the fit's seed
        # Now, and not once in each worker. It also frees the bushes of free flow.
        object.__setattr__(prepared, "routes", prepared.network.prior.reference.routes)
        return prepared

    @cached_property
    def network(self) -> PreparedNetwork:
        with threadpool_limits(1):
            return PreparedNetwork.of(self.study, self.routes, self.spec, self.constants)

    def fit(self, study: Study, spec: Spec, progress: Progress | None = None) -> Result:
        with threadpool_limits(1):
            result = estimate(TrainingData(self.network, study, spec), progress or Progress())
        roads_of_fitted[result.state] = self.network.roads
        return result


def estimate(data: TrainingData, progress: Progress) -> Result:
    costs: list[float] = []
    posterior = gauss_newton(data, costs, progress)
    expected, variance = posterior.moments()
    progress.toward(0.6)
    state = conserving(posterior, expected, progress)
    flow, departure = reported_flow(posterior, expected, state)
    times = TimePosterior.of(data, state, _time_variance(data, state, variance))
    progress.toward(1.0)

    counts = data.counts
    # The mean square error of any estimate is the posterior's variance, and its squared distance from the mean.
    missed = np.log((flow + counts.floor) / (expected + counts.floor)) * data.network.roads.is_road[:, None]
    columns = {"model_flow": state.total_flow, "model_travel_time": state.travel_times()}
    columns |= _with_interval("flow", flow, variance + missed**2, counts.floor)
    if classes := data.class_shares:
        for name, share in classes.shares.items():
            columns |= _of_class(f"flow_{name}", columns, share, classes.variances(name).sum(axis=0))
    columns |= _with_interval("travel_time", times.time, times.variance, data.times.floor)

    strengths = {name + WIDTH: sd for name, sd in posterior.processes.standard_deviations().items()}
    strengths |= {f"time {name}{WIDTH}": sd for name, sd in times.processes.standard_deviations().items()}
    strengths["flow departure"] = departure
    if data.day_share < 1:
        strengths["share of the day"] = data.day_share
    return Result(
        replace(state, study=data.study),
        data.spec,
        gap=gap_series(data.study, relative_gap(state.loaded_flows(), state.flow)),
        history=pd.DataFrame({"stage": 1, "cost": costs}).rename_axis("iteration").reset_index(),
        audit=audit_counts(posterior, state),
        strengths=pd.Series(strengths, name="value").rename_axis("setting").reset_index(),
        notes=_notes(posterior, state, len(costs) - 1),
        constants=asdict(data.network.constants),
        **estimate_tables(data.study, columns),
    )


def _time_variance(data: TrainingData, state: ModelState, flow_variance: np.ndarray) -> np.ndarray:
    """[link]: of its log time, from the error of its flow. A tangent would not level off as the curve does."""
    flows = _with_interval("flow", state.flow, flow_variance, data.counts.floor)
    fast, slow = (state.travel_times(flows[end]) + data.times.floor for end in ("flow_low", "flow_high"))
    return np.square(np.log(slow / fast) / (2 * Z_80)).mean(axis=1)


def _with_interval(source: str, centre: np.ndarray, variance: np.ndarray, floor: np.ndarray) -> dict[str, np.ndarray]:
    """`variance` is that of log(centre + floor)."""
    growth = np.expm1(Z_80 * np.sqrt(variance))
    low = centre - (centre + floor) * growth / (1 + growth)
    high = centre + (centre + floor) * growth
    return {source: centre, f"{source}_low": np.maximum(low, 0), f"{source}_high": high}


def _of_class(
    name: str, columns: dict[str, np.ndarray], share: np.ndarray, variance: np.ndarray
) -> dict[str, np.ndarray]:
    """The errors of a flow and of a share, whose log has this `variance`, are independent."""
    flow = columns["flow"]
    bounds = {name: share * flow}
    for end, sign in (("low", -1), ("high", 1)):
        of_flow = np.log((columns[f"flow_{end}"] + 1e-9) / (flow + 1e-9))
        bound = share * (flow + 1e-9) * np.exp(sign * np.hypot(of_flow, Z_80 * np.sqrt(variance)))
        bounds[f"{name}_{end}"] = np.minimum(bound, columns[f"flow_{end}"])
    return bounds


def _notes(posterior: FlowPosterior, state: ModelState, steps: int) -> tuple[str, ...]:
    data = posterior.data
    notes = []
    if steps >= data.spec.max_iterations and posterior.step_size > SETTLED:
        notes.append(f"The fit did not converge: it stopped after {steps} iterations. Raise Spec.max_iterations.")
    factor = state.trips.sum() / data.network.prior.reference.trips.sum()
    if not data.study.guessed_trips and not 1 / SURPRISING_FACTOR < factor < SURPRISING_FACTOR:
        notes.append(f"The sensors imply {factor:.2g} times the study's trips. Check the units and period of both.")
    if data.day_share < 1:
        notes.append("The periods do not fill the day, so their share of daily totals is learned; see Fit.strengths.")
    for source, readings in data.readings.items():
        if 0 < len(np.unique(readings.sensor)) < MIN_SENSORS:  # the summary tells of having none
            notes.append(
                f"Intervals for {source.replace('_', ' ')} cannot be calibrated with fewer than {MIN_SENSORS} sensors. "
                "They mostly reflect the priors."
            )
    return tuple(notes)
