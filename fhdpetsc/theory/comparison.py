"""Tests a run against theory.

Standard errors come from the theory, not from the run: a sample of few modes that happens to be low would
also claim a small error. Each family of tests has a share of the chance of a false alarm, split evenly within
it, which is safe however the tests are correlated.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fhdpetsc.analysis.shells import Shells, lag_times
from fhdpetsc.errors import InputError
from fhdpetsc.io.results import Results, read_results
from fhdpetsc.theory.blowup import blow_up
from fhdpetsc.theory.coverage import starting_flow, starting_profile
from fhdpetsc.theory.expectation import Expectation
from fhdpetsc.theory.scatter import Ratio, Scatter
from fhdpetsc.theory.validity import Validity
from fhdpetsc.theory.verdict import Comparison, Deviation

# Chances of a false alarm in a run, for all shells together and for the separate bands. They add up to 5e-4.
_STEADY_CHANCES = (2e-4, 1e-4)
_TRANSIENT_CHANCES = (1e-4, 5e-5)
_CORRELATION_CHANCE = 5e-5
# The expected S(k, t) of a window that is not stationary comes from a coarse sum over its origins.
_CORRELATION_ALLOWANCE = 0.01
_MOST_RECORDS = 200


def compare(results: Results | str | os.PathLike[str]) -> Comparison:
    """Test a run, whole, stopped or merged, against the theory of its case. `print` the outcome for a table.

    A correct run disagrees less than once in 1,000. Raises InputError if the theory does not cover the case.
    """
    if not isinstance(results, Results):
        results = read_results(results, grid_sized=False)
    if results.attributes.get("kind") == "theory":
        raise InputError("these results are theory, not a run; compare takes the output of run or merge")
    start = starting_profile(results.case)
    starting_flow(results.case)
    rows, steps, reached = _extent(results)
    # Linear theory may blow up with the run, and would then leave all the rows that show it untested.
    if fault := blow_up(results, start):
        comparison = Comparison((), (fault,), (), math.inf, 0.0)
    else:
        comparison = judge(results, rows, Expectation(results.case, steps, reached))
    failed = bool(results.attributes.get("failed", False))
    if results.attributes.get("complete", True) and not failed:
        return comparison
    extent = f"is tested only up to step {steps[-1]} of {results.case.time.steps}"
    return replace(comparison, unfinished=extent, run_failed=failed)


def judge(results: Results, rows: np.ndarray, expected: Expectation) -> Comparison:
    """`rows` are the records of `results` that `expected` has."""
    trial = _Trial(results, rows, expected)
    deviations = (*trial.transient(), *trial.steady(), *trial.correlation())
    trial.check_profile()
    is_still = expected.steps[-1] > 0 and not expected.transient.mean.any()
    resolution = 0.0 if is_still else trial.resolution
    return Comparison(
        deviations, tuple(trial.faults), tuple(trial.notes), resolution, trial.validity.allowance
    )


def _extent(results: Results) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The records to test, their steps, and the step that each realisation reached."""
    case, time = results.case, results["time"]
    if not time.size:
        raise InputError("the results hold no records: the run stopped before it began")
    steps = np.nan_to_num(time / case.time.step).clip(-1, 2**62).round().astype(np.int64)
    reached = results.datasets.get("ensemble/step", np.full(case.ensemble.realizations, steps[-1]))
    fits = (
        results["spectrum/k"].size == len(Shells(case))
        and results["profile/concentration"].shape[1] == case.grid.cells[1]
        and steps[0] >= 0
        and (np.diff(steps) > 0).all()
        and reached.dtype.kind == "i"
        and reached.ndim == 1
        and steps[-1] <= reached.max(initial=-1) <= case.time.steps
    )
    if case.analysis.modes:
        shape = (len(case.analysis.modes), lag_times(case).size)
        fits = fits and "correlation/value" in results and results["correlation/value"].shape == shape
    if not fits:
        raise InputError("the results are damaged: their datasets do not fit the case that they hold")
    rows = np.unique(np.linspace(0, steps.size - 1, min(steps.size, _MOST_RECORDS)).round().astype(int))
    return rows, steps[rows], reached


