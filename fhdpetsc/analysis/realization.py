"""All that is kept about the realisation in progress, apart from grid-sized sums. One rank holds it."""

from collections.abc import Mapping

import numpy as np

from fhdpetsc.analysis.averages import CorrelationAverage, PowerAverage
from fhdpetsc.analysis.shells import Shells, lag_times, record_steps, sample_count
from fhdpetsc.analysis.tally import Arrays, Tally, prefixed, within
from fhdpetsc.case import Case

_PROBES_A_SHELL = 16


class RealizationRecord:
    """`box` is the average of the structure factors' shells, if there is one; its owner adds the samples."""

    def __init__(self, case: Case, box: PowerAverage | None) -> None:
        self._case = case
        self._shells = shells = Shells(case)
        self._scale = 1 / (case.noise.amplitude or 1.0)
        self._row_steps = record_steps(case)
        self._profiles = np.zeros((self._row_steps.size, case.grid.cells[1]))
        self._spectra = np.zeros((self._row_steps.size, len(shells)))

        stride = -(-np.diff(shells.starts) // _PROBES_A_SHELL)
        place = np.arange(shells.mode_shell.size) - shells.starts[shells.mode_shell]
        self._probes = np.flatnonzero(place % stride[shells.mode_shell] == 0)
        probe_shell = shells.mode_shell[self._probes]
        followed = np.bincount(probe_shell, shells.mode_weight[self._probes])
        self._steady = PowerAverage(len(shells), probe_shell, 1 / followed[probe_shell])
        self._correlation = None
        if case.analysis.modes:
            self._correlation = CorrelationAverage(shells, case.analysis.modes, lag_times(case).size)
        averages = {"steady": self._steady, "correlation": self._correlation, "box": box}
        self._averages = {name: average for name, average in averages.items() if average is not None}
        self.begin(0)

    def begin(self, realization: int) -> None:
        self._realization, self._rows = realization, 0
        self._picture = np.zeros((0, 0))
        for average in self._averages.values():
            average.clear()

    def add(self, fluctuation: np.ndarray, profile: np.ndarray | None, is_sample: bool) -> None:
        """Take in δc⊥ at one step. A profile makes that step the next row of the time series."""
        self._picture = fluctuation
        amplitudes = self._shells.amplitudes(fluctuation)
        amplitudes *= self._scale
        power = self._shells.power(amplitudes)
        if profile is not None:
            self._profiles[self._rows], self._spectra[self._rows] = profile, power
            self._rows += 1
        if is_sample:
            self._steady.add(power, amplitudes.take(self._probes))
            if self._correlation is not None:
                self._correlation.add(amplitudes)

    def state(self, step: int) -> Arrays:
        state = {
            "realization": np.array(self._realization),
            "step": np.array(step),
            "picture": self._picture,
            "rows/step": self._row_steps[: self._rows].copy(),
            "rows/profile": self._profiles[: self._rows].copy(),
            "rows/spectrum": self._spectra[: self._rows].copy(),
        }
        for name, average in self._averages.items():
            state |= prefixed(name, average.state())
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> int:
        """Return the step of the state. Raises KeyError or ValueError if it does not fit the case."""
        step = int(state["step"])
        self.begin(int(state["realization"]))
        # A shorter run's last row, and its denser default rows, are not rows of the extended run.
        kept = np.isin(state["rows/step"], self._row_steps)
        wanted = self._row_steps[self._row_steps <= step]
        if step > self._case.time.steps or not np.array_equal(state["rows/step"][kept], wanted):
            raise ValueError(
                "its rows are at other steps; keep analysis.record_every, and do not lower time.steps"
            )
        self._rows = wanted.size
        self._profiles[: self._rows] = state["rows/profile"][kept]
        self._spectra[: self._rows] = state["rows/spectrum"][kept]
        self._picture = np.array(state["picture"])
        for name, average in self._averages.items():
            average.restore(within(name, state), sample_count(self._case, step))
        return step

    def tally(self, step: int) -> Tally:
        statistics = {
            "profile": self._profiles[: self._rows].copy(),
            "transient/value": self._spectra[: self._rows].copy(),
        }
        with np.errstate(all="ignore"):
            for name, average in self._averages.items():
                statistics |= prefixed(name, average.statistics())
        return Tally.of_one(step, (self._case.noise.seed, self._realization), statistics, self._picture)
