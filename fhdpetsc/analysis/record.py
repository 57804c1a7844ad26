"""What an observable is, and the record in which it keeps its numbers for the realisation in progress."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from fhdpetsc.analysis.averages import PowerAverage
from fhdpetsc.analysis.pool import Pool
from fhdpetsc.analysis.shells import record_steps
from fhdpetsc.analysis.tally import Arrays, Tally, prefixed, within
from fhdpetsc.case import Case

if TYPE_CHECKING:
    from fhdpetsc.grid import Grid
    from fhdpetsc.integrators import State

Shapes = Mapping[str, tuple[int, ...]]


class Average(Protocol):
    def clear(self) -> None: ...
    def state(self) -> Arrays: ...
    def restore(self, state: Mapping[str, np.ndarray], samples: int) -> None: ...
    def statistics(self) -> Arrays: ...


class RealizationRecord:
    """It saves, restores and tallies what the observables add to it.

    Each rank has one, but only the group's first rank stores anything other than `grid_sums`.
    """

    def __init__(self, case: Case, grid: "Grid", scalars: Iterable[str], user_shapes: Shapes) -> None:
        self.case, self.grid, self.scalars, self.user_shapes = case, grid, sorted(scalars), user_shapes
        self.averages: dict[str, Average] = {}
        self.latest: Arrays = {}  # Not averaged: the results show those of the first realisation.
        self.grid_sums: list[Any] = []  # Sums that are spread over the ranks, such as StructureFactors.
        self._series: list[tuple[str, str, np.ndarray]] = []
        self._row_steps = record_steps(case)
        self._realization = 0

    def series(self, name: str, shape: tuple[int, ...], saved_as: str = "") -> np.ndarray:
        """Add an array with an entry for each row. Tallies keep its scatter if its name ends in /value."""
        rows = np.zeros((self._row_steps.size, *shape))
        self._series.append((name, f"rows/{saved_as or name}", rows))
        return rows

    def average(self, name: str, size: int, *probes: np.ndarray) -> PowerAverage:
        """Add a time average of `size` numbers."""
        is_window = bool(self.case.averaging_of(name).window)
        self.averages[name] = average = PowerAverage(size, *probes, drift=is_window)
        return average

    def begin(self, realization: int) -> None:
        self._realization = realization
        for average in self.averages.values():
            average.clear()

    def state(self, step: int) -> Arrays:
        done = self._row_steps <= step
        state = {"realization": np.array(self._realization), "step": np.array(step), **self.latest}
        state["rows/step"] = self._row_steps[done]
        state |= {saved_as: rows[done] for _, saved_as, rows in self._series}
        for name, average in self.averages.items():
            state |= prefixed(name, average.state())
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> int:
        """Return the step of the state. Raises KeyError or ValueError if it does not fit the case."""
        step, self._realization = int(state["step"]), int(state["realization"])
        # A run that is extended may have fewer rows among the steps already taken, so some are dropped.
        kept = np.isin(state["rows/step"], self._row_steps)
        wanted = self._row_steps[self._row_steps <= step]
        if step > self.case.time.steps or not np.array_equal(state["rows/step"][kept], wanted):
            raise ValueError(
                "its rows are at other steps; keep analysis.record_every, and do not lower time.steps"
            )
        for _, saved_as, rows in self._series:
            rows[: wanted.size] = state[saved_as][kept]
        self.latest |= {name: state[name] for name in self.latest}
        for name, average in self.averages.items():
            average.restore(within(name, state), self.case.averaging_of(name).count(step))
        return step

    @np.errstate(all="ignore")
    def tally(self, step: int) -> Tally:
        statistics = {name: rows[self._row_steps <= step] for name, _, rows in self._series}
        for name, average in self.averages.items():
            statistics |= prefixed(name, average.statistics())
        spread = {name: np.zeros_like(each) for name, each in statistics.items() if name.endswith("/value")}
        members = np.array([[self.case.noise.seed, self._realization]], np.int64)
        return Tally(step, members, statistics, spread, dict(self.latest))


@dataclass(slots=True)
class Moment:
    """A step that is a row of the time series, a sample of the time averages, or both."""

    state: "State"
    reference: "State | None"  # The noise-free twin, if there is one.
    row: int | None
    sampled: list[str]  # The prefix of each time average that takes this step as a sample.
    measured: Arrays  # What the user's functions returned.
    # On the group's first rank, earlier observables on the list set these for later ones.
    planes: Arrays = field(init=False)  # From Projections: δc⊥, the mean over y less its mean, by subject.
    amplitudes: Arrays = field(init=False)  # From Spectra: the Fourier modes of those planes.

    @property
    def is_sample(self) -> bool:
        """Of the main time average, whose prefix is empty. Only the spectra have windows."""
        return "" in self.sampled


class Observable(ABC):
    """Something that a run measures. Numbers that it keeps in the record are checkpointed and merged.

    It is built on the group's first rank only, unless it `is_collective`.
    """

    is_collective = False

    @abstractmethod
    def __init__(self, record: RealizationRecord) -> None:
        """Add series and averages to the record. Import MPI or PETSc only here: `merge` runs without."""

    @abstractmethod
    def observe(self, moment: Moment) -> None: ...

    @staticmethod
    @abstractmethod
    def datasets(pool: Pool) -> Arrays:
        """Its part of results.h5, from the tallies alone."""
