"""Measures of error. Percentages throughout."""

import numpy as np
from scipy.special import ndtri

COVERAGE = 0.8  # of every interval
Z_80 = float(ndtri((1 + COVERAGE) / 2))


def percentage_errors(observed: np.ndarray, estimated: np.ndarray) -> tuple[float, float]:
    """MAPE and MdAPE. An observed zero has no percentage error; it counts in WAPE and %RMSE."""
    positive = observed > 0
    if not positive.any():
        return np.nan, np.nan
    errors = 100 * np.abs(estimated[positive] / observed[positive] - 1)
    return float(errors.mean()), float(np.median(errors))


def scores(observed: np.ndarray, estimated: np.ndarray) -> dict[str, float]:
    mape, mdape = percentage_errors(observed, estimated)
    error, typical = estimated - observed, observed.mean() or np.nan
    mse = float((error**2).mean())
    return {
        "mdape": mdape,
        "mape": mape,
        "wape": 100 * np.abs(error).mean() / typical,
        "percent_rmse": 100 * np.sqrt(mse) / typical,
        "mse": mse,
    }


def geh(observed: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """The GEH statistic of hourly flows."""
    return np.sqrt(2 * (estimated - observed) ** 2 / np.maximum(estimated + observed, 1e-9))
