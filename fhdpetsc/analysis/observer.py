"""Analysis in the run: what the time loop, the checkpoints and the results file see of it."""

import collections
import contextlib
from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np
from mpi4py import MPI

from fhdpetsc.analysis.box import field_names
from fhdpetsc.analysis.estimates import estimates
from fhdpetsc.analysis.projection import Projection
from fhdpetsc.analysis.realization import RealizationRecord
from fhdpetsc.analysis.shells import sample_count
from fhdpetsc.analysis.tally import Arrays, Tally, joined
from fhdpetsc.case import Case
from fhdpetsc.compiled import Array
from fhdpetsc.errors import InputError
from fhdpetsc.grid import Grid
from fhdpetsc.profiling import phase

_ANALYSIS = phase("Analysis")


class Fields(Protocol):
    """An integrator's state, with padded fields."""

    step: int
    concentration: Array
    velocity: Array


class Analysis:
    """Observes one group's realisations, one after the other: `begin`, `observe` at every step, `finish`."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._case, self._comm = case, grid.comm
        self._skip, self._sample_every = case.analysis.skip, case.analysis.sample_every
        self._record_every, self._last_step = case.record_interval, case.time.steps
        self.field_names = field_names(case)
        self._projection = Projection(grid)
        self._structure = None
        if self.field_names:
            from fhdpetsc.analysis.structure import StructureFactors

            self._structure = StructureFactors(case, grid)
        box = self._structure.shell_average if self._structure else None
        self._record = RealizationRecord(case, box) if grid.comm.rank == 0 else None
        self._finished: list[Tally] = []
        self._step: int | None = None  # the last one observed of the realisation in progress

    def begin(self, realization: int) -> None:
        self._step = None
        if self._record:
            self._record.begin(realization)
        if self._structure:
            self._structure.begin()

    def due(self, step: int) -> bool:
        """Whether `observe` reads the fields at this step."""
        return self._is_row(step) or self._is_sample(step)

    def observe(self, state: Fields, reference: Fields | None = None) -> None:
        """Collective. `reference` is the noise-free twin at the same step."""
        self._step = step = state.step
        is_row, is_sample = self._is_row(step), self._is_sample(step)
        if not (is_row or is_sample):
            return
        # A run that is blowing up overflows here a few steps before the time loop says so.
        with _ANALYSIS, np.errstate(all="ignore"):
            projection = self._projection
            projection.gather(
                state.concentration, None if reference is None else reference.concentration, is_row
            )
            if self._record:
                self._record.add(
                    projection.fluctuation(), projection.profile() if is_row else None, is_sample
                )
            if self._structure and is_sample:
                references = None if reference is None else [reference.concentration, *reference.velocity]
                self._structure.add([state.concentration, *state.velocity], references)

    def finish(self) -> None:
        """Add the realisation in progress to the finished ones."""
        self._finished = self._tallies()
        self._step = None
        if self._structure:
            self._structure.finish()

    def current_state(self) -> Arrays:
        """The realisation in progress as plain arrays, on the group's rank 0; empty on the others."""
        return self._record.state(self._step) if self._record and self._step is not None else {}

    def current_fields(self) -> Arrays:
        """Collective. The rest of that state: an owned block for each of `field_names`."""
        return self._structure.fields() if self._structure else {}

    def restore_current(self, state: Mapping[str, np.ndarray], fields: Mapping[str, np.ndarray]) -> None:
        """Collective. In place of `begin`, carry on from a state saved on any number of ranks."""
        step, problem = None, None
        if self._record:
            try:
                step = self._record.restore(state)
            except (LookupError, ValueError) as error:
                problem = f"the checkpoint's averages do not fit this case: {error}"
        self._step, problem = self._comm.bcast((step, problem))
        if problem:
            raise InputError(problem)
        if self._structure:
            self._structure.restore(fields)

    def datasets(self, world: MPI.Comm, *, grid_sized: bool = False) -> Arrays:
        """Collective over all groups. The results so far on world's rank 0, and nothing on the others."""
        tallies = world.reduce(self._tallies(), op=lambda first, second: joined([*first, *second]))
        datasets = estimates(self._case, tallies) if world.rank == 0 else {}
        if grid_sized:
            for name, shape, index, values in self._planes(world):
                if name not in datasets:
                    datasets[name] = np.empty(shape)
                datasets[name][index] = values
        return datasets

    @contextlib.contextmanager
    def planes(self, world: MPI.Comm) -> Iterator[Iterator[tuple[str, tuple[int, ...], int, np.ndarray]]]:
        """Collective over all groups. Streams the grid-sized datasets to world's rank 0."""
        planes = self._planes(world)
        try:
            yield planes
        finally:
            # The other ranks send their parts here, and must not be left waiting if the writer gave up.
            collections.deque(planes, maxlen=0)

    def _planes(self, world: MPI.Comm) -> Iterator[tuple[str, tuple[int, ...], int, np.ndarray]]:
        if self._structure:
            samples = sum(each.count * sample_count(self._case, each.step) for each in self._tallies())
            yield from self._structure.planes(world, world.allreduce(samples))

    def _tallies(self) -> list[Tally]:
        if self._record is None or self._step is None:
            return self._finished
        return joined([*self._finished, self._record.tally(self._step)])

    def _is_row(self, step: int) -> bool:
        return step % self._record_every == 0 or step == self._last_step

    def _is_sample(self, step: int) -> bool:
        return step > self._skip and (step - self._skip) % self._sample_every == 0
