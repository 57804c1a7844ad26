"""One step of the real time loop, analysis included, by phase."""

import gc
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

from mpi4py import MPI

from fhdpetsc.bench import memory
from fhdpetsc.case import Case
from fhdpetsc.errors import CaseWarning
from fhdpetsc.grid.communicators import free_dropped_objects
from fhdpetsc.linalg.lifetime import free_abandoned
from fhdpetsc.profiling import phases, traffic
from fhdpetsc.simulation.loop import Loop
from fhdpetsc.simulation.opening import open_run
from fhdpetsc.simulation.stopping import StopRequest

_WARM_UP = 2
_BATCHES = 9


@dataclass(frozen=True)
class StepMeasurement:
    """The slowest rank's times for one step, the largest rank's memory, and the mean rank's traffic."""

    seconds: float
    phases: dict[str, float]
    communicating: float  # Seconds on the rank that waits least, which is the busiest.
    memory_bytes: int
    messages: float
    bytes: float


class _Batch(NamedTuple):
    """One rank's figures for a step."""

    seconds: float
    phases: dict[str, float]
    messages: float
    bytes: float


def measure(case: Case, comm: Any, steps: int) -> StepMeasurement:
    """Time about `steps` steps in batches, which take in the sampled steps too, and give the median batch."""
    return measure_in_turn([(case, comm)], comm, steps)[0]


def measure_in_turn(runs: Sequence[tuple[Case, Any]], world: Any, steps: int) -> list[StepMeasurement]:
    """Cases on `world` or on its parts take turns, a batch each, so that a changing load slows all alike.

    A run's memory includes that of the runs before it.
    """
    batches = min(_BATCHES, steps)
    free_earlier_runs(world)
    memory.reset_peak()
    with ExitStack() as stack:
        # No results are kept to warn of.
        stack.enter_context(warnings.catch_warnings(action="ignore", category=CaseWarning))
        loops, peaks = [], []
        for case, comm in runs:
            length = max(case.time.steps, _WARM_UP + steps + 1)
            whole_run = case.updated({"time.steps": length, "analysis.skip": 0, "ensemble": None})
            loops.append(stack.enter_context(open_run(whole_run, comm)))
            loops[-1].advance(_WARM_UP, StopRequest())
            peaks.append(memory.peak())
        rounds = [[_time_batch(loop, world, steps // batches) for loop in loops] for _ in range(batches)]
    peaks[-1] = memory.peak()
    by_run = zip(*rounds, strict=True)
    return [_over_ranks(world, timed, peak) for timed, peak in zip(by_run, peaks, strict=True)]


def free_earlier_runs(world: Any) -> None:
    """A run frees only those on its own communicator, and the others would count in its memory."""
    gc.collect()
    for comm in (MPI.COMM_SELF, world):
        free_abandoned(comm)
        free_dropped_objects(comm)


def _time_batch(loop: Loop, world: Any, steps: int) -> _Batch:
    world.Barrier()
    before = {name: phase.seconds for name, phase in phases.items()}
    messages, volume, began = traffic.messages, traffic.bytes, perf_counter()
    loop.advance(steps, StopRequest())
    seconds = perf_counter() - began
    spent = {name: (phase.seconds - before.get(name, 0)) / steps for name, phase in phases.items()}
    sent = (traffic.messages - messages) / steps, (traffic.bytes - volume) / steps
    return _Batch(seconds / steps, {name: time for name, time in spent.items() if time}, *sent)


def _over_ranks(world: Any, timed: Sequence[_Batch], peak: int) -> StepMeasurement:
    medians = world.allgather(sorted(timed, key=lambda batch: batch.seconds)[(len(timed) - 1) // 2])
    slowest = max(medians, key=lambda batch: batch.seconds)
    return StepMeasurement(
        slowest.seconds,
        slowest.phases,
        min(batch.phases.get("Halo", 0.0) + batch.phases.get("Transpose", 0.0) for batch in medians),
        max(world.allgather(peak)),
        sum(batch.messages for batch in medians) / world.size,
        sum(batch.bytes for batch in medians) / world.size,
    )
