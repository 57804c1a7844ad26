"""Analysis in the run: what the time loop, the checkpoints and the results file see of it."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
from mpi4py import MPI

from fhdpetsc.analysis.observables import estimates, observables_of
from fhdpetsc.analysis.observables.projections import Projections
from fhdpetsc.analysis.pool import Pool
from fhdpetsc.analysis.record import Moment, RealizationRecord, Shapes
from fhdpetsc.analysis.tally import Arrays, Plane, Tally, joined
from fhdpetsc.case import Case
from fhdpetsc.errors import InputError
from fhdpetsc.grid import Grid
from fhdpetsc.integrators import State
from fhdpetsc.profiling import phase

_ANALYSIS = phase("Analysis")


class Analysis:
    """Observes one group's realisations, one after the other: `begin`, `observe` at every step, `finish`."""

    def __init__(self, case: Case, grid: Grid, scalars: Iterable[str], user_shapes: Shapes) -> None:
        self._case, self._comm, self._is_first = case, grid.comm, grid.comm.rank == 0
        self._averagings = case.averagings
        self._record_every, self._last_step = case.record_interval, case.time.steps
        self._record = record = RealizationRecord(case, grid, scalars, user_shapes)
        kinds = observables_of(case)
        self._observables = [kind(record) for kind in kinds if self._is_first or kind.is_collective]
        self.field_names = [name for sums in record.grid_sums for name in sums.names]
        self._finished: list[Tally] = []
        self.step: int | None = None  # The last step observed of the realisation in progress.

    def begin(self, realization: int) -> None:
        self.step = None
        self._record.begin(realization)

    def observe(self, state: State, reference: State | None, measure: Callable[[], Arrays] = dict) -> None:
        """Collective. `reference` is the noise-free twin, and `measure` calls the user's functions."""
        step = state.step
        is_row = step % self._record_every == 0 or step == self._last_step
        sampled = [each.prefix for each in self._averagings if each.holds(step)]
        # The user's functions go first, so that if one fails nothing of this step is recorded.
        measured = measure() if is_row or "" in sampled else {}
        self.step = step
        if not (is_row or sampled):
            return
        row = -(-step // self._record_every) if is_row else None
        moment = Moment(state, reference, row, sampled, measured)
        # A run that is blowing up overflows here a few steps before the time loop says so.
        with _ANALYSIS, np.errstate(all="ignore"):
            for observable in self._observables:
                observable.observe(moment)

    def picture(self, state: State, reference: State | None) -> np.ndarray | None:
        """Collective. The signal's δc⊥ at any step, on the group's rank 0. It records nothing."""
        projections = next(each for each in self._observables if isinstance(each, Projections))
        with _ANALYSIS, np.errstate(all="ignore"):
            return projections.planes(state, reference).get(projections.subject)

    def finish(self) -> None:
        """Add the realisation in progress to the finished ones."""
        self._finished = self._tallies()
        self.step = None
        for sums in self._record.grid_sums:
            sums.finish()

    def current_state(self) -> Arrays:
        """The realisation in progress as plain arrays, on the group's rank 0; empty on the others."""
        return self._record.state(self.step) if self._is_first and self.step is not None else {}

    def current_fields(self) -> Arrays:
        """Collective. The rest of that state: an owned block for each of `field_names`."""
        return {name: block for sums in self._record.grid_sums for name, block in sums.fields().items()}

    def restore_current(self, state: Mapping[str, np.ndarray], fields: Mapping[str, np.ndarray]) -> None:
        """Collective. In place of `begin`, carry on from a state saved on any number of ranks."""
        step, problem = None, None
        if self._is_first:
            try:
                step = self._record.restore(state)
            except (LookupError, ValueError) as error:
                problem = f"the checkpoint's averages do not fit this case: {error}"
        self.step, problem = self._comm.bcast((step, problem))
        if problem:
            raise InputError(problem)
        for sums in self._record.grid_sums:
            sums.restore(fields)

    def datasets(self, world: MPI.Comm, *, grid_sized: bool = False) -> Arrays:
        """Collective over all groups. The results so far on world's rank 0, and nothing on the others."""
        tallies = world.reduce(self._tallies(), op=lambda first, second: joined([*first, *second]))
        datasets = estimates(self._case, tallies) if world.rank == 0 else {}
        if grid_sized:
            for name, shape, index, values in self.planes(world):
                if name not in datasets:
                    datasets[name] = np.empty(shape)
                datasets[name][index] = values
        return datasets

    def planes(self, world: MPI.Comm) -> Iterator[Plane]:
        """Streams the grid-sized datasets to world's rank 0. Every rank must exhaust the iterator."""
        for sums in self._record.grid_sums:
            samples = Pool(self._case, self._tallies()).samples(self._averagings[0])
            yield from sums.planes(world, world.allreduce(samples))

    def _tallies(self) -> list[Tally]:
        if not self._is_first or self.step is None:
            return self._finished
        return joined([*self._finished, self._record.tally(self.step)])
