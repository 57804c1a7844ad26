"""What a given run should have measured: over its own steps, samples and realisations.

`compare` tests this and `plot` draws it.
"""

from functools import cached_property, partial

import numpy as np

from fhdpetsc.analysis.box import BoxShells, field_names
from fhdpetsc.analysis.shells import Shells, lag_times
from fhdpetsc.analysis.signal import subjects
from fhdpetsc.case import Case
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.errors import InputError
from fhdpetsc.io.results import Results
from fhdpetsc.theory.discrete.evolution import Evolution, Series
from fhdpetsc.theory.discrete.prediction import mean_history
from fhdpetsc.theory.discrete.wavenumbers import (
    by_probe,
    from_log_history,
    log_history,
    side_by_side,
    tabulate,
)
from fhdpetsc.theory.judging.scatter import Scatter
from fhdpetsc.theory.judging.structure import BoxTheory
from fhdpetsc.theory.judging.window import MOMENT_MISS, Samples, Window, average, graded
from fhdpetsc.theory.numerics import matrix_work

_CHECKED_LAGS = 8
# The error allowed in a window's relative S(k, t), when it is interpolated between wavenumbers.
_CORRELATION_MISS = 2e-3
# Skip lags over which a changing flow shifts a wave's phase by more radians than this: the theory is rough.
_MOST_PHASE_DRIFT = 0.01


def extent(results: Results) -> tuple[np.ndarray, np.ndarray]:
    """The step of each record, and the step that each realisation reached."""
    case, time = results.case, results["time"]
    if not time.size:
        raise InputError("the results hold no records: the run stopped before it began")
    steps = np.nan_to_num(time / case.time.step).clip(-1, 2**62).round().astype(np.int64)
    reached = results.datasets.get("ensemble/step", np.full(case.ensemble.realizations, steps[-1]))
    shapes: dict[str, tuple[int, ...]] = {
        f"profile/{field.name}": (time.size, case.grid.cells[1]) for field in fields_of(case)
    }
    for prefix in subjects(case):
        shapes[f"{prefix}spectrum/k"] = (len(Shells(case)),)
        if case.analysis.modes:
            shapes[f"{prefix}correlation/value"] = (len(case.analysis.modes), lag_times(case).size)
    if names := field_names(case):
        shapes |= dict.fromkeys(
            (f"structure_factor/shells/{name}" for name in names), (len(BoxShells(case)),)
        )
    fits = (
        all(name in results and results[name].shape == shape for name, shape in shapes.items())
        and steps[0] >= 0
        and (np.diff(steps) > 0).all()
        and reached.dtype.kind == "i"
        and reached.ndim == 1
        and steps[-1] <= reached.max(initial=-1) <= case.time.steps
    )
    if not fits:
        raise InputError("the results are damaged: their datasets do not fit the case that they hold")
    return steps, reached


