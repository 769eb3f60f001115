"""What a modeller would get without MaTE."""

from collections.abc import Callable

import numpy as np
from pykrige.ok import OrdinaryKriging
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.preprocessing import scale as standardise

from mate.study.attributes import RoadAttributes
from mate.study.sensors import Readings

MAX_KRIGED = 1500  # sensors; ordinary kriging is cubic in their number
MIN_KRIGED = 8


def baseline_estimates(
    source: str, training: Readings, attributes: RoadAttributes, links: np.ndarray, seed: int
) -> dict[str, np.ndarray]:
    """By method, estimates for `links`, [link, period]."""
    periods = training.mean.shape[1]
    row, period = np.nonzero(np.isfinite(training.mean))
    link, value, scale = training.links[row], training.mean[row, period], attributes.scale[source]
    # Times are learned as multiples of the free-flow time, which makes every learner far stronger.
    unit = scale if source == "travel_time" else np.ones_like(scale)
    target = value / unit[link]

    def design(table: np.ndarray, link: np.ndarray, period: np.ndarray) -> np.ndarray:
        return np.column_stack([table[link], np.eye(periods)[period]])

    def regress(learner: Ridge | HistGradientBoostingRegressor, table: np.ndarray, target: np.ndarray) -> np.ndarray:
        learner.fit(design(table, link, period), target)
        wanted = design(table, np.repeat(links, periods), np.tile(np.arange(periods), len(links)))
        return learner.predict(wanted).reshape(len(links), periods)

    def each_period(statistic: Callable, values: np.ndarray) -> np.ndarray:
        return np.array([statistic(values[period == p] if (period == p).any() else values) for p in range(periods)])

    road, linear = standardise(attributes.road), Ridge(alpha=1.0)
    trend = regress(linear, road, target)
    boosting = HistGradientBoostingRegressor(
        loss="absolute_error",
        max_leaf_nodes=15,
        min_samples_leaf=5 * periods,
        early_stopping=False,
        random_state=seed,
    )
    # Flows too are boosted as shares of capacity, or a tree would spend its splits on rebuilding that product.
    share = value / scale[link]
    estimates = {
        "mean": np.tile(each_period(np.mean, value), (len(links), 1)),
        "capacity-scaled" if source == "flow" else "free-flow-scaled": np.outer(
            scale[links], each_period(np.median, share)
        ),
        "linear regression": trend * unit[links, None],
        "gradient boosting": regress(boosting, attributes.table, share) * scale[links, None],
    }
    if attributes.located and len(training) >= MIN_KRIGED:
        residual = np.bincount(row, target - linear.predict(design(road, link, period))) / np.bincount(row)
        kriged = _krige(attributes.middle[training.links], residual, attributes.middle[links], seed)
        estimates["regression kriging"] = (trend + kriged[:, None]) * unit[links, None]
    return {method: np.maximum(values, 0) for method, values in estimates.items()}


def _krige(places: np.ndarray, values: np.ndarray, wanted: np.ndarray, seed: int) -> np.ndarray:
    # Two directions of a road lie at one place, which would make the kriging system singular.
    places, place = np.unique(places, axis=0, return_inverse=True)
    values = np.bincount(place, values) / np.bincount(place)
    kept = np.random.default_rng(seed).permutation(len(places))[:MAX_KRIGED]
    if len(kept) < MIN_KRIGED or np.ptp(values[kept]) < 1e-12:
        return np.zeros(len(wanted))
    origin, size = places.mean(axis=0), np.ptp(places, axis=0).max()
    x, y = ((places[kept] - origin) / size).T
    kriging = OrdinaryKriging(x, y, values[kept], variogram_model="exponential", nlags=20, exact_values=False)
    # The weights do not depend on the variogram's height, and at that of daily counts the system is ill-conditioned.
    sill, reach, nugget = kriging.variogram_model_parameters
    kriging.variogram_model_parameters = [sill / (sill + nugget), reach, nugget / (sill + nugget)]
    return np.asarray(kriging.execute("points", *((wanted - origin) / size).T)[0])
