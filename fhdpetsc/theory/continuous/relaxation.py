"""S(k, t) of one wavenumber as a sum of exponentials, and its average over a span of ages."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre

_NEGLIGIBLE = 1e-13


class Relaxation(NamedTuple):
    """S(k, t) = Re Σ parts · exp(exponents · t) for t > 0. `static` and `parts` have a row for each probe.

    The parts may add up to less than `static`. The rest lies in layers too thin to resolve, and goes at once.
    """

    static: np.ndarray
    exponents: np.ndarray
    parts: np.ndarray

    def loss(self, lags: np.ndarray) -> np.ndarray:
        """S(k) − S(k, t), as [probe, lag]. It keeps its digits at short lags."""
        # Of a conjugate pair one term will do, twice.
        kept = (self.exponents.imag >= 0) & (np.abs(self.parts) > _NEGLIGIBLE * self.static[:, None]).any(0)
        exponents, parts = self.exponents[kept], self.parts[:, kept]
        lost = -(parts * np.where(exponents.imag > 0, 2, 1) @ np.expm1(np.outer(exponents, lags))).real
        return lost + np.outer(self.static - self.parts.real.sum(axis=1), lags > 0)

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        return self.static[:, None] - self.loss(lags)

    def decay_time(self) -> float:
        """The lag at which the first probe's S(k, t) first falls to S(k)/e; NaN if it never does."""

        def excess(lags: np.ndarray) -> np.ndarray:
            return self.correlation(lags)[0] - self.static[0] / math.e

        rates = np.abs(self.exponents)
        if not (self.static[0] > 0 and rates.min() > 0):
            return math.nan
        # In steps of 10 %, so that no swing of an oscillation is missed.
        lags = np.exp(np.arange(math.log(0.01 / rates.max()), math.log(100 / rates.min()), 0.1))
        if not (first := np.argmax(excess(lags) < 0)):
            return math.nan
        return scipy.optimize.brentq(
            lambda lag: excess(np.array([lag]))[0], lags[first - 1], lags[first], xtol=1e-13 * lags[first]
        )


class Period(NamedTuple):
    """The ages from `start` to `end`. Both moments of a pair lie in it. It may be a single moment."""

    start: float
    end: float

    def ages(self, count: int) -> np.ndarray:
        """Where to compute the statistics: at Gauss points in √t, as they change fastest at first."""
        if self.start == self.end:
            return np.array([self.end])
        low, high = np.sqrt(self)
        return (low + (high - low) * (legendre.leggauss(count)[0] + 1) / 2) ** 2

    def average(self, at_ages: Sequence[Relaxation], lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """S(k) for each probe, and S(k) − S(k, t) as [probe, lag], from the relaxations at `ages`."""
        statics = np.array([each.static for each in at_ages]).T
        weights = self._weights(len(at_ages), np.append(0.0, lags))
        losses = sum(share * each.loss(lags) for share, each in zip(weights[:, 1:], at_ages, strict=True))
        return statics @ weights[:, 0], losses + statics @ (weights[:, :1] - weights[:, 1:])

    def _weights(self, count: int, lags: np.ndarray) -> np.ndarray:
        """As [age, lag]: the mean of the polynomial through the ages, over a pair's earlier moment."""
        if count == 1:
            return np.ones((1, lags.size))
        (low, high), (points, weights) = np.sqrt(self), legendre.leggauss(count)
        reach = np.sqrt(np.maximum(self.end - lags, self.start)) - low
        roots = low + np.outer(reach, points + 1) / 2
        shares = weights * roots + np.finfo(float).tiny  # dt = 2√t d√t
        values = legendre.legvander(2 * (roots - low) / (high - low) - 1, count - 1)
        means = np.einsum("lp,lpd->dl", shares / shares.sum(axis=1, keepdims=True), values)
        return np.linalg.solve(legendre.legvander(points, count - 1).T, means)
