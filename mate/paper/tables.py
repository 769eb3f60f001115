"""Tables of what the paper's models learn. Each function takes fits by name."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee, shortest_path

from mate.errors import MateError
from mate.estimators.result import Result
from mate.model.parameters import initial_parameters
from mate.paper.runs import Run
from mate.routes.find import find_routes
from mate.routes.incidence import adjacency
from mate.spec import group_of
from mate.study import SOURCES, Study
from mate.study.tables import as_matrix

PARTS = {
    "link flows": ("flow",),
    "utility": ("theta", "link_effect"),
    "generation": ("delta",),
    "O-D": ("omega", "od"),
    "performance": ("alpha", "beta", "polynomial", "kernel", "curve"),
}
MOST_CURVES = 100


def parameter_counts(runs: Mapping[str, Run]) -> pd.DataFrame:
    """The learned parameters of each model. Kappa is fixed before training, and not counted."""
    rows = {}
    for name, run in runs.items():
        parameters = initial_parameters(run.study, find_routes(run.study, run.spec), run.spec)
        sizes: Counter[str] = Counter()
        for parameter, initial in parameters.items():
            group = group_of(parameter, run.spec)
            sizes[group] += initial.value.size * (parameter in run.spec.learn or group in run.spec.learn)
        rows[name] = {part: sum(sizes[group] for group in groups) for part, groups in PARTS.items()}
    table = pd.DataFrame(rows).T
    return table.assign(total=table.sum(axis=1))


def histories(fits: Mapping[str, Result]) -> dict[str, pd.DataFrame]:
    return {name: fit.history for name, fit in fits.items()}


def observed_and_estimated(fits: Mapping[str, Result]) -> pd.DataFrame:
    """Each observation beside the estimate for its link and period."""
    parts = []
    for source in SOURCES:
        for name, fit in fits.items():
            table = fit.study.observations
            estimated = as_matrix(fit.study, fit.estimates[source])[table.link, fit.study.period_numbers]
            parts.append(
                table[["period"]].assign(source=source, model=name, observed=table[source], estimated=estimated)
            )
    return pd.concat(parts, ignore_index=True).dropna()


def r_squared(table: pd.DataFrame, against: str = "observed") -> pd.DataFrame:
    """The squared correlation with `estimated`, by model, in columns such as `flow_r2`."""
    groups = table.groupby(["model", "source"], sort=False)
    return groups.apply(lambda rows: rows[against].corr(rows.estimated) ** 2).unstack().add_suffix("_r2")


def goodness_of_fit(fits: Mapping[str, Result]) -> pd.DataFrame:
    last = pd.DataFrame({name: fit.history.iloc[-1] for name, fit in fits.items()}).T.astype({"epoch": int})
    return last.join(r_squared(observed_and_estimated(fits)))


def coefficients(fits: Mapping[str, Result]) -> pd.DataFrame:
    """By model and period, with the reliability ratio: the coefficient of a time's deviation over that of time."""
    table = pd.concat({name: fit.coefficients.T for name, fit in fits.items()}, names=["model"])
    ratio = table.travel_time_sd / table.travel_time.where(table.travel_time != 0)
    return table.assign(reliability_ratio=ratio).rename_axis(columns=None)


def true_and_estimated_trips(fits: Mapping[str, Result], truth: Study) -> pd.DataFrame:
    true = truth.demand.rename(columns={"volume": "true"})
    parts = [true.merge(fit.demand).assign(model=name, source="volume") for name, fit in fits.items()]
    return pd.concat(parts, ignore_index=True).rename(columns={"volume": "estimated"})


def od_matrices(trips: pd.DataFrame, zones: pd.Index) -> dict[str, pd.DataFrame]:
    """From `true_and_estimated_trips`: for each period, the true matrix and each model's."""
    matrices = {}
    for (period, model), rows in trips.groupby(["period", "model"]):
        for title, column in ((f"Truth\n{period}", "true"), (f"{model}\n{period}", "estimated")):
            matrix = rows.pivot(index="o_zone_id", columns="d_zone_id", values=column)
            matrices[title] = matrix.reindex(index=zones.rename("Origin"), columns=zones.rename("Destination"))
    return matrices


