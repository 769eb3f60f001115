"""The posterior of the links' flows, and the Gauss-Newton steps that move the traffic model to its mode."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mate.estimators.gaussian_process import Kernels, Start
from mate.estimators.linearised import LinearisedModel
from mate.estimators.link_kernels import LINEAR
from mate.estimators.prior import Effects
from mate.estimators.processes import LinkField, PeriodProcesses
from mate.estimators.progress import Progress
from mate.estimators.training_data import WORKING_GAP, TrainingData
from mate.model.state import ModelState

MAX_STEPS = 6
LONGEST_STEP = 1.0  # in any effect, all of which are logs
SETTLED = 0.5  # of the counts' misfit: after a step that moves them less, the linear model still holds
DRAWS, DRAWS_AT_ONCE = 32, 8


@dataclass(frozen=True, eq=False)
class FlowPosterior:
    """The effects and the links' departures from the traffic model, given the readings, with the model made linear."""

    data: TrainingData
    state: ModelState
    effects: Effects  # by which `state` differs from the data's assignment
    linear: LinearisedModel  # around `state`, or one near it
    kernels: Kernels
    processes: PeriodProcesses

    @classmethod
    def around(
        cls, data: TrainingData, state: ModelState, effects: Effects, starts: Sequence[Start] = ()
    ) -> "FlowPosterior":
        linear = LinearisedModel(data.network.prior, state, data.modelled_counts, data.congested_times)
        kernels = linear.kernels() | data.misfit_kernels
        return cls(data, state, effects, linear, kernels, _processes(data, state, effects, linear, kernels, starts))

    def moved_to(self, state: ModelState, effects: Effects) -> "FlowPosterior":
        """At a state so near that the same linear model serves."""
        processes = _processes(self.data, state, effects, self.linear, self.kernels, self.processes.starts)
        return replace(self, state=state, effects=effects, processes=processes)

    @cached_property
    def step(self) -> Effects:
        """From `state` to the posterior mean of the effects."""
        step = {name: -effect for name, effect in self.effects.items()}
        for part in self.processes.parts:
            for name, effect in self.linear.transposed(part.weights, part.variances).items():
                step[name] = step.get(name, 0) + effect
        return step

    @property
    def step_of_state(self) -> Effects:
        """No state holds the paths' effects. They reach the result through the expected flows."""
        return {name: effect for name, effect in self.step.items() if name != "path"}

    @property
    def misfit(self) -> float:
        """The standard deviation of the counts around the traffic model and the trends, in logs."""
        counts = len(self.data.modelled_counts)
        variances = self.processes.parts[0].variances
        local = {name: kernel for name, kernel in self.data.link_kernels.at_sites.items() if name not in LINEAR}
        total = sum(variances[name] * float(kernel.trace()) for name, kernel in local.items())
        return (total / counts) ** 0.5 if counts else self.data.network.constants.sensor_sd

    @property
    def step_size(self) -> float:
        """How far the step would move the counts, or without any the times, beside the misfit."""
        moves = self.linear.at_readings(self.step_of_state)[: len(self.data.modelled_counts) or None]
        return float(np.sqrt((moves**2).sum() / max(moves.size, 1))) / self.misfit

    @cached_property
    def scale(self) -> np.ndarray:
        """[link]: the vehicles of a unit change in its log, in the mean period."""
        return (self.state.total_flow + self.data.counts.floor).mean(axis=1)

    def draw(self, rng: np.random.Generator, count: int, part: int = 0) -> Effects:
        """Errors of the effects, [item, draw]: draws of the prior, less what the sensors would have found of them."""
        process = self.processes.parts[part]
        effects = {
            name: process.variances[name] ** 0.5 * rng.standard_normal((size, count))
            for name, size in self.linear.sizes.items()
            if name in process.variances
        }
        misfit = self._misfit_roots[part] @ rng.standard_normal((len(process.noise), count))
        weights = process.precision @ (self.linear.at_readings(effects) + misfit)
        found = self.linear.transposed(weights, process.variances)
        return {name: effect - found[name] for name, effect in effects.items()}

    @cached_property
    def _misfit_roots(self) -> list[np.ndarray]:
        """By part, the Cholesky factor of the readings' covariance if the effects were known."""
        return [np.linalg.cholesky(part.covariance(self.data.misfit_kernels)) for part in self.processes.parts]

    def errors(self, rng: np.random.Generator, count: int, part: int = 0) -> tuple[LinkField, np.ndarray]:
        """The links' departures, and draws of what the effects add to the error of each log flow, [link, draw]."""
        on_links = []
        at_readings = []
        for _ in range(count // DRAWS_AT_ONCE):
            effects = self.draw(rng, DRAWS_AT_ONCE, part)
            on_links.append(self.linear.on_links(effects))
            at_readings.append(self.linear.at_readings(effects))
        process = self.processes.parts[part]
        precision = process.precision_of(self.data.misfit_kernels)
        field = LinkField.of(process, self.data.link_kernels, precision, np.hstack(at_readings))
        return field, np.hstack(on_links) / self.scale[:, None] - field.absorbed

    @property
    def part_weights(self) -> np.ndarray:
        """[part, period]: on each part's errors. Where only days are counted, a small period's share is less sure."""
        study = self.data.study
        weights = np.ones((len(self.processes.parts), len(study.periods)))
        if study.spans and len(weights) > 1 and self.data.counts.sites.daily.all():
            weights[1] = (1 - study.period_shares) / (1 - study.period_shares).mean()
        return weights

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each link's expected flow, [link, period], which need not conserve vehicles; and its log's variance."""
        rng = np.random.default_rng(self.data.spec.seed)
        floor = self.data.counts.floor
        logs = np.log(self.data.expected(replace(self.state, flow=self.state.loaded_flows())) + floor)
        for period in range(logs.shape[1]):  # one at a time, since each takes a number for every path
            step = {name: effect[:, [period % effect.shape[1]]] for name, effect in self.step.items()}
            logs[:, period] += self.linear.on_links(step)[:, 0] / self.scale
        variance = np.zeros(logs.shape)
        for part, weight in enumerate(self.part_weights):
            field, errors = self.errors(rng, DRAWS, part)
            logs += field.mean
            variance += np.outer(field.variance + (errors**2).mean(axis=1), weight**2)
        variance *= self.processes.conformal_factor(len(self.data.modelled_counts)) ** 2
        return np.maximum(np.exp(logs) - floor, 0), variance


def _processes(
    data: TrainingData,
    state: ModelState,
    effects: Effects,
    linear: LinearisedModel,
    kernels: Kernels,
    starts: Sequence[Start],
) -> PeriodProcesses:
    counts = data.modelled_counts
    times = data.congested_times
    residual = np.vstack([counts.residual(data.expected(state)), times.residual(state.travel_times())])
    if effects:  # the regression is of what the readings say of the prior, and not of this state
        residual += linear.at_readings(effects)
    return PeriodProcesses.fit([counts, times], residual, kernels, data.spec, data.network.constants, starts)


def gauss_newton(data: TrainingData, costs: list[float], progress: Progress) -> FlowPosterior:
    """Steps from the assignment, until one is small. Each state's cost is appended to `costs`."""
    posterior = FlowPosterior.around(data, data.assignment, {})
    costs.append(posterior.processes.cost)
    for number in range(min(data.spec.max_iterations, MAX_STEPS)):
        progress.toward(0.5, 0.4)
        # Later steps are shorter, since sharp route choice can make full ones swing for ever.
        length = 2 / max(number, 2)
        step = {
            name: length * effect.clip(-LONGEST_STEP, LONGEST_STEP) for name, effect in posterior.step_of_state.items()
        }
        effects = {name: posterior.effects.get(name, 0) + effect for name, effect in step.items()}
        state = data.network.prior.moved(posterior.state, step)
        if state.routes.adapts:
            state = state.regrown()
        state = state.at_equilibrium(WORKING_GAP, state.flow)
        is_last = posterior.step_size < SETTLED
        if is_last:
            posterior = posterior.moved_to(state, effects)
        else:
            starts = posterior.processes.starts
            del posterior  # it holds the largest arrays of a fit
            posterior = FlowPosterior.around(data, state, effects, starts)
        costs.append(posterior.processes.cost)
        if is_last:
            break
    return posterior
