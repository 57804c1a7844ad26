"""The theory of a run as curves to draw. They are NaN where it fails, and labels say how exact it is."""

from functools import cached_property

import numpy as np

from fhdpetsc.analysis.shells import lag_times
from fhdpetsc.case import Case
from fhdpetsc.io.results import Results
from fhdpetsc.theory.discrete.prediction import steady_limit
from fhdpetsc.theory.guides import keeps_a_gradient
from fhdpetsc.theory.judging.expectation import Expectation, extent
from fhdpetsc.theory.judging.validity import Validity

EXACT, STRONG = "exact theory", "linear theory, for\n weaker noise only"
# A panel has fewer pixels than this, so more lags would not show.
_MOST_LAGS = 1000
# Relative changes in S during sampling: below the first it is stationary, and above the second unsteady.
_STATIONARY, _UNSTEADY = 2e-3, 0.1


class Curves:
    """Each array has the shape of the run's dataset, with NaN where there is no theory to draw.

    `linear_until` is the time of the last record that has a theory, or None if all have.
    """

    def __init__(self, results: Results, case: Case) -> None:
        self._expected = expected = Expectation(case, *extent(results))
        self._validity = validity = Validity(results, expected)
        linear = np.where(validity.linear, 1.0, np.nan)[:, None]
        self.label = STRONG if validity.is_strong else EXACT
        self.linear_until = None if validity.linear.all() else results["time"][validity.linear].max(initial=0)
        self.profiles = linear * expected.profiles
        self.transient = linear * self._above_round_off(expected.transient.mean)
        self.steady = np.full(len(expected.shells), np.nan)
        if expected.steady is not None and self.linear_until is None:
            self.steady = self._above_round_off(expected.steady.mean)
        self._first_sample = case.analysis.skip + case.analysis.sample_every

    @property
    def is_unsteady(self) -> bool:
        """Whether S(k; t) changes much while it is sampled."""
        return bool((self._change(self._first_sample) > _UNSTEADY).any())

    @cached_property
    def limit(self) -> np.ndarray:
        """S(k) at long times. NaN if the layer mixes or turns nonlinear, as the run does not approach it."""
        expected = self._expected
        is_lasting = keeps_a_gradient(expected.case) or not np.ptp(expected.profiles)
        if not is_lasting or self.linear_until is not None:
            return np.full(len(expected.shells), np.nan)
        return self._above_round_off(steady_limit(expected.history, expected.shells))

    @cached_property
    def correlation(self) -> tuple[np.ndarray, np.ndarray]:
        """Some lags, in time units, and S(k, t) at them, with a row for each of `analysis.modes`."""
        expected, times = self._expected, lag_times(self._expected.case)
        has_theory = np.isfinite(self.steady[np.array(expected.case.analysis.modes) - 1])
        known = expected.known_lags(np.arange(times.size))
        if known.size < 2 or not has_theory.any():
            return times[:0], np.empty((has_theory.size, 0))
        lags = known[:: -(-known.size // _MOST_LAGS)]
        return times[lags], np.where(has_theory[:, None], expected.correlation_at(lags), np.nan)

    @property
    def correlation_label(self) -> str:
        """S(k, t) is summed over a few of its origins, which is exact only if they are all alike."""
        expected, frozen = self._expected, self._expected.history.frozen
        since = expected.steps[expected.steps <= self._first_sample].max(initial=0)
        change = self._change(since)[np.array(expected.case.analysis.modes) - 1]
        is_stationary = frozen is not None and frozen <= self._first_sample and (change <= _STATIONARY).all()
        return "approximate theory" if self.label == EXACT and not is_stationary else self.label

    def structure_factor(self, name: str) -> np.ndarray:
        """By spherical shell, or one NaN."""
        box = self._expected.box
        if name not in box.expected or self.linear_until is not None:
            return np.array(np.nan)
        values = self._above_round_off(box.expected[name].mean, name)
        return np.where(self._validity.linear_shells(name), values, np.nan)

    def _above_round_off(self, values: np.ndarray, field: str = "concentration") -> np.ndarray:
        return np.where(values > self._validity.floors(field)[0], values, np.nan)

    def _change(self, since: int) -> np.ndarray:
        """By what share each shell's S varies over the records from this step on."""
        spectra = self._expected.transient.mean[self._expected.steps >= since]
        low, high = spectra.min(axis=0, initial=np.inf), spectra.max(axis=0, initial=0)
        return 1 - np.divide(low, high, out=np.ones(low.size), where=high > 0)
