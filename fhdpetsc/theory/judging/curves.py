"""The theory of a run as curves to draw. They are NaN where it fails, and labels say how exact it is."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from fhdpetsc.analysis.decay import decay_time
from fhdpetsc.analysis.shells import lag_times
from fhdpetsc.case import Case
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.io.results import Results
from fhdpetsc.theory.discrete.prediction import steady_limit
from fhdpetsc.theory.discrete.window import graded
from fhdpetsc.theory.guides import keeps_a_gradient
from fhdpetsc.theory.judging.expectation import Expectation, extent
from fhdpetsc.theory.judging.validity import Validity
from fhdpetsc.theory.material import field_probes

EXACT, STRONG = "exact theory", "linear theory, for\n weaker noise only"
# With this many lags, the straight lines between them hardly move a decay time.
_LAGS_AN_OCTAVE, _EVEN_LAGS = 32, 512
# Relative changes in S during sampling: below the first it is stationary, and above the second unsteady.
_STATIONARY, _UNSTEADY = 2e-3, 0.1
# One computation serves the signal, every field and every window of a run.
_known: WeakKeyDictionary[Results, Expectation] = WeakKeyDictionary()
_correlations: WeakKeyDictionary[Expectation, dict[int, tuple[np.ndarray, np.ndarray]]] = WeakKeyDictionary()


class Curves:
    """Each array has the shape of the run's dataset, with NaN where there is no theory to draw.

    They describe the signal and the first field's profile, or `field` alone. For a fluid alone they are NaN.
    The time averages are those of `window`, or the main ones for 0.
    `linear_until` is the time of the last record that has a theory, or None if all have.
    """

    def __init__(self, results: Results, case: Case, field: str | None = None, window: int = 0) -> None:
        if results not in _known or _known[results].case != case:
            _known[results] = Expectation(case, *extent(results))
        self._expected = expected = _known[results]
        self._validity = validity = Validity(results, expected)
        linear = np.where(validity.linear, 1.0, np.nan)[:, None]
        self.label = STRONG if validity.is_strong else EXACT
        self.linear_until = None if validity.linear.all() else results["time"][validity.linear].max(initial=0)
        self._window, average = window, expected.averages[window]
        self._first_sample, self._last_sample = average.samples.averaging.steps(
            np.array([0, average.samples.longest - 1])
        )
        self.profiles = np.full((expected.steps.size, case.grid.cells[1]), np.nan)
        self._spectra = self.transient = np.full((expected.steps.size, len(expected.shells)), np.nan)
        self.steady = np.full(len(expected.shells), np.nan)
        if names := [each.name for each in fields_of(case)]:
            number = names.index(field or names[0])
            self._probe = field_probes(case)[0][number] if field else 0
            self._spectra = expected.transient.mean[self._probe]
            self.profiles = linear * expected.profiles[:, number]
            self.transient = linear * self._above_round_off(self._spectra, self._probe)
            if validity.covers(average):
                self.steady = self._above_round_off(average.steady.mean[self._probe], self._probe)

    @property
    def is_unsteady(self) -> bool:
        """Whether S(k; t) changes much while it is sampled."""
        return bool((self._change(self._first_sample) > _UNSTEADY).any())

    @cached_property
    def limit(self) -> np.ndarray:
        """S(k) at long times. NaN if the layer mixes or turns nonlinear, as the run does not approach it."""
        expected = self._expected
        is_lasting = keeps_a_gradient(expected.case) or not np.ptp(expected.profiles, axis=(0, 2)).any()
        if not (is_lasting and expected.profiles.size) or self.linear_until is not None:
            return np.full(len(expected.shells), np.nan)
        return self._above_round_off(
            steady_limit(expected.history, expected.shells)[self._probe], self._probe
        )

    @cached_property
    def correlation(self) -> tuple[np.ndarray, np.ndarray]:
        """Some lags, in time units, and S(k, t) at them, with a row for each of `analysis.modes`."""
        expected, times = self._expected, lag_times(self._expected.case)
        has_theory = np.isfinite(self.steady[np.array(expected.case.analysis.modes, int) - 1])
        if not has_theory.any() or self._window not in (known := _correlations_of(expected, self._validity)):
            return times[:0], np.empty((has_theory.size, 0))
        lags, values = known[self._window]
        return times[lags], np.where(has_theory[:, None], values[self._probe], np.nan)

    @property
    def decay_times(self) -> np.ndarray:
        """For each of `analysis.modes`."""
        lags, values = self.correlation
        return np.array([decay_time(lags, row) for row in values])

    @property
    def correlation_label(self) -> str:
        """S(k, t) is summed over a few of its origins, which is exact only if they are all alike."""
        expected, frozen = self._expected, self._expected.history.frozen
        since = expected.steps[expected.steps <= self._first_sample].max(initial=0)
        change = self._change(since)[np.array(expected.case.analysis.modes, int) - 1]
        is_stationary = frozen is not None and frozen <= self._first_sample and (change <= _STATIONARY).all()
        return "approximate theory" if self.label == EXACT and not is_stationary else self.label

    def structure_factor(self, name: str) -> np.ndarray:
        """By spherical shell, or one NaN."""
        box = self._expected.box
        if name not in box.expected or self.linear_until is not None:
            return np.array(np.nan)
        values = self._above_round_off(box.expected[name].mean, name)
        return np.where(self._validity.linear_shells(name), values, np.nan)

    def _above_round_off(self, values: np.ndarray, subject: int | str) -> np.ndarray:
        return np.where(values > self._validity.floors(subject)[0], values, np.nan)

    def _change(self, since: int) -> np.ndarray:
        """By what share each shell's S varies over the records from this step to the last sample."""
        steps = self._expected.steps
        spectra = self._spectra[steps.searchsorted(since) : steps.searchsorted(self._last_sample) + 1]
        low, high = spectra.min(axis=0, initial=np.inf), spectra.max(axis=0, initial=0)
        return 1 - np.divide(low, high, out=np.ones(low.size), where=high > 0)


def _correlations_of(expected: Expectation, validity: Validity) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """By window, if it has a theory at two lags or more: those lags, and S(k, t) of each probe there."""
    if expected not in _correlations:
        some = graded(expected.case.lag_count, _LAGS_AN_OCTAVE, _EVEN_LAGS)
        known = {each: each.known_lags(some) for each in filter(validity.covers, expected.averages)}
        wanted = {each: lags for each, lags in known.items() if lags.size > 1}
        found = zip(wanted, expected.correlations(wanted), strict=True) if wanted else ()
        _correlations[expected] = {
            each.samples.averaging.window: (wanted[each], values) for each, values in found
        }
    return _correlations[expected]
