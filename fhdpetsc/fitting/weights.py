"""The error of each row, for data that come with none."""

from itertools import chain

import numpy as np

from fhdpetsc.fitting.curves import Curves
from fhdpetsc.measured.data import Kind

# The theory is not resolved much better than this, so no data count as more exact.
LEAST_ERROR = 1e-4
_NEIGHBOURS = 15
_OUTLYING = 2.5
_MEDIAN_SQUARE = 0.455  # of a normal number
# The error that does not grow with the value, as shares of the curve's largest value to choose from.
_FLOORS = (0.01, 0.03, 0.1, 0.3, 3.0)


def rough_spread(curves: Curves) -> np.ndarray:
    """Errors in proportion to the values, for when there is no fit yet."""
    value = curves.data.value
    return np.hypot(value, 0.1 * curves.largest(value))


def estimated_spread(curves: Curves, theory: np.ndarray, before: np.ndarray) -> np.ndarray:
    """From the residuals with the errors `before`: the likeliest pattern, scaled to the scatter nearby in k.

    A curve that scatters far more than its neighbours gets larger errors, so that it cannot pull the fit.
    """
    amplitude, background = curves.factors(theory, before)
    fitted = amplitude * theory + background
    squares = (curves.data.value - fitted) ** 2
    free = curves.rows - 2 * (curves.data.kind is Kind.STRUCTURE)
    least = LEAST_ERROR * np.hypot(fitted, 0.01 * curves.largest(fitted))

    def scaled(pattern: np.ndarray) -> np.ndarray:
        own = curves.sums(squares / pattern**2) / free
        return np.maximum(
            pattern * np.sqrt(np.maximum(typical(curves, own), own / _OUTLYING**2))[curves.of_row], least
        )

    if curves.data.kind is not Kind.STRUCTURE:
        return scaled(fitted)
    # Noise may follow the whole value, or be the same everywhere. That of a finite time series follows the
    # signal alone, and is relatively less at short lags.
    growing = (fitted, amplitude * theory, amplitude * np.abs(theory) ** 1.5)
    patterns = (np.hypot(each, floor * curves.largest(each)) + least for each in growing for floor in _FLOORS)
    spreads = map(scaled, chain(patterns, [np.ones(fitted.size)]))
    return min(spreads, key=lambda spread: (squares / spread**2 + 2 * np.log(spread)).sum())


def typical(curves: Curves, variances: np.ndarray) -> np.ndarray:
    """For each curve, the mean over those near it in k, with outliers held back."""
    order = np.argsort(curves.k, kind="stable")
    own, count = variances[order], min(_NEIGHBOURS, variances.size)
    windows = np.lib.stride_tricks.sliding_window_view(own, count)
    ceiling = _OUTLYING**2 / _MEDIAN_SQUARE * np.median(windows, axis=1, keepdims=True)
    result = np.empty(own.size)
    result[order] = np.pad(np.minimum(windows, ceiling).mean(axis=1), ((count - 1) // 2, count // 2), "edge")
    return result
