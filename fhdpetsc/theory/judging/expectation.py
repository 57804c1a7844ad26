"""What a given run should have measured: over its own steps, samples and realisations.

`compare` tests this and `plot` draws it.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from fhdpetsc.analysis.box import BoxShells, field_names
from fhdpetsc.analysis.shells import Shells, lag_times
from fhdpetsc.analysis.signal import spectral_prefixes, subjects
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
from fhdpetsc.theory.discrete.window import MOMENT_MISS
from fhdpetsc.theory.judging.samples import Samples, TimeAverage
from fhdpetsc.theory.judging.scatter import Scatter
from fhdpetsc.theory.judging.structure import BoxTheory
from fhdpetsc.theory.numerics import matrix_work

# The error allowed in a window's relative S(k, t), when it is interpolated between wavenumbers.
_CORRELATION_MISS = 2e-3

# Some time averages, each with the lags, in samples, of its S(k, t).
Wanted = Mapping[TimeAverage, np.ndarray]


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
    for prefix in spectral_prefixes(case):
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
    [probe, record, shell]. `averages` has the main time average, and then each window's.
    """

    def __init__(self, case: Case, steps: np.ndarray, reached: np.ndarray) -> None:
        self.case, self.steps, self.shells = case, steps, Shells(case)
        self.history = mean_history(case, int(reached.max()))
        self.profiles = np.array([self.history.at(step) for step in steps])
        self.realizations = (reached >= steps[:, None]).sum(axis=1)

        self._probes, count = len(subjects(case)), len(self.shells)
        self.transient = Scatter(*np.zeros((3, self._probes, steps.size, count)))
        self.averages = [
            TimeAverage(Samples(each, reached), self.history, self.shells, self._probes)
            for each in case.averagings
        ]
        if self._probes and count and case.noise.amplitude:
            wanted = {each: each.lags for each in self.averages if each.samples.total}
            with matrix_work(self.history.layer.rows):
                for shell, (shares, history, rows) in enumerate(
                    self._shells(np.arange(count), steps, wanted)
                ):
                    self._fill(shell, shares, from_log_history(history))
                    for average, own in zip(wanted, rows, strict=True):
                        average.fill(shell, shares, own)

    @cached_property
    def box(self) -> BoxTheory:
        """The structure factors."""
        return BoxTheory(self.history, self.averages[0].samples)

    def correlations(self, wanted: Wanted) -> list[np.ndarray]:
        """For each average, S(k, t) at any of its known lags, as [probe, each of `analysis.modes`, lag]."""
        chosen = np.array(self.case.analysis.modes) - 1
        with matrix_work(self.history.layer.rows):
            by_shell = [
                [
                    each.pooled_correlation(shares, own, wanted[each])
                    for each, own in zip(wanted, rows, strict=True)
                ]
                for shares, _, rows in self._shells(chosen, self.steps[:0], wanted, dense=True)
            ]
        return [np.stack(each, axis=1) for each in zip(*by_shell, strict=True)]

    def _shells(
        self, chosen: np.ndarray, steps: np.ndarray, wanted: Wanted, dense: bool = False
    ) -> Iterator[tuple[np.ndarray, np.ndarray, list[np.ndarray]]]:
        """For each shell: its modes' shares, their rows of S(k; t), and their rows of each average."""
        miss = _CORRELATION_MISS / (20 if dense else 1)
        misses = [
            np.tile([*MOMENT_MISS, *[miss] * lags.size], each.samples.lengths.size)
            for each, lags in wanted.items()
        ]

        def rows(waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            evolution = Evolution(self.history, waves)
            series = Series(evolution.modes, steps)
            windows = [
                one for each, lags in wanted.items() for one in each.windows(evolution.modes, lags, dense)
            ]
            for span in evolution.spans():
                series.take(span)
                for window in windows:
                    window.take(span)
            history, allowed = log_history(series.values)
            of_averages = (np.tile(each, (*history.shape[:2], 1)) for each in misses)
            return side_by_side(history, *(each.row() for each in windows)), side_by_side(
                10 * allowed, *of_averages
            )

        ends = np.cumsum([steps.size, *map(len, misses)])[:-1]
        for shares, joined in tabulate(rows, self.history, self.shells, chosen).by_shell():
            history, *averages = np.split(by_probe(joined, self._probes), ends, axis=-1)
            yield shares, history, averages

    def _fill(self, shell: int, shares: np.ndarray, spectra: np.ndarray) -> None:
        # A shell of n modes in the full plane holds n/2 independent complex amplitudes.
        amplitudes = self.shells.count[shell] / 2
        self.transient.mean[..., shell] = shares @ spectra
        self.transient.variance[..., shell] = shares @ spectra**2 / (amplitudes * self.realizations)
        self.transient.scale[..., shell] = spectra.max(axis=1) / (amplitudes * self.realizations)