class Expectation:
    """`steps` are those of the records, and `reached` has the last step of each realisation.

    `profiles` is [record, field, y]. The spectra have a probe for each of `subjects`: `transient` is
    [probe, record, shell], and `steady` [probe, shell], or None if there are no samples. `correlation` adds
    an axis for `lags`, which are in samples. `drifts` says whether a changing mean flow rules some out.
    """

    def __init__(self, case: Case, steps: np.ndarray, reached: np.ndarray) -> None:
        self.case, self.steps, self.shells = case, steps, Shells(case)
        self.history = mean_history(case, int(reached.max()))
        self.profiles = np.array([self.history.at(step) for step in steps])
        self.realizations = (reached >= steps[:, None]).sum(axis=1)

        self.samples = samples = Samples(case, reached)
        longest_lag = min(lag_times(case).size - 1, samples.lengths.max(initial=0) // 2)
        lags = np.unique(np.geomspace(1, max(longest_lag, 1), _CHECKED_LAGS).round().astype(np.int64))
        lags = lags[lags <= longest_lag]
        self.lags = self.known_lags(lags)
        self.drifts = self.lags.size < lags.size
        # With fewer pairs S(k, t) scatters more than S(k), by at most this factor in variance.
        self.fewer_pairs = samples.total / samples.pairs(self.lags).sum(axis=0)

        self._probes, count = len(subjects(case)), len(self.shells)
        self.transient = Scatter(*np.zeros((3, self._probes, steps.size, count)))
        self.steady = Scatter(*np.zeros((3, self._probes, count))) if samples.total else None
        self.correlation = np.zeros((self._probes, count, self.lags.size))
        if self._probes and count and case.noise.amplitude:
            with matrix_work(self.history.layer.rows):
                table = tabulate(
                    partial(self._rows, steps, self.lags), self.history, self.shells, np.arange(count)
                )
                for shell, (shares, rows) in enumerate(table.by_shell()):
                    self._fill(shell, shares, by_probe(rows, self._probes))

    @cached_property
    def box(self) -> BoxTheory:
        """The structure factors."""
        return BoxTheory(self.history, self.samples)

    def known_lags(self, lags: np.ndarray) -> np.ndarray:
        """The lags that the run has pairs of samples for, and over which the mean flow hardly changes."""
        lags = lags[lags < self.samples.lengths.max(initial=0)]
        return lags[lags * self._phase_drift() <= _MOST_PHASE_DRIFT] if lags.size else lags

    def correlation_at(self, lags: np.ndarray) -> np.ndarray:
        """As `correlation`, at any known lags, for the shells of `analysis.modes`."""
        chosen = np.array(self.case.analysis.modes) - 1
        with matrix_work(self.history.layer.rows):
            table = tabulate(partial(self._rows, self.steps[:0], lags), self.history, self.shells, chosen)
            by_shell = [
                self._correlation(shares, by_probe(rows, self._probes), lags)
                for shares, rows in table.by_shell()
            ]
        return np.stack(by_shell, axis=1)

    def _phase_drift(self) -> float:
        """By how much the phase that a wave gains in one sample differs from its last value, on average."""
        flow, analysis = self.history.flow, self.case.analysis
        if flow is None or not analysis.modes:
            return 0.0
        drifts = []
        for length in self.samples.lengths:
            points = graded(length, 8, 24)
            velocities = np.array(
                [flow.at(analysis.skip + analysis.sample_every * (1 + at)) for at in points]
            )
            change = np.linalg.norm(velocities - velocities[-1], axis=1).max(axis=1)
            drifts.append(average(change, points))
        k = self.shells.k[max(analysis.modes) - 1]
        return float(max(drifts) * k * analysis.sample_every * self.case.time.step)

    def _rows(self, steps: np.ndarray, lags: np.ndarray, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        evolution = Evolution(self.history, waves)
        series = Series(evolution.modes, steps)
        windows = [
            Window(evolution.modes, self.case, length, np.minimum(lags, length - 1))
            for length in self.samples.lengths
        ]
        for span in evolution.spans():
            series.take(span)
            for window in windows:
                window.take(span)
        history, allowed = log_history(series.values)
        averages = [np.dstack([*np.log(each.moments()), each.correlation()]) for each in windows]
        in_a_window = [*MOMENT_MISS, *[_CORRELATION_MISS] * lags.size]
        misses = np.tile(in_a_window, (*history.shape[:2], len(windows)))
        return side_by_side(history, *averages), side_by_side(10 * allowed, misses)

    def _fill(self, shell: int, shares: np.ndarray, rows: np.ndarray) -> None:
        # A shell of n modes in the full plane holds n/2 independent complex amplitudes.
        amplitudes = self.shells.count[shell] / 2
        spectra, windows = from_log_history(rows[..., : self.steps.size]), rows[..., self.steps.size :]
        self.transient.mean[..., shell] = shares @ spectra
        self.transient.variance[..., shell] = shares @ spectra**2 / (amplitudes * self.realizations)
        self.transient.scale[..., shell] = spectra.max(axis=1) / (amplitudes * self.realizations)
        if self.steady is None:
            return
        modes = self.samples.pooled(np.exp(self._by_length(windows)[..., :3]))
        self.steady.mean[:, shell] = modes.mean @ shares
        self.steady.variance[:, shell] = modes.variance @ shares / amplitudes
        self.steady.scale[:, shell] = modes.scale.max(axis=1) / amplitudes
        self.correlation[:, shell] = self._correlation(shares, windows, self.lags)

    def _correlation(self, shares: np.ndarray, windows: np.ndarray, lags: np.ndarray) -> np.ndarray:
        windows, pairs = self._by_length(windows), self.samples.pairs(lags)
        mean, relative = np.exp(windows[..., 0]), windows[..., 3:]
        return np.einsum("m,pmw,pmwl,wl->pl", shares, mean, relative, pairs / pairs.sum(axis=0))

    def _by_length(self, windows: np.ndarray) -> np.ndarray:
        return windows.reshape(*windows.shape[:2], self.samples.lengths.size, -1)
