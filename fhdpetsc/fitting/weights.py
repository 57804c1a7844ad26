"""The error of each row, for data that come with none."""

import numpy as np
import scipy

from fhdpetsc.fitting.curves import Curves
from fhdpetsc.measured.data import Kind

# The theory is not resolved much better than this, so no data count as more exact.
LEAST_ERROR = 1e-4
_NEIGHBOURS = 15
_OUTLYING = 2.5
# The error that does not grow with the value, as shares of the curve's largest value to choose from.
_FLOORS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 10.0)


def rough_spread(curves: Curves) -> np.ndarray:
    """Errors in proportion to the values, for when there is no fit yet."""
    value = curves.data.value
    return np.hypot(value, 0.1 * curves.largest(value))


def estimated_spread(curves: Curves, fitted: np.ndarray) -> np.ndarray:
    """Errors in proportion to the fitted values, scaled to the scatter of the nearby wavenumbers.

    A wavenumber that scatters far more than its neighbours gets a larger error, so that it cannot pull the fit.
    """
    squares, size, free = (curves.data.value - fitted) ** 2, np.abs(fitted), curves.rows
    if curves.data.kind is Kind.STRUCTURE:
        largest, free = curves.largest(curves.data.value), curves.rows - 2

        def unlikelihood(size: np.ndarray) -> float:
            own = curves.sums(squares / size**2) / curves.rows + LEAST_ERROR**2
            return curves.rows @ np.log(own) + 2 * np.log(size).sum()

        size = min((np.hypot(fitted, floor * largest) for floor in _FLOORS), key=unlikelihood)
    own = np.maximum(curves.sums(squares / size**2) / free, LEAST_ERROR**2)
    return size * np.sqrt(np.maximum(typical(curves, own), own / _OUTLYING**2))[curves.of_row]


def typical(curves: Curves, variances: np.ndarray) -> np.ndarray:
    """For each curve, the mean over those near it in k, with outliers held back."""
    order = np.argsort(curves.k, kind="stable")
    own, count = variances[order], min(_NEIGHBOURS, variances.size)
    windows = np.lib.stride_tricks.sliding_window_view(own, count)
    # The median of a squared normal number is this share of its mean.
    ceiling = _OUTLYING**2 / scipy.stats.chi2.median(1) * np.median(windows, axis=1, keepdims=True)
    result = np.empty(own.size)
    result[order] = np.pad(np.minimum(windows, ceiling).mean(axis=1), ((count - 1) // 2, count // 2), "edge")
    return result
