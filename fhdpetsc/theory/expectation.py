"""What a given run should have measured: over its own steps, samples and realisations."""

import numpy as np

from fhdpetsc.analysis.shells import Shells, lag_times, sample_count
from fhdpetsc.case import Case
from fhdpetsc.theory.evolution import Evolution, Series
from fhdpetsc.theory.numerics import matrix_work
from fhdpetsc.theory.prediction import mean_history
from fhdpetsc.theory.scatter import Scatter
from fhdpetsc.theory.wavenumbers import from_log_history, log_history, tabulate
from fhdpetsc.theory.window import Window, average, graded

_CHECKED_LAGS = 8
# Allowed in interpolating a window's log mean, log variance and log scale, and its relative S(k, t).
_MOMENT_MISS = (1e-5, 0.02, 0.2)
_CORRELATION_MISS = 2e-3
# A window follows a changing flow only roughly, so that change may turn a wave by this many radians at most.
_MOST_PHASE_DRIFT = 0.01


class Expectation:
    """`steps` are those of the records, and `reached` has the last step of each realisation.

    `transient` has a row a record. `steady` is None if there are no samples. `correlation` has a row a shell
    and a column for each of `lags`, which are in samples. `drifts` says whether a changing mean flow
    rules some out.
    """

    def __init__(self, case: Case, steps: np.ndarray, reached: np.ndarray) -> None:
        self.case, self.steps, self.shells = case, steps, Shells(case)
        self.history = mean_history(case, int(reached.max()))
        self.profiles = np.array([self.history.at(step) for step in steps])
        self.realizations = (reached >= steps[:, None]).sum(axis=1)

        samples = np.array([sample_count(case, step) for step in reached])
        self._lengths, self._repeats = np.unique(samples[samples > 0], return_counts=True)
        longest_lag = min(lag_times(case).size - 1, self._lengths.max(initial=0) // 2)
        self.lags = np.unique(np.geomspace(1, max(longest_lag, 1), _CHECKED_LAGS).round().astype(np.int64))
        self.lags = self.lags[self.lags <= longest_lag]
        known = self.lags * self._phase_drift() <= _MOST_PHASE_DRIFT
        self.lags, self.drifts = self.lags[known], not known.all()
        # With fewer pairs S(k, t) scatters more than S(k), by at most this factor in variance.
        pairs = np.maximum(self._lengths[:, None] - self.lags, 0) * self._repeats[:, None]
        self.fewer_pairs = samples.sum() / pairs.sum(axis=0)
        self._pair_shares = pairs / pairs.sum(axis=0)

        count = len(self.shells)
        self.transient = Scatter(*np.zeros((3, steps.size, count)))
        self.steady = Scatter(*np.zeros((3, count))) if self._lengths.size else None
        self.correlation = np.zeros((count, self.lags.size))
        if count and case.noise.amplitude:
            with matrix_work(case.grid.cells[1]):
                table = tabulate(self._rows, self.history, self.shells, np.arange(count))
                for shell, (shares, rows) in enumerate(table.by_shell()):
                    self._fill(shell, shares, rows)

    def _phase_drift(self) -> float:
        """By how much the phase that a wave gains in one sample differs from its last value, on average."""
        flow, analysis = self.history.flow, self.case.analysis
        if flow is None or not self.lags.size:
            return 0.0
        drifts = []
        for length in self._lengths:
            points = graded(length, 8, 24)
            velocities = np.array(
                [flow.at(analysis.skip + analysis.sample_every * (1 + at)) for at in points]
            )
            change = np.linalg.norm(velocities - velocities[-1], axis=1).max(axis=1)
            drifts.append(average(change, points))
        k = self.shells.k[max(analysis.modes) - 1]
        return float(max(drifts) * k * analysis.sample_every * self.case.time.step)

    def _rows(self, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        evolution = Evolution(self.history, waves)
        series = Series(evolution, self.steps)
        windows = [
            Window(evolution, self.case, length, np.minimum(self.lags, length - 1))
            for length in self._lengths
        ]
        for span in evolution.spans():
            series.take(span)
            for window in windows:
                window.take(span)
        history, allowed = log_history(series.values)
        rows = [
            history,
            *(np.column_stack([*np.log(each.moments()), each.correlation()]) for each in windows),
        ]
        in_a_window = [*_MOMENT_MISS, *[_CORRELATION_MISS] * self.lags.size]
        return np.hstack(rows), np.hstack([10 * allowed, np.tile(in_a_window, (len(history), len(windows)))])

    def _fill(self, shell: int, shares: np.ndarray, rows: np.ndarray) -> None:
        # A shell of n modes in the full plane holds n/2 independent complex amplitudes.
        amplitudes = self.shells.count[shell] / 2
        spectra = from_log_history(rows[:, : self.steps.size])
        self.transient.mean[:, shell] = shares @ spectra
        self.transient.variance[:, shell] = shares @ spectra**2 / (amplitudes * self.realizations)
        self.transient.scale[:, shell] = spectra.max(axis=0) / (amplitudes * self.realizations)
        if self.steady is None:
            return
        windows = rows[:, self.steps.size :].reshape(len(rows), self._lengths.size, -1)
        mean, variance, scale = np.moveaxis(np.exp(windows[..., :3]), -1, 0)
        weight = self._lengths / (self._lengths @ self._repeats)
        self.steady.mean[shell] = shares @ mean @ (self._repeats * weight)
        self.steady.variance[shell] = shares @ variance @ (self._repeats * weight**2) / amplitudes
        self.steady.scale[shell] = (scale * weight).max() / amplitudes
        self.correlation[shell] = np.einsum(
            "m,mw,mwl,wl->l", shares, mean, windows[..., 3:], self._pair_shares
        )
