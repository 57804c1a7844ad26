"""The samples that a run's realisations have given to one time average, and what they should add up to."""

import numpy as np

from fhdpetsc.analysis.shells import Shells
from fhdpetsc.case.schema.averaging import Averaging
from fhdpetsc.theory.discrete.evolution import Probed
from fhdpetsc.theory.discrete.mean import MeanHistory
from fhdpetsc.theory.discrete.window import Window, average, graded
from fhdpetsc.theory.judging.scatter import Scatter

_CHECKED_LAGS = 8
# Skip lags over which a changing flow shifts a wave's phase by more radians than this: the theory is rough.
_MOST_PHASE_DRIFT = 0.01


class Samples:
    """`reached` has the realisations' last steps. `repeats` of them have each of the `lengths`."""

    def __init__(self, averaging: Averaging, reached: np.ndarray) -> None:
        samples = np.array([averaging.count(step) for step in reached.tolist()])
        self.lengths, self.repeats = np.unique(samples[samples > 0], return_counts=True)
        self.averaging, self.total, self.longest = averaging, int(samples.sum()), int(samples.max())

    def pairs(self, lags: np.ndarray) -> np.ndarray:
        """How many pairs of samples there are, with a row a length and a column a lag."""
        return np.maximum(self.lengths[:, None] - lags, 0) * self.repeats[:, None]

    def pooled(self, moments: np.ndarray) -> Scatter:
        """The average over all the samples, from `Window.moments` along the last axis for each length."""
        mean, variance, scale = np.moveaxis(moments, -1, 0)
        weight = self.lengths / self.total
        return Scatter(
            mean @ (self.repeats * weight),
            variance @ (self.repeats * weight**2),
            (scale * weight).max(axis=-1),
        )


class TimeAverage:
    """What the main time average, or a window's, should be. `Expectation` fills in the values.

    `steady` is [probe, shell], and `correlation` adds an axis for `lags`, which are in samples. `drifts` says
    whether a changing mean flow rules some of those out.
    """

    def __init__(self, samples: Samples, history: MeanHistory, shells: Shells, probes: int) -> None:
        self.samples, self._history, self._shells = samples, history, shells
        self._case = case = history.layer.case
        longest_lag = min(case.lag_count - 1, samples.longest // 2)
        lags = np.unique(np.geomspace(1, max(longest_lag, 1), _CHECKED_LAGS).round().astype(np.int64))
        lags = lags[lags <= longest_lag]
        self.lags = self.known_lags(lags)
        self.drifts = self.lags.size < lags.size
        # With fewer pairs S(k, t) scatters more than S(k), by at most this factor in variance.
        self.fewer_pairs = samples.total / samples.pairs(self.lags).sum(axis=0)
        self.steady = Scatter(*np.zeros((3, probes, len(shells))))
        self.correlation = np.zeros((probes, len(shells), self.lags.size))

    def known_lags(self, lags: np.ndarray) -> np.ndarray:
        """The lags that the run has pairs of samples for, and over which the mean flow hardly changes."""
        lags = lags[lags < self.samples.longest]
        return lags[lags * self._phase_drift() <= _MOST_PHASE_DRIFT] if lags.size else lags

    def windows(self, modes: Probed, lags: np.ndarray, dense: bool = False) -> list[Window]:
        """One for each length. Their rows, side by side, are what `fill` and `pooled_correlation` take."""
        return [
            Window(modes, self._case, self.samples.averaging, length, np.minimum(lags, length - 1), dense)
            for length in self.samples.lengths
        ]

    def fill(self, shell: int, shares: np.ndarray, rows: np.ndarray) -> None:
        # A shell of n modes in the full plane holds n/2 independent complex amplitudes.
        amplitudes = self._shells.count[shell] / 2
        modes = self.samples.pooled(np.exp(self._by_length(rows)[..., :3]))
        self.steady.mean[:, shell] = modes.mean @ shares
        self.steady.variance[:, shell] = modes.variance @ shares / amplitudes
        self.steady.scale[:, shell] = modes.scale.max(axis=1) / amplitudes
        self.correlation[:, shell] = self.pooled_correlation(shares, rows, self.lags)

    def pooled_correlation(self, shares: np.ndarray, rows: np.ndarray, lags: np.ndarray) -> np.ndarray:
        windows, pairs = self._by_length(rows), self.samples.pairs(lags)
        mean, relative = np.exp(windows[..., 0]), windows[..., 3:]
        return np.einsum("m,pmw,pmwl,wl->pl", shares, mean, relative, pairs / pairs.sum(axis=0))

    def _by_length(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(*rows.shape[:2], self.samples.lengths.size, -1)

    def _phase_drift(self) -> float:
        """By how much the phase that a wave gains in one sample differs from its last value, on average."""
        flow, modes, averaging = self._history.flow, self._case.analysis.modes, self.samples.averaging
        if flow is None or not modes:
            return 0.0
        drifts = []
        for length in self.samples.lengths:
            points = graded(length, 8, 24)
            velocities = np.array([flow.at(step) for step in averaging.steps(points)])
            change = np.linalg.norm(velocities - velocities[-1], axis=1).max(axis=1)
            drifts.append(average(change, points))
        return float(max(drifts) * self._shells.k[max(modes) - 1] * averaging.every * self._case.time.step)
