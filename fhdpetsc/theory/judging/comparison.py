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

from fhdpetsc.analysis.shells import lag_times
from fhdpetsc.analysis.signal import SIGNAL, subjects
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.case.wording import listed
from fhdpetsc.errors import InputError
from fhdpetsc.io.origin import standalone_case
from fhdpetsc.io.results import Results, read_results, repeat_warnings
from fhdpetsc.progress import task
from fhdpetsc.theory.coverage import starting_flow, starting_profile
from fhdpetsc.theory.judging.expectation import Expectation, extent
from fhdpetsc.theory.judging.samples import TimeAverage
from fhdpetsc.theory.judging.scatter import Ratio, Scatter
from fhdpetsc.theory.judging.structure import is_velocity
from fhdpetsc.theory.judging.validity import Validity, blow_up
from fhdpetsc.theory.judging.verdict import Comparison, Deviation

# Chances of a false alarm in a run, for all shells together and for the separate bands. In all: 9.5e-4.
# The signal and the fields share each one, and so do the windows. A time average has a third, for S(k, t).
_STEADY_CHANCES = (2e-4, 1e-4, 5e-5)
_WINDOW_CHANCES = (8e-5, 4e-5, 3e-5)
_TRANSIENT_CHANCES = (1e-4, 5e-5)
_STRUCTURE_CHANCES = (2e-4, 1e-4)
# The expected S(k, t) of a window that is not stationary comes from a coarse sum over its origins.
_CORRELATION_ALLOWANCE = 0.01
_MOST_RECORDS = 200


@task("comparing with theory")
def compare(results: Results | str | os.PathLike[str]) -> Comparison:
    """Test a run, whole, stopped or merged, against the theory of its case. `print` the outcome for a table.

    A correct run disagrees less than once in 1,000. Raises InputError if the theory does not cover the case.
    """
    label = "the case"
    if not isinstance(results, Results):
        label, results = os.fspath(results), read_results(results, grid_sized=False)
    if results.attributes.get("kind") == "theory":
        raise InputError("these results are theory, not a run; compare takes the output of run or merge")
    repeat_warnings(results, label)
    case = standalone_case(results)
    start = starting_profile(case)
    starting_flow(case)
    steps, reached = extent(results)
    rows = np.unique(np.linspace(0, steps.size - 1, min(steps.size, _MOST_RECORDS)).round().astype(int))
    # Look for a blow-up first: if the theory blows up too, `judge` skips those rows as nonlinear.
    if fault := blow_up(results, start):
        comparison = Comparison((), (fault,), (), math.inf, 0.0)
    else:
        comparison = judge(results, rows, Expectation(case, steps[rows], reached))
    failed = bool(results.attributes.get("failed", False))
    if results.attributes.get("complete", True) and not failed:
        return comparison
    tested = f"is tested only up to step {steps[-1]} of {case.time.steps}"
    return replace(comparison, unfinished=tested, run_failed=failed)


def judge(results: Results, rows: np.ndarray, expected: Expectation) -> Comparison:
    """`rows` are the records of `results` that `expected` has."""
    trial = _Trial(results, rows, expected)
    deviations = (*trial.spectra(), *trial.structure())
    trial.check_profiles()
    resolution = trial.resolution()
    return Comparison(
        deviations, tuple(trial.faults), tuple(trial.notes), resolution, trial.validity.allowance
    )


