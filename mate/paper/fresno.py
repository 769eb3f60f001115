"""The data and tables of section 6 and appendix D."""

from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mate.api import Fit
from mate.errors import MateError
from mate.io import fresno
from mate.model.parameters import paper_reference
from mate.paper.tables import coefficients
from mate.routes.demand import origin_features, regress_generation
from mate.spec import Spec
from mate.study import SOURCES, Study
from mate.study.attributes import RoadAttributes
from mate.study.samples import Samples
from mate.study.sensors import readings
from mate.study.tables import as_matrix
from mate.validation.baselines import baseline_estimates

prepare = fresno.prepare  # released under this name too


def fresno_spec(epochs: int, seed: int) -> Spec:
    """Section 6.2. The starts and signs of the coefficients are in the study's utility.csv."""
    return Spec.paper(epochs=epochs, seed=seed, kernel_floor=0.1)


def coverage(study: Study) -> pd.Series:
    """The samples, each source's observations, and the percentage of links that a sample observes."""
    observed = Samples.of(study).observed
    numbers: dict[str, float] = {"periods": len(study.periods), "samples": len(observed["flow"])}
    numbers["connector_share"] = 100 * study.links.connector.mean()
    for source, values in observed.items():
        numbers[f"{source}_observations"] = np.isfinite(values).sum()
        numbers[f"{source}_coverage"] = 100 * np.isfinite(values).mean()
    return pd.Series(numbers)


def generation_regression(fit: Fit) -> pd.DataFrame:
    """By period and node feature: kappa, in trips per standard deviation, and its p-value."""
    study, routes = fit.study, fit._state.routes
    generated = routes.by_origin(paper_reference(study, routes))
    kappa, p_values = regress_generation(origin_features(study, routes), generated)
    index = pd.MultiIndex.from_product([study.periods, study.node_features], names=["period", "feature"])
    return pd.DataFrame({"kappa": kappa.T.ravel(), "p_value": p_values.T.ravel()}, index)


def hourly_estimates(fit: Fit) -> pd.DataFrame:
    """By period: route choice coefficients, kappa, trips, and the mean observed flow."""
    kappa = generation_regression(fit).kappa.unstack().add_prefix("kappa_")
    trips = fit.demand.groupby("period").volume.agg(total_trips="sum", mean_trips="mean", sd_trips="std")
    counted = fit.study.observations.groupby("period").flow.mean().rename("mean_observed_flow")
    return coefficients({"": fit}).droplevel(0).join([kappa, trips, counted])


def snapshot_ratios(fit: Fit, date: str, period: str) -> dict[str, pd.DataFrame]:
    """Flow over capacity, and speed over free-flow speed: observed in one sample, kriged from it, and fitted."""
    study, links = fit.study, fit.study.links
    table = study.observations.query("date == @date and period == @period")
    if table.empty:
        raise MateError(f"There are no observations on {date} at hour {period}. Choose a sample of the study.")
    sample, column = readings(replace(study, observations=table)), study.periods.index(period)
    roads, ratios = ~links.connector, {}
    for source in SOURCES:
        seen = sample[source]
        with threadpool_limits(1):
            baselines = baseline_estimates(source, seen, RoadAttributes.of(study), links.index.to_numpy(), seed=0)
        values = pd.DataFrame(
            {
                "Observed": pd.Series(seen.mean[:, column], seen.links).reindex(links.index),
                "Regression kriging": baselines["regression kriging"][:, column],
                "MaTE": as_matrix(study, fit.estimates[source])[:, column],
            }
        )
        ratio = values.div(links.capacity, axis=0) if source == "flow" else values.rdiv(links.free_flow_time, axis=0)
        ratios[source] = ratio.where(roads, axis=0).replace(np.inf, np.nan)
    return ratios


def unobserved_spread(ratios: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The median and standard deviation of each method's ratios, over the roads without an observation."""
    unseen = {source: table[table.Observed.isna()].drop(columns="Observed") for source, table in ratios.items()}
    return pd.concat({source: table.agg(["median", "std"]).T for source, table in unseen.items()})
