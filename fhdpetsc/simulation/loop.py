"""The time loop. In a tick each group takes one step, and all ranks agree whether to stop, save or fail."""

import math
from array import array
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NoReturn

import mpi4py
import numpy as np
import petsc4py
from mpi4py import MPI
from petsc4py import PETSc

from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.errors import RunError, warn
from fhdpetsc.io.collective import GROUP_ERRORS, share_failure, together
from fhdpetsc.io.results import Results
from fhdpetsc.simulation.member import Member
from fhdpetsc.simulation.output import Output
from fhdpetsc.simulation.resume import Progress
from fhdpetsc.simulation.schedule import Schedule
from fhdpetsc.simulation.stopping import StopRequest
from fhdpetsc.simulation.timing import StepTimes

_FAILED, _STOP, _SAVE = 1, 2, 4
WALL_TIME = "the wall-time limit"


@dataclass(eq=False, repr=False)
class Loop:
    """Runs this group's share of the schedule. Every method is collective on `world`."""

    world: Any
    member: Member
    schedule: Schedule
    _group: int
    progress: Progress
    output: Output | None
    solvers: SolverChoice
    _advice: list[str]

    def __post_init__(self) -> None:
        self.case = self.member.case
        self.ticks = 0
        self.stepped = False  # Whether this group had a step to take in the last tick.
        self.failed = False
        self._queue = deque(self.schedule.queues[self._group])
        self._active = False
        self._failure: Exception | None = None
        self._failure_text = ""  # The failure of the lowest rank that has one, for the results.
        self._never_saved: list[int] = []  # Realisations that failed before their first checkpoint.
        self._announced: list[str] = []
        self._times = StepTimes()
        self._flags = array("i", [0])
        self._parallel = self.world.size > 1
        self._last_step = self.case.time.steps
        every, output = self.case.output, self.output
        stores = (
            [(every.snapshot_every, output.snapshot), (every.frame_every, output.frame)] if output else []
        )
        self._stores = [(interval, store) for interval, store in stores if interval]
        self._next_save = math.inf

    @property
    def ticks_left(self) -> int:
        return self.schedule.ticks - self.ticks

    @property
    def seconds_per_step(self) -> float:
        return self._times.median(default=self.progress.seconds_per_step)

    def load(self) -> None:
        """Add the finished realisations to the results, and set up the next one. Writes nothing."""
        with together(self.world, GROUP_ERRORS):
            for number in self.schedule.finished[self._group]:
                self.member.restore(*self.progress.latest[number])
                self.member.analysis.finish()
            if self._queue:
                self._next_realization()

    def open(self) -> None:
        """Leave a readable results.h5 from the start, and start the checkpoint clock."""
        if self.output is None:
            return
        self.output.open(self.member.state.scalars)
        if not self.progress.latest or not self.ticks_left:
            self._write_results()
        with together(self.world, GROUP_ERRORS):
            if self._active and self.member.state.step == 0:
                self._store_what_is_due()
        self._next_save = perf_counter() + self.case.output.checkpoint_seconds

    def advance(
        self,
        ticks: int,
        request: StopRequest,
        deadline: float = math.inf,
        callback: Callable[[], None] | None = None,
        report: Callable[[], float] | None = None,
    ) -> str | None:
        """Take up to `ticks` ticks. If it is stopped before the run's end, save, and return the reason.

        `report` returns when it wants to be called next. That time and `deadline` are perf_counter values.
        """
        next_report = -math.inf if report else math.inf
        for _ in range(min(ticks, self.ticks_left)):
            flags, now = self._tick(request, deadline)
            if callback is not None:
                flags |= self._call(callback, request)
            if report is not None and (now >= next_report or not self.ticks_left):
                next_report = report()
            if flags or not self.ticks_left:
                self.save()
            if flags & _STOP and self.ticks_left:
                reasons = self.world.allgather(request.reason)
                request.reason = None
                return next(filter(None, reasons), WALL_TIME)
        self._agree(0)
        return None

    def _tick(self, request: StopRequest, deadline: float) -> tuple[int, float]:
        self._begin_if_idle()
        began = perf_counter()
        self.stepped = self._active and self._failure is None
        if self.stepped:
            self._step()
        now = perf_counter()
        flags = _SAVE if now >= self._next_save else 0
        if request.reason is not None or now >= deadline:
            flags |= _STOP
        flags = self._agree(flags)
        self.ticks += 1
        if self.stepped:
            try:
                self.member.observe()
                self._times.add(perf_counter() - began)
                self._store_what_is_due()
                if self.member.state.step == self._last_step:
                    self._finish_realization()
            except GROUP_ERRORS as error:
                self._record_failure(self.member.state.step, error)
        return flags, now

    def _step(self) -> None:
        step = self.member.state.step + 1
        try:
            self.member.step()
        except RunError as error:
            self._record_failure(step, error)
        else:
            if fault := self.member.fault():
                self._record_failure(step, fault)

    def _begin_if_idle(self) -> None:
        if not self._active and self._queue and self._failure is None:
            try:
                self._next_realization()
            except GROUP_ERRORS as error:
                self._failure = RunError(f"the next realisation cannot start: {error}")

    def _next_realization(self) -> None:
        number = self._queue.popleft()
        if number in self.progress.latest:
            self.member.restore(*self.progress.latest[number])
        else:
            self.member.begin(number)
        self._active = True

    def _finish_realization(self) -> None:
        self._checkpoint()
        self.member.analysis.finish()
        self._active = False

    def _store_what_is_due(self) -> None:
        """Only the first realisation has snapshots and frames."""
        state = self.member.state
        for interval, store in self._stores:
            if state.realization == 0 and state.step % interval == 0:
                store(self.member)

    def _call(self, callback: Callable[[], None], request: StopRequest) -> int:
        if self.stepped and self._failure is None:
            try:
                callback()
            except Exception as error:
                self._failure = self._failure or error
        return self._agree(0 if request.reason is None else _STOP)

    def _record_failure(self, step: int, reason: object) -> None:
        """Keep the failure until the next `_agree`, which raises it in every group."""
        several = self.case.ensemble.realizations > 1
        which = f" of realisation {self.member.state.realization}" if several else ""
        self._failure = RunError(f"at step {step}{which}: {str(reason).rstrip('.')}")

    def _agree(self, flags: int) -> int:
        if self._failure is not None:
            flags |= _FAILED
        if self._parallel:
            self._flags[0] = flags
            self.world.Allreduce(MPI.IN_PLACE, [self._flags, MPI.INT], MPI.BOR)
            flags = self._flags[0]
        if flags & _FAILED:
            self._fail()
        return flags

    def _fail(self) -> NoReturn:
        """Keep the results so far, but write no checkpoint: a run must not resume from failed fields."""
        self.failed = True
        failure = self._failure
        text = str(failure) if isinstance(failure, RunError) else failure and f"with {failure!r}"
        self._failure_text = next(filter(None, self.world.allgather(text)))
        number = self.member.state.realization
        is_unsaved = self.output is not None and not self.output.has_checkpoint(number)
        self._never_saved = sorted(set(self.world.allreduce([number] * is_unsaved)))
        with suppress(RunError):
            self._write_results()
            if self.output is not None and isinstance(self._failure, RunError):
                self._failure = RunError(f"{self._failure}. The results so far are in {self.output.path}")
        share_failure(self.world, self._failure)
        raise AssertionError("a failure was flagged, but no rank holds one")

    def save(self) -> None:
        """Checkpoint the realisations in progress, then bring results.h5 up to date."""
        if self.output is None:
            return
        if self._active and self._failure is None:
            try:
                self._checkpoint()
            except RunError as error:
                self._record_failure(self.member.state.step, error)
        self._agree(0)
        self._write_results()
        self._next_save = perf_counter() + self.case.output.checkpoint_seconds

    def _checkpoint(self) -> None:
        if self.output is not None:
            self.output.checkpoint(self.member, self.seconds_per_step)

    def _write_results(self) -> None:
        if self.output is not None:
            self.output.results(self.member, self.results())

    def results(self, grid_sized: bool = False) -> Results | None:
        """The results so far, on the world's rank 0."""
        datasets = self.member.analysis.datasets(self.world, grid_sized=grid_sized)
        raised = self.member.warnings(self.world)
        # Show the warnings of other ranks and earlier submissions too, unless there is a failure to report.
        if not self.failed:
            warn(*(text for text in raised if text not in (*self.member.announced, *self._announced)))
        self._announced = raised
        if self.world.rank != 0:
            return None
        if self._never_saved:
            datasets["ensemble/never_saved"] = np.array(self._never_saved)
        attributes = {
            "ranks": self.world.size,
            "complete": not self.ticks_left and not self.failed,
            "failed": self.failed,
            "failure": self._failure_text,
            "warnings": "\n".join(dict.fromkeys([*self._advice, *raised])),
            "origin": self.progress.origin.to_text(),
            "observables": self.member.functions.layout,
            "solver_path": self.solvers.path,
            "petsc_version": ".".join(map(str, PETSc.Sys.getVersion())),
            "petsc4py_version": petsc4py.__version__,
            "mpi4py_version": mpi4py.__version__,
            "mpi_version": MPI.Get_library_version().replace("\0", "").splitlines()[0].split(",")[0],
        }
        return Results(self.case, {**datasets, "timing/seconds_per_step": self.seconds_per_step}, attributes)