class _Trial:
    def __init__(self, results: Results, rows: np.ndarray, expected: Expectation) -> None:
        self._results, self._rows, self._expected = results, rows, expected
        self.validity = validity = Validity(results, expected)
        self._times = expected.steps * expected.case.time.step
        self.faults: list[str] = []
        self.notes: list[str] = []
        self._prefixes, self._fields = list(subjects(expected.case)), fields_of(expected.case)
        # What each probe measures. With one field, the signal is that field.
        self._kinds = [SIGNAL] * (len(self._fields) > 1) + [field.name for field in self._fields]
        peaks = expected.transient.mean.max(axis=(1, 2), initial=0)
        # The least excess that would show, in the velocity and each field that fluctuates and is measured.
        self._resolutions = {kind: math.inf for kind, peak in zip(self._kinds, peaks, strict=True) if peak}
        if not validity.linear.all():
            self.notes.append(
                f"from t = {self._times[validity.linear.argmin()]:g} on, the fluctuations are too strong "
                "for linear theory, so later records and the time averages that reach them are not tested; "
                "a lower noise.amplitude weakens them"
            )
        if faint := [self._kinds[i] for i in np.flatnonzero((peaks > 0) & (peaks <= validity.least_tested))]:
            whose = f" of {listed(faint)}" * (len(peaks) > 1)
            self.notes.append(
                f"the fluctuations{whose} are too close to round-off to test; raise noise.amplitude"
            )
        if any(each.drifts for each in expected.averages):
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
        if 4 * validity.variation > validity.allowance:
            self.notes.append(
                f"the noise is strong enough to change the effect of a coefficient, such as ν(c), by about "
                f"{100 * validity.variation:.2g} %, which linear theory leaves out"
            )

    def resolution(self) -> float:
        """The least excess that the tests so far would show: 0 if only the profile is tested, inf if none."""
        expected = self._expected
        # The signal is known as well as the fields in it are.
        if shown := [least for kind, least in self._resolutions.items() if kind != SIGNAL]:
            return max(shown)
        if expected.case.noise.amplitude:
            walls = expected.case.boundary.walls(1)
            hint = (
                ""
                if walls or expected.case.analysis.structure_factors
                else "; set analysis.structure_factors"
            )
            self.notes.append(f"the velocity fluctuates, but nothing that is tested shows it{hint}")
            return math.inf
        has_profile = (np.ptp(expected.profiles, axis=(0, 2)) > self.validity.profile_margins).any()
        return 0.0 if has_profile and expected.steps[-1] else math.inf

    def spectra(self) -> Iterator[Deviation]:
        """Those of the signal, then of each field."""
        main, *windows = averages = self._expected.averages
        if not main.samples.total:
            whose = " outside its windows" * bool(windows)
            self.notes.append(
                f"the run has no samples after analysis.skip, so it has no time average to test{whose}"
            )
        if empty := [str(each.samples.averaging.window) for each in windows if not each.samples.total]:
            self.notes.append(f"the run has no samples to test in window {listed(empty, 'or')}")
        for probe, prefix in enumerate(self._prefixes):
            label = f"{self._kinds[probe]}: " * (len(self._prefixes) > 1)
            yield from self._transient(probe, prefix, label)
            for average in filter(self.validity.covers, averages):
                window, names = average.samples.averaging.window, average.samples.averaging.prefix + prefix
                own = label + f"window {window}: " * bool(window)
                shares = np.divide(_WINDOW_CHANCES, len(windows)) if window else _STEADY_CHANCES
                chances, measured = (
                    np.divide(shares, len(self._prefixes)),
                    self._results[f"{names}spectrum/steady"],
                )
                yield from self._bands(
                    f"{own}S(k), time average", measured, average.steady[probe], chances, probe
                )
                yield from self._correlation(probe, names, own, average, chances[2])

    def _transient(self, probe: int, prefix: str, label: str) -> Iterator[Deviation]:
        """The bands at the last record, then the least likely deviation of the earlier ones."""
        measured, records = (
            self._results[f"{prefix}spectrum/transient"][self._rows],
            np.flatnonzero(self.validity.linear),
        )
        chances = np.divide(_TRANSIENT_CHANCES, max(records.size, 1) * len(self._prefixes))
        by_record = [
            self._bands(
                f"{label}S(k; t = {self._times[i]:g})",
                measured[i],
                self._expected.transient[probe, i],
                chances,
                probe,
            )
            for i in records
        ]
        if earlier := [each for bands in by_record[:-1] for each in bands]:
            worst = min(earlier, key=lambda each: each.chance / each.limit)
            yield replace(worst, quantity=f"{worst.quantity}, worst earlier record")
        yield from by_record[-1] if by_record else ()

    def _correlation(
        self, probe: int, prefix: str, label: str, expected: TimeAverage, total: float
    ) -> Iterator[Deviation]:
        """The least likely lag of each shell."""
        modes, times = self._expected.case.analysis.modes, lag_times(self._expected.case)
        if not expected.lags.size:
            return
        limit = total / (2 * len(modes) * expected.lags.size)
        allowance = self.validity.allowance + _CORRELATION_ALLOWANCE
        for shell, measured in zip(modes, self._results[f"{prefix}correlation/value"], strict=True):
            own = expected.steady[probe, shell - 1]
            if not own.mean > self.validity.least_tested[probe]:
                continue
            by_lag = []
            for lag, value, wider in zip(
                expected.lags, expected.correlation[probe, shell - 1], expected.fewer_pairs, strict=True
            ):
                miss = float((measured[lag] - value) / own.mean)
                ratio = Ratio(
                    1 + miss, float(wider * own.variance / own.mean**2), float(wider * own.scale / own.mean)
                )
                name = f"{label}S(k, t = {times[lag]:g}), worst lag"
                chance = ratio.chance_of_excess(abs(miss) - allowance)
                by_lag.append(Deviation(name, (shell, shell), miss, math.sqrt(ratio.variance), chance, limit))
            yield min(by_lag, key=lambda each: (each.chance, -abs(each.relative)))

    def structure(self) -> Iterator[Deviation]:
        """The spherical shells of each field and of each component of the velocity."""
        box = self._expected.box
        untested = {name: f"the theory does not cover {cause}" for name, cause in box.obstacles.items()}
        partly = []
        for name, scatter in box.expected.items():
            if not (linear := self.validity.linear_shells(name) & self.validity.linear.all()).any():
                untested[name] = "the noise is too strong for linear theory"
            elif not linear.all():
                partly.append(name)
            chances = np.divide(_STRUCTURE_CHANCES, len(box.expected))
            measured = self._results[f"structure_factor/shells/{name}"]
            yield from self._bands(f"structure factor, {name}", measured, scatter, chances, name, linear)
        for cause in dict.fromkeys(untested.values()):
            names = listed([name for name in untested if untested[name] == cause])
            self.notes.append(f"the structure factors of {names} are not tested: {cause}")
        if partly:
            self.notes.append(
                f"the structure factors of {listed(partly)} are not tested in the shells that are still "
                "building up, as strong noise hastens that; a higher analysis.skip leaves it out"
            )

    def check_profiles(self) -> None:
        for field, margin in zip(self._fields, self.validity.profile_margins, strict=True):
            measured = self._results[f"profile/{field.name}"][self._rows]
            misses = np.abs(measured - self._expected.profiles[:, field.number]).max(axis=1)
            if (wrong := self.validity.linear & ~(misses <= margin)).any():
                first, whose = wrong.argmax(), f" of {field.name}" * (len(self._fields) > 1)
                self.faults.append(
                    f"the mean profile{whose} is off by {misses[first]:.3g} at t = {self._times[first]:g}, "
                    f"where {margin:.3g} is allowed"
                )

    def _bands(
        self,
        name: str,
        measured: np.ndarray,
        scatter: Scatter,
        chances: np.ndarray,
        subject: int | str,
        linear: np.ndarray | bool = True,
    ) -> list[Deviation]:
        """Octaves of shells, then all shells together. `subject` is a probe, or a structure factor's name."""
        least, most = self.validity.floors(subject)
        tested = (scatter.mean > least) & (scatter.variance > 0)
        if (spurious := ~tested & ~(measured <= most + 100 * scatter.mean)).any() and not self.faults:
            shell = spurious.argmax()
            self.faults.append(
                f"{name} is {measured[shell]:.3g} in shell {shell + 1}, where nothing should fluctuate"
            )
        shells = np.flatnonzero(tested & linear)
        kind = (
            self._kinds[subject]
            if isinstance(subject, int)
            else "velocity"
            if is_velocity(subject)
            else subject
        )
        if (scatter.mean * linear).any():
            self._resolutions.setdefault(kind, math.inf)
        # The few shells past the last power of two join the octave before them.
        octaves = np.minimum(
            np.log2(shells + 1).astype(int), max(int(np.log2(0.8 * measured.size + 1e-9)), 0)
        )
        bands = [shells[octaves == octave] for octave in np.unique(octaves)]
        limits = [chances[1] / (2 * len(bands)) for _ in bands] if len(bands) > 1 else []
        deviations = []
        for band, limit in [*zip(bands, limits, strict=False), (shells, chances[0] / 2)] if bands else []:
            ratio, allowance = scatter[band].pooled(measured[band]), self.validity.allowance
            self._resolutions[kind] = min(self._resolutions[kind], ratio.resolution(limit, allowance))
            span = (int(band[0]) + 1, int(band[-1]) + 1)
            deviations.append(
                Deviation(
                    name, span, ratio.value - 1, math.sqrt(ratio.variance), ratio.chance(allowance), limit
                )
            )
        return deviations
