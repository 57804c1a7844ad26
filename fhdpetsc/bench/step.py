"""One step of the real time loop, analysis included, by phase."""

import warnings
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from fhdpetsc.bench import memory
from fhdpetsc.case import Case
from fhdpetsc.errors import CaseWarning
from fhdpetsc.profiling import phases
from fhdpetsc.simulation.opening import open_run
from fhdpetsc.simulation.stopping import StopRequest

_WARM_UP = 2
_BATCHES = 9


@dataclass(frozen=True)
class StepMeasurement:
    """The slowest rank's times for one step, and the largest rank's memory."""

    seconds: float
    phases: dict[str, float]
    communicating: float  # Seconds on the rank that waits least, which is the busiest.
    memory_bytes: int


def measure(case: Case, comm: Any, steps: int) -> StepMeasurement:
    """Time about `steps` steps in batches, which take in the sampled steps too, and give the median batch."""
    batches = min(_BATCHES, steps)
    batch = steps // batches
    whole_run = {
        "time.steps": max(case.time.steps, _WARM_UP + steps + 1),
        "analysis.skip": 0,
        "ensemble": None,
    }
    memory.reset_peak()
    quiet = warnings.catch_warnings(action="ignore", category=CaseWarning)  # No results are kept to warn of.
    with quiet, open_run(case.updated(whole_run), comm) as loop:
        loop.advance(_WARM_UP, StopRequest())
        timed = []
        for _ in range(batches):
            before = {name: phase.seconds for name, phase in phases.items()}
            began = perf_counter()
            loop.advance(batch, StopRequest())
            seconds = perf_counter() - began
            spent = {name: (phase.seconds - before.get(name, 0)) / batch for name, phase in phases.items()}
            timed.append((seconds / batch, {name: time for name, time in spent.items() if time}))
    seconds, by_phase = sorted(timed, key=lambda entry: entry[0])[(batches - 1) // 2]
    communicating = min(comm.allgather(by_phase.get("Halo", 0.0) + by_phase.get("Transpose", 0.0)))
    seconds, by_phase = max(comm.allgather((seconds, by_phase)), key=lambda entry: entry[0])
    return StepMeasurement(seconds, by_phase, communicating, max(comm.allgather(memory.peak())))
