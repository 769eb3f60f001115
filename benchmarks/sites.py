"""From 20 counters, 30 more: at the suggested sites, on the busiest roads, or at random."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import public_study, report, truth_file
from whole_run import folder_of

import mate

FIRST, ADDED, STARTS, NOISE = 20, 30, 6, 0.05


def simulated(folder: Path, rng: np.random.Generator) -> tuple[mate.Study, pd.Series]:
    """A study with a count on every road, and the true flows of those roads."""
    truth = pd.read_csv(truth_file(folder), dtype={"link_id": str}).query("road")
    counts = truth[["link_id"]].assign(period="8", flow=(truth.flow * rng.lognormal(0, NOISE, len(truth))).round())
    return mate.read_study(folder, observations=counts), truth.flow


def real(folder: Path, rng: np.random.Generator) -> tuple[mate.Study, pd.Series]:
    """A study with two thirds of its stations, and the counts of the other third."""
    study = mate.read_study(folder)
    counts = study.observations[~study.observations.flow_sensor.str.startswith("ext-")]
    hidden = counts.flow_sensor.isin(rng.permutation(counts.flow_sensor.unique())[::3])
    return replace(study, observations=counts[~hidden].reset_index(drop=True)), counts[hidden].set_index("link").flow


def one_start(study: mate.Study, truth: pd.Series, rng: np.random.Generator) -> dict[str, float]:
    """The WAPE after each choice among the study's counted links."""
    ids = study.links.link_id
    others = rng.permutation(ids[study.observed_links("flow")].unique())[FIRST:]
    fit = mate.fit(study.without(others), progress=False)
    sites = fit.suggest_sensors(ADDED, others)
    busiest = fit.estimates.groupby("link_id").flow.sum()[others].nlargest(ADDED).index
    choices = {"random": others[:ADDED], "busiest": busiest, "suggested": sites.link_id}
    fits = {name: mate.fit(study.without(set(others) - set(new)), progress=False) for name, new in choices.items()}
    errors = {name: (one.estimates.flow - truth).abs().sum() for name, one in {"before": fit, **fits}.items()}
    return {name: 100 * error / truth.sum() for name, error in errors.items()} | {
        "expected gain": sites.total_gain.max()
    }


def measure(folder: Path, kind: Callable) -> dict[str, float]:
    starts = map(np.random.default_rng, range(100, 100 + STARTS))
    return pd.DataFrame([one_start(*kind(folder, rng), rng) for rng in starts]).mean().to_dict()


if __name__ == "__main__":
    warnings.simplefilter("ignore", mate.MateWarning)
    studies = {name: (folder_of(name), simulated) for name in ("anaheim", "chicago-sketch", "town")}
    studies |= {name: (public_study(name), real) for name in ("roanoke", "cleveland", "vestfold")}
    report("sites", {name: measure(folder, kind) for name, (folder, kind) in studies.items() if folder})
