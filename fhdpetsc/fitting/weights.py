"""The error of each row. For data that come with none, it is estimated from the residuals."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from fhdpetsc.fitting.curves import Curves
from fhdpetsc.measured.data import Kind

Spreads = Sequence[np.ndarray]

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


def spreads_of(files: Sequence[Curves], theories: Spreads, before: Spreads) -> list[np.ndarray]:
    """For each file, the given errors, or those that its residuals suggest. `before` may be empty."""
    spreads = [each.data.error for each in files]
    bare = {
        kind: [n for n, each in enumerate(files) if each.data.kind is kind and spreads[n] is None]
        for kind in Kind
    }
    for n in bare.pop(Kind.STRUCTURE):
        spreads[n] = _likeliest(files[n], theories[n], before[n] if before else rough_spread(files[n]))
    for numbers in filter(None, bare.values()):
        # They share one scatter. With its own, a file that the fit had bent to would win all the weight.
        fitted = [files[n].scaled(theories[n], before[n] if before else theories[n]) for n in numbers]
        own = [_mean_squares(files[n], each, each) for n, each in zip(numbers, fitted, strict=True)]
        pooled = _variances(np.concatenate([files[n].k for n in numbers]), np.concatenate(own))
        parts = np.split(np.maximum(pooled, LEAST_ERROR**2), np.cumsum(list(map(len, own)))[:-1])
        for n, each, variances in zip(numbers, fitted, parts, strict=True):
            spreads[n] = each * np.sqrt(variances)[files[n].of_row]
    return spreads  # type: ignore[return-value]


def _mean_squares(curves: Curves, fitted: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """For each curve, allowing for the factors that were fitted."""
    free = curves.rows - curves.eliminated / curves.k.size
    return curves.sums(((curves.data.value - fitted) / pattern) ** 2) / free


def _variances(k: np.ndarray, own: np.ndarray) -> np.ndarray:
    """A curve that scatters far more than its neighbours gets larger errors, so that it cannot pull."""
    return np.maximum(typical(k, own), own / _OUTLYING**2)


def _likeliest(curves: Curves, theory: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Of a few patterns of errors along the lags, each scaled to the scatter nearby in k."""
    amplitude, background = curves.factors(theory, before)
    fitted = amplitude * theory + background
    squares = (curves.data.value - fitted) ** 2
    least = LEAST_ERROR * np.hypot(fitted, 0.01 * curves.largest(fitted))

    def scaled(pattern: np.ndarray) -> np.ndarray:
        variances = _variances(curves.k, _mean_squares(curves, fitted, pattern))
        return np.maximum(pattern * np.sqrt(variances)[curves.of_row], least)

    # Noise may follow the whole value, or be the same everywhere. That of a finite time series follows the
    # signal alone, and is relatively less at short lags.
    growing = (fitted, amplitude * theory, amplitude * np.abs(theory) ** 1.5)
    patterns = (np.hypot(each, floor * curves.largest(each)) + least for each in growing for floor in _FLOORS)
    spreads = map(scaled, chain(patterns, [np.ones(fitted.size)]))
    return min(spreads, key=lambda spread: (squares / spread**2 + 2 * np.log(spread)).sum())


def typical(k: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """For each curve, the mean over those near it in k, with outliers held back."""
    order = np.argsort(k, kind="stable")
    own, count = variances[order], min(_NEIGHBOURS, variances.size)
    windows = np.lib.stride_tricks.sliding_window_view(own, count)
    ceiling = _OUTLYING**2 / _MEDIAN_SQUARE * np.median(windows, axis=1, keepdims=True)
    result = np.empty(own.size)
    result[order] = np.pad(np.minimum(windows, ceiling).mean(axis=1), ((count - 1) // 2, count // 2), "edge")
    return result
