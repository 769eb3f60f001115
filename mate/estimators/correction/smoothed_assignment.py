"""The assignment, drawn toward what roads of each kind usually carry, and then toward the counts.

An assignment sends a zone's trips down one street and none down the next. Roads are built for their traffic, so their
class and size even out that noise, and it takes no count to do so.
"""

import numpy as np
from sklearn.linear_model import Ridge

from mate.estimators.correction.gaussian_process import Likeness, standardised
from mate.estimators.correction.neighbours import Neighbours
from mate.estimators.log_readings import LogReadings
from mate.estimators.variance_components import fit_variance_components
from mate.model.state import ModelState
from mate.study import Study

SHRINKAGE = 0.5
FLOOR_SHARE = 0.4  # of the mean count; so high that the noise on quiet roads does not set the slopes for busy ones
USUAL_VARIANCE = 0.1**2
# Relative to the other kernels' variance. Chosen from the counts, these would fit quiet roads and spoil busy ones.
RELATIVE_VARIANCE = {"constant": 4.0}
LINK_NOISE = 0.1


def smoothed_assignment(assignment: ModelState, neighbours: Neighbours, logs: LogReadings) -> np.ndarray:
    """Flows, [link, period]; on a counted link, without its sensor."""
    links, flows = logs.links, assignment.flow
    counts, flow = logs.from_log(logs.value), flows.mean(axis=1)
    floor = max(FLOOR_SHARE * np.nanmean(counts), logs.floor)
    # Each period's flow over the mean of the periods; on a quiet road, about that of the whole network.
    profile = (flows + floor * flows.sum(axis=0) / flow.sum()) / (flow[:, None] + floor)
    counted = np.log(
        np.nansum(counts, axis=1) / (profile[links].sum(axis=1, where=np.isfinite(counts)) + 1e-12) + floor
    )

    roads, assigned = ~assignment.study.links.connector.to_numpy(), np.log(flow + floor)
    design = _road_design(assignment.study, neighbours, roads)
    usual = np.where(roads, Ridge().fit(design[roads], assigned[roads]).predict(design), assigned)
    expected = assigned + SHRINKAGE * (usual - assigned)
    likeness = Likeness(neighbours, np.column_stack([design, assigned - usual, usual - usual[links].mean()]), links)

    # Two links err alike as far as the same vehicles use both.
    paths, _ = assignment.mean_loading().listed()
    routes, path_flow, on_counted = paths.routes, paths.path_flow, paths.routes.incidence(links)
    per_vehicle = np.sqrt(floor / FLOOR_SHARE) / (flow + floor)
    covariance = ((on_counted.T * path_flow) @ on_counted).toarray() * np.outer(per_vehicle[links], per_vehicle[links])
    variances = {}
    for name, kernel in likeness.kernels(links):
        variances[name] = RELATIVE_VARIANCE.get(name, 1.0)
        covariance += variances[name] * kernel
    quietness = np.sqrt(floor / FLOOR_SHARE / (flow[links] + floor))
    covariance += (logs.sensor[:, None] == logs.sensor) * (1 + np.outer(quietness, quietness))
    kernels, scale = {"all": covariance + LINK_NOISE * np.eye(len(links))}, {"all": USUAL_VARIANCE}
    residual = counted - expected[links]
    fitted = fit_variance_components(residual[:, None], kernels, np.zeros(len(links)), logs.sensor, scale, scale, True)

    weights = fitted.variances["all"] * fitted.precision @ residual
    shared = per_vehicle * routes.onto_links(path_flow * (on_counted @ (per_vehicle[links] * weights)))
    estimate = expected + shared + likeness.on_every_link(variances, weights)
    estimate[links] = counted - fitted.held_out_error[:, 0]
    return np.maximum(np.exp(estimate) - floor, 0)[:, None] * profile


def _road_design(study: Study, neighbours: Neighbours, roads: np.ndarray) -> np.ndarray:
    """[link, term]: the class, and the size, speed and features, of which each counts for less than a class."""
    links, attributes = study.links, neighbours.attributes
    sizes = np.column_stack([attributes.scale["flow"], links.lanes, attributes.time_at_median_speed])
    sizes[:, 2] /= attributes.scale["travel_time"]
    numbers = np.column_stack([np.log(np.maximum(sizes, 0.05)), links[list(study.link_features)]]).astype(float)
    return np.column_stack([attributes.classes, standardised(np.nan_to_num(numbers), np.flatnonzero(roads)) / 8**0.5])
