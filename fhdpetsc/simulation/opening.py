"""Builds a run from a case. Whatever can be wrong with the input is found here, before any file changes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fhdpetsc.case import Case
from fhdpetsc.case.advice.checks import group_advice
from fhdpetsc.case.planning.resources import check_resources
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.errors import InputError, RunError, warn
from fhdpetsc.grid import Grid
from fhdpetsc.grid.communicators import kept_split
from fhdpetsc.io.collective import GROUP_ERRORS, together
from fhdpetsc.io.origin import start_advice
from fhdpetsc.linalg.lifetime import free_abandoned
from fhdpetsc.linalg.options import given_options, petsc_reason, steering_options
from fhdpetsc.simulation.loop import Loop
from fhdpetsc.simulation.measuring import Functions, UserFunctions
from fhdpetsc.simulation.member import Member
from fhdpetsc.simulation.output import Output
from fhdpetsc.simulation.resume import Progress, no_progress, refuse_other_observables
from fhdpetsc.simulation.schedule import Schedule, group_of


@contextmanager
def open_run(
    case: Case,
    world: Any,
    folder: Path | None = None,
    resume: bool = False,
    force: bool = False,
    observables: Functions | None = None,
) -> Iterator[Loop]:
    """A loop that has written nothing yet: `loop.open()` does that. The folder stays locked meanwhile."""
    if resume and folder is None:
        raise InputError("resume needs the output folder of the run to carry on")
    solvers = SolverChoice(case, given_options())
    _check_resources(solvers, world)

    with ExitStack() as stack:
        output = None
        if folder is not None:
            output = Output(folder, case, world, resume, force)
            stack.callback(output.close)
        progress = output.progress if output else no_progress(case, world)
        case = progress.case
        growth = [] if progress.latest else _growth_advice(case, world)

        groups = case.ensemble.groups_on(world.size)
        group = group_of(world.rank, world.size, groups)
        comm = kept_split(world, ("groups", groups), group) if groups > 1 else world
        schedule = Schedule(case.ensemble.realizations, case.time.steps, groups, progress.reached)
        private = comm.Dup()
        stack.callback(private.Free)
        functions = UserFunctions({} if observables is None else observables, world, private)
        member = _build_member(functions, world, comm, schedule, progress)
        refuse_other_observables(progress, world.allgather(functions.layout))
        advice = [*start_advice(case, progress.origin), *growth]
        loop = Loop(world, member, schedule, group, progress, output, solvers, advice)
        loop.load()
        warn(*advice, *group_advice(case, world.size), *progress.warnings)
        _warn_of_changed_streams(progress, schedule, world.size)
        yield loop


def _check_resources(solvers: SolverChoice, world: Any) -> None:
    if PETSc.ScalarType is not np.float64:
        raise InputError("PETSc must be built for real numbers in double precision; see 'fhdpetsc doctor'")
    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    ranks_on_node = node.size
    node.Free()
    with together(world):
        check_resources(solvers, world.size, ranks_on_node, 8 * np.dtype(PETSc.IntType).itemsize)


def _growth_advice(case: Case, world: Any) -> list[str]:
    if not case.time.traits.is_implicit:
        return []
    from fhdpetsc.theory.discrete.long_step import growth_advice  # Other runs start sooner without it.

    with together(world):
        advice = growth_advice(case) if world.rank == 0 else []
    return world.bcast(advice)


def _build_member(
    functions: UserFunctions, world: Any, comm: Any, schedule: Schedule, progress: Progress
) -> Member:
    case = progress.case
    options = [f"-{name} {value}".rstrip() for name, value in steering_options().items()]
    free_abandoned(comm)  # An earlier run's solvers still hold its DMStag.
    try:
        with together(world, GROUP_ERRORS):
            member = Member(case, Grid(case, comm), functions)
            # Try the start now: on a resume, the next realisation that needs it may begin days later.
            if len(progress.latest) < case.ensemble.realizations:
                member.set_starting_fields(0)
            else:
                member.restore_fields(*progress.latest[0], sums={})
            member.prepare_analysis()
            if options and schedule.ticks:
                # PETSc reads most options only in the first solve. The run itself reports a step that fails.
                with suppress(RunError):
                    member.step()
    except PETSc.Error as error:
        if not options:
            raise
        raise InputError(f"PETSc cannot use the options {' '.join(options)}: {petsc_reason(error)}") from None
    return member


def _warn_of_changed_streams(progress: Progress, schedule: Schedule, ranks: int) -> None:
    if progress.case.noise.streams != "rank":
        return
    groups = [group_of(rank, ranks, len(schedule.queues)) for rank in range(ranks)]
    for group, queue in enumerate(schedule.queues):
        size = groups.count(group)
        for number in queue:
            if number in progress.latest and (before := progress.latest[number][1].ranks) != size:
                warn(
                    f'noise.streams is "rank" and the rank count has changed from {before} to '
                    f"{size}: the run goes on with fresh random streams, so it is "
                    "statistically sound but differs from an unbroken run"
                )
                return