def performance_curves(fits: Mapping[str, Result], reference: str, up_to: float) -> pd.DataFrame:
    """Time over free-flow time, when every road is equally saturated. `reference` names the study's own BPR."""
    links = next(iter(fits.values())).study.links
    roads = links[~links.connector & (links.free_flow_time > 0)]
    roads, parts = roads.iloc[:: -(-len(roads) // MOST_CURVES)], []
    for saturation in np.linspace(0, up_to, 31):
        flow = saturation * links.capacity.where(~links.connector, 0).to_numpy()
        slowdowns = {reference: 1 + roads.bpr_alpha * saturation**roads.bpr_beta}
        for name, fit in fits.items():
            slowdowns[name] = fit.state.congestions[0].time(flow)[roads.index] / roads.free_flow_time
        parts += [roads[["link_id"]].assign(model=m, saturation=saturation, slowdown=s) for m, s in slowdowns.items()]
    return pd.concat(parts, ignore_index=True)


def _kernel_cells(fit: Result) -> pd.DataFrame:
    """W's `weight` for each road `delayed` and adjacent link `loaded`. A shared W is a multiple of the identity."""
    if fit.state.kernel is None:
        raise MateError("This fit has no kernel. Fit Spec.paper(), whose function is the neural one.")
    delayed, loaded = adjacency(fit.study)
    weight = fit.state.kernel[:, 0]
    cells = pd.DataFrame({"delayed": delayed, "loaded": loaded, "diagonal": delayed == loaded})
    cells["weight"] = weight if len(weight) > 1 else weight * cells.diagonal
    return cells[~fit.study.links.connector.to_numpy()[delayed]]


def kernel(fit: Result, links: int = 76) -> pd.DataFrame:
    """W among the roads around the largest junction, neighbours side by side; missing where links are not adjacent."""
    cells = _kernel_cells(fit)
    cells = cells[cells.loaded.isin(cells.delayed)]
    graph = sparse.csr_array((np.ones(len(cells)), (cells.delayed, cells.loaded)))
    steps = shortest_path(graph, unweighted=True, indices=graph.sum(axis=1).argmax())
    near = np.sort(cells.delayed.unique()[np.argsort(steps[cells.delayed.unique()], kind="stable")[:links]])
    roads = fit.study.links.link_id.iloc[near[reverse_cuthill_mckee(graph[near][:, near], symmetric_mode=True)]]
    matrix = cells.pivot(index="delayed", columns="loaded", values="weight").loc[roads.index, roads.index]
    return matrix.set_axis(pd.Index(roads, name="Link delayed")).set_axis(pd.Index(roads, name="Link loaded"), axis=1)


def kernel_delays(fits: Mapping[str, Result], links: int = 76) -> dict[str, pd.DataFrame]:
    """W times the polynomial at capacity. Only the product is identified, so only it compares between fits."""
    return {name: kernel(fit, links) * fit.state.curve_parameters["polynomial"].sum() for name, fit in fits.items()}


def shared_parameters(fit: Result) -> pd.Series:
    """The performance function and the link effects in a few numbers. W is averaged over the rows of roads."""
    values = fit.state.curve_parameters
    effects = fit.state.link_effect
    if fit.state.kernel is None:
        numbers = {f"mean_{name}": values[name].mean() for name in fit.spec.curve.parameters}
    else:
        cells = _kernel_cells(fit)
        others = cells.weight[~cells.diagonal]
        numbers = {f"polynomial_{power}": value for power, value in enumerate(values["polynomial"][:, 0], 1)}
        numbers["kernel_diagonal"] = cells.weight[cells.diagonal].mean()
        numbers["kernel_off_diagonal"] = others.mean()
        numbers["off_diagonal_percent_zero"] = 100 * (others == 0).mean()
    return pd.Series(numbers | {"link_effect_mean": effects.mean(), "link_effect_sd": effects.std()})


def all_shared_parameters(fits: Mapping[str, Result]) -> pd.DataFrame:
    return pd.DataFrame({name: shared_parameters(fit) for name, fit in fits.items()}).T
