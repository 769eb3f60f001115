"""The posterior of the links' travel times: those of the traffic model, times a Gaussian process."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mate.estimators.link_kernels import LinkKernels, period_patterns
from mate.estimators.processes import LinkField, PeriodProcesses
from mate.estimators.training_data import TrainingData
from mate.model.state import ModelState


class TimePosterior(NamedTuple):
    time: np.ndarray  # [link, period]
    variance: np.ndarray  # of its log, likewise
    processes: PeriodProcesses
    kernels: LinkKernels

    @classmethod
    def of(cls, data: TrainingData, state: ModelState, by_flow: np.ndarray) -> "TimePosterior":
        """`by_flow` is the variance that each link's log time has from the error of its flow."""
        times = data.times
        constants = replace(data.network.constants, fault_odds=data.network.constants.odd_time_odds)
        model = state.travel_times()
        kernels = _kernels(data, state, model)
        residual = kernels.readings.residual(model)
        processes = PeriodProcesses.fit([kernels.readings], residual, kernels.at_sites, data.spec, constants)
        fields = [LinkField.of(part, kernels, part.precision) for part in processes.parts]
        logs = np.log(model + times.floor) + sum(field.mean for field in fields)
        variance = processes.conformal_factor(len(residual)) ** 2 * sum(field.variance for field in fields) + by_flow
        variance = np.tile((variance * kernels.roads.is_road)[:, None], model.shape[1])

        # An odd time is more often its road's own than its sensor's. So it holds there, though it tells of no other.
        links = times.sites.first_links
        unexplained = variance[links, 0]
        unexplained[data.modelled(times)] = processes.parts[0].doubt
        gain = unexplained[:, None] / (unexplained[:, None] + times.noise + 1e-12)
        logs[links] += np.nan_to_num(gain * (np.log(times.mean + times.site_floor) - logs[links]))
        variance[links] = np.fmin(variance[links], times.noise)
        return cls(np.maximum(np.exp(logs) - times.floor, 0), variance, processes, kernels)

    def covariance(self, links: np.ndarray) -> np.ndarray:
        """Of some links' log times, if their flows were known."""
        return self.processes.covariance(self.kernels, links)


def _kernels(data: TrainingData, state: ModelState, model: np.ndarray) -> LinkKernels:
    """Times may move toward free flow, and toward the usual speed of their class."""
    roads = data.network.roads
    floor = data.times.floor[:, 0]
    free_flow = state.free_flow[:, 0] + floor
    delay = np.log((model + data.times.floor) / free_flow[:, None])
    pace = np.log(free_flow / (roads.typical_time + floor))
    usual_time = np.median(free_flow[roads.is_road]) if roads.is_road.any() else 1.0
    shortness = usual_time / (free_flow + usual_time)  # a wait at a junction is a larger part of a short link's time
    flow = state.total_flow.mean(axis=1)
    load = flow / (flow + np.mean([congestion.capacity for congestion in state.congestions], axis=0))
    traits = np.column_stack([shortness, load])
    guides = np.column_stack([delay.mean(axis=1), period_patterns(delay), pace - roads.class_means(pace), traits / 2])
    times = data.times.only(data.modelled(data.times))
    return LinkKernels(roads, times, model, guides, traits, np.sqrt(2 * shortness), data.spec.correction)
