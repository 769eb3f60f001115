"""The data and tables of section 6 and appendix D."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mate.errors import MateError
from mate.estimators.result import Result
from mate.model.parameters import paper_reference
from mate.paper.benchmarks import KRIGING, from_one_sample, link_places
from mate.paper.frozen import SUFFIX, open_study
from mate.paper.tables import coefficients
from mate.routes.demand import origin_features, regress_generation
from mate.spec import Spec
from mate.study import SOURCES, Study
from mate.study.samples import Samples
from mate.study.sensors import sensor_groups
from mate.study.tables import as_matrix
from mate.validation.folds import sensor_folds

TIME_DEVIATION = "travel_time_sd"


def prepare(folder: Path, hours: str) -> None:
    """Download the data, and write its studies into `folder`."""
    from mate.io import fresno  # no stage that trains may depend on it

    fresno.prepare(folder, hours)


def read(data: str, name: str, frozen: bool) -> Study:
    """A study in the folder `data`, such as "paper-2019", or its frozen copy there."""
    return open_study(Path(data, name + SUFFIX * frozen))


def fresno_spec(epochs: int, seed: int) -> Spec:
    """Section 6.2. The starts and signs of the coefficients are in the study's utility.csv."""
    return Spec.paper(epochs=epochs, seed=seed, kernel_floor=0.1, round_gradients=True)


def sensor_per_link(study: Study) -> Study:
    """For the paper's folds, which split links. They leak, since several links carry one sensor's readings."""
    table = study.observations
    link = study.links.link_id.take(table.link).set_axis(table.index)
    sensors = {"flow_sensor": "count-" + link, "travel_time_sensor": "probe-" + link}
    return replace(study, observations=table.assign(**sensors))


def shared_sensors(study: Study, folds: int, seed: int) -> pd.Series:
    """By source, the percentage of the links held out in the paper's folds whose real sensor is also trained on."""
    groups, held_out, shares = sensor_groups(study), sensor_folds(sensor_per_link(study), folds, seed), {}
    for source, group in groups.items():
        leaked = [np.isin(group[fold[source]], np.delete(group, fold[source])) for fold in held_out]
        shares[source] = 100 * np.concatenate(leaked).mean()
    return pd.Series(shares)


def without_time_deviation(study: Study) -> Study:
    """The feature `travel_time_sd` is computed from each link's own times, so it would tell of held-out ones."""
    return replace(
        study,
        observations=study.observations.drop(columns=TIME_DEVIATION, errors="ignore"),
        sample_features=tuple(name for name in study.sample_features if name != TIME_DEVIATION),
        utility=study.utility[study.utility.feature != TIME_DEVIATION].reset_index(drop=True),
    )


def coverage(study: Study) -> pd.Series:
    """The samples, each source's observations, and the percentage of links that a sample observes."""
    observed = Samples.of(study).observed
    numbers: dict[str, float] = {"periods": len(study.periods), "samples": len(observed["flow"])}
    numbers["connector_share"] = 100 * study.links.connector.mean()
    for source, values in observed.items():
        numbers[f"{source}_observations"] = np.isfinite(values).sum()
        numbers[f"{source}_coverage"] = 100 * np.isfinite(values).mean()
    return pd.Series(numbers)


def generation_regression(fit: Result, nodes: pd.DataFrame | None = None) -> pd.DataFrame:
    """By period and node feature: kappa, in trips per standard deviation, and its p-value.

    `nodes` gives the same nodes other features.
    """
    study, routes = fit.study if nodes is None else replace(fit.study, nodes=nodes), fit.state.routes
    generated = routes.by_origin(paper_reference(study, routes))
    kappa, p_values = regress_generation(origin_features(study, routes), generated)
    index = pd.MultiIndex.from_product([study.periods, study.node_features], names=["period", "feature"])
    return pd.DataFrame({"kappa": kappa.T.ravel(), "p_value": p_values.T.ravel()}, index)


def hourly_estimates(fit: Result) -> pd.DataFrame:
    """By period: route choice coefficients, kappa, trips, and the mean observed flow."""
    kappa = generation_regression(fit).kappa.unstack().add_prefix("kappa_")
    trips = fit.demand.groupby("period").volume.agg(total_trips="sum", mean_trips="mean", sd_trips="std")
    counted = fit.study.observations.groupby("period").flow.mean().rename("mean_observed_flow")
    return coefficients({"": fit}).droplevel(0).join([kappa, trips, counted])


def snapshot_ratios(fit: Result, date: str, period: str) -> dict[str, pd.DataFrame]:
    """Flow over capacity, and speed over free-flow speed: observed in one sample, kriged from it, and fitted."""
    study, links = fit.study, fit.study.links
    table = study.observations.query("date == @date and period == @period")
    if table.empty:
        raise MateError(f"There are no observations on {date} at hour {period}. Choose a sample of the study.")
    sample, column = Samples.of(replace(study, observations=table, periods=(period,))), study.periods.index(period)
    roads, ratios = ~links.connector, {}
    for source in SOURCES:
        (observed,) = sample.observed[source]
        with threadpool_limits(1):
            kriged = from_one_sample(observed, sample.case_features[0], link_places(study))[KRIGING]
        fitted = as_matrix(study, fit.estimates[source])[:, column]
        values = pd.DataFrame({"Observed": observed, "Regression kriging": kriged, "MaTE": fitted})
        ratio = values.div(links.capacity, axis=0) if source == "flow" else values.rdiv(links.free_flow_time, axis=0)
        ratios[source] = ratio.where(roads, axis=0).replace(np.inf, np.nan)
    return ratios


def unobserved_spread(ratios: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The median and standard deviation of each method's ratios, over the roads without an observation."""
    unseen = {source: table[table.Observed.isna()].drop(columns="Observed") for source, table in ratios.items()}
    return pd.concat({source: table.agg(["median", "std"]).T for source, table in unseen.items()})