class _Trial:
    def __init__(self, results: Results, rows: np.ndarray, expected: Expectation) -> None:
        self._results, self._rows, self._expected = results, rows, expected
        self.validity = validity = Validity(expected)
        self._times = expected.steps * expected.case.time.step
        self.faults: list[str] = []
        self.notes: list[str] = []
        self.resolution = math.inf
        if not validity.linear.all():
            self.notes.append(
                f"from t = {self._times[validity.linear.argmin()]:g} on, the fluctuations are too strong "
                "for linear theory, so later records and the time averages are not tested; "
                "a lower noise.amplitude weakens them"
            )
        if 0 < expected.transient.mean.max(initial=0) <= validity.least_tested:
            self.notes.append("the fluctuations are too close to round-off to test; raise noise.amplitude")
        if expected.drifts:
            self.notes.append(
                "the mean flow changes while the run is sampled, so S(k, t) is tested only at lags that are "
                "too short to feel that, if any; a higher analysis.skip leaves the change out"
            )
        if 4 * validity.enhancement > validity.allowance:
            self.notes.append(
                f"the noise is strong enough to raise the diffusivity by up to "
                f"{100 * validity.enhancement:.2g} %, which linear theory leaves out; "
                "a lower noise.amplitude removes that"
            )

    def transient(self) -> Iterator[Deviation]:
        """The bands at the last record, then the least likely deviation of the earlier ones."""
        measured, records = (
            self._results["spectrum/transient"][self._rows],
            np.flatnonzero(self.validity.linear),
        )
        chances = (_TRANSIENT_CHANCES[0] / max(records.size, 1), _TRANSIENT_CHANCES[1] / max(records.size, 1))
        by_record = [
            self._bands(f"S(k; t = {self._times[i]:g})", measured[i], self._expected.transient[i], chances)
            for i in records
        ]
        if earlier := [each for bands in by_record[:-1] for each in bands]:
            worst = min(earlier, key=lambda each: each.chance / each.limit)
            yield replace(worst, quantity=f"{worst.quantity}, worst earlier record")
        yield from by_record[-1] if by_record else ()

    def steady(self) -> Iterator[Deviation]:
        if self._expected.steady is None:
            self.notes.append("the run has no samples after analysis.skip, so it has no time average to test")
        elif self.validity.linear.all():
            measured = self._results["spectrum/steady"]
            yield from self._bands("S(k), time average", measured, self._expected.steady, _STEADY_CHANCES)

    def correlation(self) -> Iterator[Deviation]:
        """The least likely lag of each shell."""
        expected, modes = self._expected, self._expected.case.analysis.modes
        if expected.steady is None or not expected.lags.size or not self.validity.linear.all():
            return
        limit = _CORRELATION_CHANCE / (2 * len(modes) * expected.lags.size)
        allowance = self.validity.allowance + _CORRELATION_ALLOWANCE
        for shell, measured in zip(modes, self._results["correlation/value"], strict=True):
            own = expected.steady[shell - 1]
            if not own.mean > self.validity.least_tested:
                continue
            by_lag = []
            for lag, value, wider in zip(
                expected.lags, expected.correlation[shell - 1], expected.fewer_pairs, strict=True
            ):
                miss = float((measured[lag] - value) / own.mean)
                ratio = Ratio(
                    1 + miss, float(wider * own.variance / own.mean**2), float(wider * own.scale / own.mean)
                )
                name = f"S(k, t = {lag_times(expected.case)[lag]:g}), worst lag"
                chance = ratio.chance_of_excess(abs(miss) - allowance)
                by_lag.append(Deviation(name, (shell, shell), miss, math.sqrt(ratio.variance), chance, limit))
            yield min(by_lag, key=lambda each: (each.chance, -abs(each.relative)))

    def check_profile(self) -> None:
        measured = self._results["profile/concentration"][self._rows]
        misses = np.abs(measured - self._expected.profiles).max(axis=1)
        if (wrong := self.validity.linear & ~(misses <= self.validity.profile_margin)).any():
            first = wrong.argmax()
            self.faults.append(
                f"the mean profile is off by {misses[first]:.3g} at t = {self._times[first]:g}, "
                f"where {self.validity.profile_margin:.3g} is allowed"
            )

    def _bands(
        self, name: str, measured: np.ndarray, scatter: Scatter, chances: tuple[float, float]
    ) -> list[Deviation]:
        """Octaves of shells, then all shells together."""
        tested = (scatter.mean > self.validity.least_tested) & (scatter.variance > 0)
        if (
            spurious := ~tested & ~(measured <= self.validity.most_spurious + 100 * scatter.mean)
        ).any() and not self.faults:
            shell = spurious.argmax()
            self.faults.append(
                f"{name} is {measured[shell]:.3g} in shell {shell + 1}, where nothing should fluctuate"
            )
        shells = np.flatnonzero(tested)
        # The few shells past the last power of two join the octave before them.
        octaves = np.minimum(
            np.log2(shells + 1).astype(int), max(int(np.log2(0.8 * measured.size + 1e-9)), 0)
        )
        bands = [shells[octaves == octave] for octave in np.unique(octaves)]
        limits = [chances[1] / (2 * len(bands)) for _ in bands] if len(bands) > 1 else []
        deviations = []
        for band, limit in [*zip(bands, limits, strict=False), (shells, chances[0] / 2)] if bands else []:
            ratio, allowance = scatter[band].pooled(measured[band]), self.validity.allowance
            self.resolution = min(self.resolution, ratio.resolution(limit, allowance))
            span = (int(band[0]) + 1, int(band[-1]) + 1)
            deviations.append(
                Deviation(
                    name, span, ratio.value - 1, math.sqrt(ratio.variance), ratio.chance(allowance), limit
                )
            )
        return deviations
