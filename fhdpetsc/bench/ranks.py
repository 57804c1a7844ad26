"""A step on one rank and on two, whether the benchmark itself runs on one or on two."""

import os
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

from fhdpetsc.bench import machine
from fhdpetsc.bench.halves import against_halves, half_of
from fhdpetsc.bench.step import StepMeasurement, free_earlier_runs, measure
from fhdpetsc.bench.worker import ask
from fhdpetsc.case import Case
from fhdpetsc.case.planning.memory import in_bytes, memory_limit, memory_need
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.doctor.local import launch_command, launch_environment, usable_cores
from fhdpetsc.errors import InputError, RunError
from fhdpetsc.io.collective import together
from fhdpetsc.linalg.options import given_options

# A ratio of two times needs more steps than one time does.
STEPS_FACTOR = 3


def on_one(case: Case, comm: Any, steps: int) -> StepMeasurement | str:
    """Collective. A text says why there is no measurement."""

    def attempt() -> StepMeasurement | str:
        try:
            return measure(case, MPI.COMM_SELF, steps)
        except InputError as error:
            # Two ranks may have the memory for a case that one has not. Alone, it is the user's error.
            if comm.size == 1:
                raise
            return str(error)

    free_earlier_runs(comm)
    return machine.alone(comm, attempt)


def on_two(case: Case, comm: Any, steps: int, petsc_options: Sequence[str]) -> list[StepMeasurement] | str:
    """Collective. Two ranks' measurement and the halves', or a text that says why there are none."""
    try:
        with together(comm):
            _refuse_one_core(comm)
            _refuse_short_memory(case)
        if comm.size == 1:
            launch = launch_command(2), launch_environment(2)
            answers = ask(*launch, case, petsc_options, job="halves", steps=steps)
            return [StepMeasurement(**answer) for answer in answers]
    except (InputError, RunError) as error:
        return str(error)
    return against_halves(case, comm, steps)


def _refuse_one_core(comm: Any) -> None:
    # A launcher may bind each rank to one core, but then not to the same one.
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    places = comm.allgather((MPI.Get_processor_name(), allowed))
    if usable_cores() < 2 and places[0] == places[-1]:
        raise InputError("only one core may be used here, so two ranks would take turns on it")


def _refuse_short_memory(case: Case) -> None:
    """The run and its halves are open at once, and each would check only its own need."""
    need = sum(
        memory_need(SolverChoice(each, given_options()), ranks).on_node(2)
        for each, ranks in ((case, 2), (half_of(case), 1))
    )
    limit, source = memory_limit()
    if need > limit:
        raise InputError(
            f"with the halves it needs about {in_bytes(need)}, and {source} allows {in_bytes(limit)}"
        )
