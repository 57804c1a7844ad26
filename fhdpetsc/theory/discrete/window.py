"""The mean and the scatter of one mode's time average over a run's samples, stationary or not.

For a Gaussian amplitude, the average of |ĉ|² is a sum of exponential variables whose means are the
eigenvalues of ρ(i, j)/N, ρ being the covariance of samples i and j. Their sum gives the mean, the sum of
their squares the variance, and the largest the far tail. Sums over samples are taken on graded grids.
"""

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.schema.averaging import Averaging
from fhdpetsc.theory.coverage import origin_density
from fhdpetsc.theory.discrete.doubling import as_columns
from fhdpetsc.theory.discrete.evolution import Probed, Series, Span
from fhdpetsc.theory.discrete.flow import adjoint
from fhdpetsc.theory.forcing import varying_forcing

# The error allowed in the log of each of a window's moments, when it is interpolated between wavenumbers.
MOMENT_MISS = (1e-5, 0.02, 0.2)


def graded(count: int, per_octave: int, even: int) -> np.ndarray:
    """Some of 0, 1, ... count − 1: both ends, `even` evenly spread ones, and ever more towards 0."""
    geometric = 2 ** np.arange(0, np.log2(count), 1 / per_octave)
    points = np.concatenate([geometric, np.linspace(0, count - 1, min(even, count))])
    return np.unique(np.minimum(points.round(), count - 1)).astype(np.int64)


def trapezoid(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return ((values[..., 1:] + values[..., :-1]) * np.diff(points)).sum(axis=-1) / 2


def average(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The mean over every whole number from 0 to the last point, of values known at the points."""
    return (trapezoid(values, points) + (values[..., 0] + values[..., -1]) / 2) / (points[-1] + 1)


def origins_of(case: Case, samples: int, lags: int) -> np.ndarray:
    """The samples that stand for all as the first of a pair, closely enough for differences between lags.

    They crowd towards both ends, as a short lag loses only the last few pairs.
    """
    density = origin_density(case, lags)
    early = graded(samples, density, 16 * density)
    return np.union1d(early, samples - 1 - graded(samples, density, 1))


class Window:
    """Follows the spans of an evolution over the first `samples` samples of a time average.

    `lags`, in samples, are those of S(k, t). That is good to 1 % of S, which is enough to test a run, or far
    better if it is `dense`. What it gives is [probe, mode, ...].
    """

    def __init__(
        self,
        modes: Probed,
        case: Case,
        averaging: Averaging,
        samples: int,
        lags: np.ndarray,
        dense: bool = False,
    ) -> None:
        self._probes, self._samples, self._wanted_lags = modes.probes, samples, lags
        # Forcing that varies in time can make S oscillate, so follow it at many more samples.
        self._fine = graded(samples, 24, 2**16 if varying_forcing(case) else 256)
        self._series = Series(modes, averaging.steps(self._fine))

        # ρ is followed from each origin over each lag that still falls within the run.
        self._origins = origins_of(case, samples, lags.size) if dense else graded(samples, 3, 24)
        self._lag_grid = np.union1d(graded(samples, 8, 24), lags)
        self._lags = np.minimum(self._lag_grid, samples - 1 - self._origins[:, None])
        self._origin_steps = averaging.steps(self._origins)
        # The steps at which it asks a span for the covariance.
        self.steps = np.union1d(averaging.steps(self._fine), self._origin_steps)
        ends = (self._origin_steps[:, None] + averaging.every * self._lags).ravel()
        self._by_end = ends.argsort()
        self._ends = ends[self._by_end]
        probes, size = modes.probes.shape
        self._carried: np.ndarray = np.zeros((probes, modes.count, size, self._origins.size), modes.dtype)
        self._covariance: np.ndarray = np.zeros((probes, modes.count, ends.size), modes.dtype)

    def take(self, span: Span) -> None:
        self._series.take(span)
        new = span.holds(self._origin_steps)
        if not new.stop or span.start >= self._ends[-1]:
            return
        if new.stop > new.start:
            self._carried[..., new] = span.response(self._origin_steps[new])
        held_at = np.maximum(self._origin_steps[: new.stop], span.start)

        due = span.holds(self._ends)
        pairs = self._by_end[due]
        origin = pairs // self._lag_grid.size
        distances, distance = np.unique(self._ends[due] - held_at[origin], return_inverse=True)
        probes = as_columns(self._probes, self._carried.shape[1], distances.size)
        probes = span.powers().carry(probes, distances, backwards=True)
        self._covariance[..., pairs] = (adjoint(probes) @ self._carried)[..., distance, origin]
        if span.stop < self._ends[-1]:
            self._carried[..., : new.stop] = span.powers().carry(
                self._carried[..., : new.stop], span.stop - held_at
            )

    def row(self) -> np.ndarray:
        """What can be interpolated between wavenumbers: the logs of the moments, and the correlation."""
        return np.dstack([*np.log(self.moments()), self.correlation()])

    def mean(self) -> np.ndarray:
        return average(self._series.values, self._fine)

    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The average's mean, its variance for a complex amplitude, and a bound on the largest eigenvalue."""
        mean = self.mean()
        rho = np.abs(self._covariance).reshape(*self._covariance.shape[:2], *self._lags.shape)

        def both_ways(values: np.ndarray) -> np.ndarray:
            return (2 * trapezoid(values, self._lags) + values[..., -1]) / self._samples

        variance = average(both_ways(rho**2), self._origins)
        largest = np.clip(both_ways(rho).max(axis=-1), variance / mean, np.sqrt(variance))
        return mean, variance, np.nan_to_num(largest)

    def correlation(self) -> np.ndarray:
        """The mean of ρ over all pairs of samples at each wanted lag, relative to the mean of S."""
        rho = self._covariance.real.reshape(*self._covariance.shape[:2], *self._lags.shape)
        values = np.zeros((*rho.shape[:2], self._wanted_lags.size))
        for index, lag in enumerate(self._wanted_lags):
            last = self._samples - 1 - lag
            origins = self._origins[self._origins <= last]
            known = rho[..., : origins.size, self._lag_grid.searchsorted(lag)]
            if gap := last - origins[-1]:
                slope = np.diff(known[..., -2:]) / (origins[-1] - origins[-2])
                origins, known = (
                    np.append(origins, last),
                    np.append(known, known[..., -1:] + gap * slope, axis=-1),
                )
            values[..., index] = average(known, origins)
        return np.nan_to_num(values / average(rho[..., 0], self._origins)[..., None])
