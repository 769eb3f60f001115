"""What a modeller would get without MaTE."""

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.preprocessing import scale as standardise

from mate.study.attributes import RoadAttributes
from mate.study.sensors import Readings
from mate.validation.kriging import MIN_KRIGED, krige
from mate.validation.mean import each_period, equal_parts


def learned_estimates(
    source: str, training: Readings, attributes: RoadAttributes, links: np.ndarray, seed: int
) -> dict[str, np.ndarray]:
    """By method, estimates for `links`, [link, period]."""
    periods = training.mean.shape[1]
    trained, parts = equal_parts(training)
    row, period = np.nonzero(np.isfinite(parts))
    link, value, scale = trained[row], parts[row, period], attributes.scale[source]
    # Times are learned as multiples of the free-flow time, which makes every learner far stronger.
    unit = scale if source == "travel_time" else np.ones_like(scale)
    target = value / unit[link]

    def design(table: np.ndarray, link: np.ndarray, period: np.ndarray) -> np.ndarray:
        return np.column_stack([table[link], np.eye(periods)[period]])

    def regress(learner: Ridge | HistGradientBoostingRegressor, table: np.ndarray, target: np.ndarray) -> np.ndarray:
        learner.fit(design(table, link, period), target)
        wanted = design(table, np.repeat(links, periods), np.tile(np.arange(periods), len(links)))
        return learner.predict(wanted).reshape(len(links), periods)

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
        "capacity-scaled" if source == "flow" else "free-flow-scaled": np.outer(
            scale[links], each_period(np.median, parts / scale[trained, None])
        ),
        "linear regression": trend * unit[links, None],
        "gradient boosting": regress(boosting, attributes.table, share) * scale[links, None],
    }
    if attributes.located and len(training) >= MIN_KRIGED:
        residual = np.bincount(row, target - linear.predict(design(road, link, period))) / np.bincount(row)
        kriged = krige(attributes.middle[trained], residual, attributes.middle[links], seed)
        estimates["regression kriging"] = (trend + kriged[:, None]) * unit[links, None]
    return {method: np.maximum(values, 0) for method, values in estimates.items()}
