"""Running a case from Python. Importing this module starts neither MPI nor PETSc."""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, Self

from threadpoolctl import ThreadpoolController

from fhdpetsc.case import Case
from fhdpetsc.case.loading import as_case
from fhdpetsc.doctor.launcher import refuse_serial_copies, start_mpi
from fhdpetsc.errors import InputError, RunError
from fhdpetsc.simulation.stopping import Stopped, StopRequest
from fhdpetsc.simulation.view import ReadOnlySimulation

if TYPE_CHECKING:
    from fhdpetsc.io.results import Results
    from fhdpetsc.simulation.measuring import Functions

PathLike = str | os.PathLike[str]
_ASKED = "a call of stop()"


class Simulation(ReadOnlySimulation):
    """A case, ready at step 0 or at its checkpoint, to be run whole or step by step.

    `case` is a Case, a case file, or the name of a bundled case. With an `output` folder the run writes what
    `fhdpetsc run` does, and `resume` and `force` are that command's flags. `comm` is an mpi4py or petsc4py
    communicator, by default the world; all its ranks must make the same calls. `observables` maps names to
    functions of the simulation, whose values the results hold; each must give the same value on every rank.
    """

    def __init__(
        self,
        case: Case | PathLike,
        output: PathLike | None = None,
        *,
        comm: Any = None,
        resume: bool = False,
        force: bool = False,
        observables: Functions | None = None,
    ) -> None:
        case = as_case(case)
        if output is not None and not os.fspath(output):
            raise InputError("the output folder's name is empty")
        folder = None if output is None else Path(output).absolute()
        comm = _mpi_communicator(comm)

        from fhdpetsc.simulation.opening import open_run

        self._callbacks: list[tuple[Callable[[Simulation], object], int]] = []
        self._request = StopRequest()
        self._stepping = self._closed = False
        with ThreadpoolController().limit(limits=1), ExitStack() as resources:
            self._loop = resources.enter_context(open_run(case, comm, folder, resume, force, observables))
            self._loop.open()
            self._resources = resources.pop_all()
        self._threads = ThreadpoolController()  # Made anew, to know the libraries that the set-up has loaded.
        super().__init__(self._loop.case, self._loop.member.grid, self._loop.member.state)

    @property
    def finished(self) -> bool:
        """Whether every realisation has reached `time.steps`."""
        return not self._loop.ticks_left and not self._loop.failed

    def add_callback(self, function: Callable[[Simulation], object], every: int = 1) -> None:
        """Call `function(simulation)` after each step that is a multiple of `every`."""
        if not callable(function):
            raise InputError(f"a callback must be callable, and {function!r} is not")
        self._callbacks.append((function, _count("every", every, least=1)))

    def advance(self, steps: int = 1) -> None:
        """Take `steps` steps, or those that are left, going on from one realisation to the next."""
        self._advance(_count("steps", steps, least=0), math.inf)

    def run(self, max_wall: float | None = None) -> Results:
        """Run to the end, or until `stop`. Raises Stopped after `max_wall` seconds, or on a signal."""
        if max_wall is not None and not max_wall >= 0:
            raise InputError(f"max_wall must be a number of seconds, 0 or more, not {max_wall!r}")
        self._advance(self._loop.ticks_left, math.inf if max_wall is None else perf_counter() + max_wall)
        return self.results()

    def stop(self) -> None:
        """From a callback, on any one rank: make `run` or `advance` return after this step."""
        self._request.reason = _ASKED

    def results(self) -> Results:
        """The results so far. The structure factors that are as large as the grid are on rank 0 only."""
        self._require_all_ranks("results")
        from fhdpetsc.io.results import GRID_SIZED, Results

        whole, small = self._loop.results(grid_sized=True), None
        if whole is not None:
            small = {name: whole[name] for name in whole if not GRID_SIZED.match(name)}, whole.attributes
        small = self._loop.world.bcast(small)
        return Results(self.case, *small) if whole is None else whole

    def checkpoint(self) -> None:
        """Write a checkpoint and results.h5 now."""
        self._require_all_ranks("checkpoint")
        if self._loop.output is None:
            raise InputError("checkpoint() needs an output folder, and this simulation has none")
        self._require_sound_state()
        if not self.finished:
            self._loop.save()

    def close(self) -> None:
        """Checkpoint an unfinished run, and unlock the output folder. The fields stay readable."""
        try:
            if self._loop.ticks and self._loop.ticks_left and not (self._closed or self._loop.failed):
                self._loop.save()
        finally:
            self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # The exception may be on this rank alone, and then nothing collective is safe.
        if kind is None:
            self.close()
        else:
            self._release()

    def _release(self) -> None:
        self._closed = True
        self._resources.close()

    def _advance(self, ticks: int, deadline: float) -> None:
        if self._stepping:
            raise InputError("an observable or a callback cannot advance the simulation that called it")
        self._require_open()
        self._require_sound_state()
        signals = self._request.on_signals() if self._loop.output else nullcontext()
        self._stepping = True
        try:
            with signals, self._threads.limit(limits=1):
                callback = self._call_back if self._callbacks else None
                reason = self._loop.advance(ticks, self._request, deadline, callback)
        except KeyboardInterrupt:
            self._loop.failed = True  # It can strike in the middle of a step.
            raise
        finally:
            self._stepping = False
            if self._loop.output and (self._loop.failed or not self._loop.ticks_left):
                self._loop.output.close()  # Nothing more will be written, so others may have the folder.
        if reason not in (None, _ASKED):
            raise Stopped(f"stopped by {reason} at step {self.step} of {self.case.time.steps}")

    def _call_back(self) -> None:
        for function, every in self._callbacks:
            if self._state.step % every == 0:
                function(self)

    def _require_open(self) -> None:
        if self._closed:
            raise InputError("this simulation is closed")

    def _require_sound_state(self) -> None:
        if self._loop.failed:
            raise RunError("this simulation has failed and cannot go on; results() gives what it has so far")

    def _require_all_ranks(self, name: str) -> None:
        self._require_open()
        if self._stepping and len(self._loop.schedule.queues) > 1:
            raise InputError(
                f"{name}() needs every group of ranks, so a callback of one group cannot call it"
            )


def run(
    case: Case | PathLike,
    output: PathLike | None = None,
    *,
    comm: Any = None,
    resume: bool = False,
    force: bool = False,
    max_wall: float | None = None,
    observables: Functions | None = None,
) -> Results:
    """Run a case to its end and return its results. The arguments are those of Simulation and its `run`."""
    with Simulation(case, output, comm=comm, resume=resume, force=force, observables=observables) as opened:
        return opened.run(max_wall)


def _mpi_communicator(comm: Any) -> Any:
    world = start_mpi()
    if comm is None:
        refuse_serial_copies(world)
        return world

    from mpi4py import MPI

    if hasattr(comm, "tompi4py"):
        comm = comm.tompi4py()
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(
            f"comm must be an mpi4py or petsc4py communicator that this rank is in, not {comm!r}"
        )
    return comm


def _count(name: str, value: Any, least: int) -> int:
    if not hasattr(value, "__index__") or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return operator.index(value)
