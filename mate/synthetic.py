"""Simulated studies, whose truth is known."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mate.errors import MateError
from mate.io.folder import read_study
from mate.model.state import ModelState
from mate.routes.demand import reference_demand
from mate.routes.find import find_routes
from mate.spec import Spec
from mate.study import SOURCES, Study
from mate.study.tables import by_period

TRUE_THETA = {"travel_time": -1.0, "travel_time_sd": -1.3, "intersections": -3.0}
PEAK, OFF_PEAK = "peak", "off-peak"


@dataclass(frozen=True, eq=False)
class Simulation:
    """The tables of a study folder, and the truth behind them."""

    tables: dict[str, pd.DataFrame]
    true_links: pd.DataFrame  # link_id, period, flow, travel_time
    true_demand: pd.DataFrame  # o_zone_id, d_zone_id, period, volume

    def study(self, name: str = "simulated", **replaced: pd.DataFrame | None) -> Study:
        tables = {key: table for key, table in (self.tables | replaced).items() if table is not None}
        return replace(read_study(**tables), name=name)


def sioux_falls_folder() -> Path:
    """Inside the package when installed from a wheel, else in the checkout."""
    package = Path(__file__).parent
    installed = package / "data" / "sioux-falls"
    return installed if installed.is_dir() else package.parent / "data" / "sioux-falls"


def example(name: str = "sioux-falls") -> Study:
    """Make a study to try MaTE on, with no files of your own.

    Parameters
    ----------
    name
        Only `"sioux-falls"`: the Sioux Falls network, the trips that leave each zone, and simulated counts and travel
        times on every link, for 200 peak and 100 off-peak hours. These are the data of the paper's section 5.2.

    Returns
    -------
    Study
        The same study on every call.

    Examples
    --------
    >>> mate.example("sioux-falls")
    Study 'sioux-falls': 76 links (76 counted, 76 timed), 24 zones, periods off-peak, peak
    """
    if name != "sioux-falls":
        raise MateError(f"There is no example {name!r}. Use 'sioux-falls'.")
    return simulate_sioux_falls().study(name)


def simulate_sioux_falls(
    seed: int = 0,
    peak_samples: int = 200,
    off_peak_samples: int = 100,
    off_peak_scale: float = 0.8,
    noise: float = 0.05,
    demand_noise: float = 0.1,
) -> Simulation:
    """Section 5.2: noisy samples of the equilibrium on three paths a pair, and zone totals of a noisy matrix."""
    rng = np.random.default_rng(seed)
    folder = sioux_falls_folder()
    files = {"links": "link", "nodes": "node", "config": "config", "demand": "demand"}
    tables = {key: pd.read_csv(folder / f"{file}.csv") for key, file in files.items()}
    for feature in list(TRUE_THETA)[1:]:
        tables["links"][feature] = rng.random(len(tables["links"])).round(6)
    matrix = tables.pop("demand")
    scales = {PEAK: 1.0, OFF_PEAK: off_peak_scale}
    demand = pd.concat(matrix.assign(period=period, volume=matrix.volume * scale) for period, scale in scales.items())
    demand = demand[demand.volume > 0].reset_index(drop=True)
    truth = true_state(read_study(**tables, demand=demand), Spec.paper(), list(TRUE_THETA.values()))
    true_links = equilibrium_links(truth)

    spread = demand_noise * demand.groupby("period").volume.transform("mean")
    noisy = demand.assign(trips=(demand.volume + rng.normal(0, spread)).clip(lower=0))
    generation = noisy.groupby(["o_zone_id", "period"], as_index=False).trips.sum().round(3)
    observations = []
    for period, days in {PEAK: peak_samples, OFF_PEAK: off_peak_samples}.items():
        rows = repeat_daily(true_links[true_links.period == period], days)
        for source in SOURCES:
            errors = rng.normal(0, noise * rows[source].mean(), len(rows))
            rows[source] = (rows[source] + errors).clip(lower=rows[source] / 2).round(4)
        observations.append(rows)
    tables |= {
        "generation": generation.rename(columns={"o_zone_id": "zone_id"}),
        "observations": pd.concat(observations, ignore_index=True),
        "paths": path_table(truth),
        "utility": pd.DataFrame({"feature": list(TRUE_THETA), "coefficient": -1.0, "sign": "negative"}),
    }
    return Simulation(tables, true_links, demand)


def true_state(study: Study, spec: Spec, theta: list[float]) -> ModelState:
    """Travellers with these coefficients, making the study's trips on its own BPR curves or the one in `spec`."""
    routes = find_routes(study, spec)
    trips = reference_demand(study, routes.origin_zone, routes.destination_zone)
    return ModelState.before_fitting(study, routes, trips, np.array(theta, float), spec.reference_curve)


def equilibrium_links(state: ModelState, tolerance: float = 1e-9) -> pd.DataFrame:
    state = state.at_equilibrium(tolerance)
    columns = {"flow": state.flow, "travel_time": state.travel_times()}
    return by_period(state.study, state.study.links[["link_id"]], columns)


def repeat_daily(rows: pd.DataFrame, days: int) -> pd.DataFrame:
    dates = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=days).strftime("%Y-%m-%d")})
    return dates.merge(rows, how="cross")


def path_table(state: ModelState) -> pd.DataFrame:
    routes = state.listed_routes
    sequences = np.split(state.study.links.link_id.to_numpy()[routes.links], routes.starts[1:-1])
    ends = routes.zone_ids(state.study).take(routes.pair).reset_index(drop=True)
    return ends.assign(link_sequence=[";".join(sequence) for sequence in sequences])
