"""What a checkpoint costs, in time and in memory."""

import os
import shutil
import statistics
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from fhdpetsc.bench import machine, memory
from fhdpetsc.case import Case
from fhdpetsc.io.collective import on_root
from fhdpetsc.simulation.opening import open_run
from fhdpetsc.simulation.stopping import StopRequest

_CHECKPOINTS = 3
_STEPS_BETWEEN = 2


class CheckpointCost(NamedTuple):
    seconds_per_checkpoint: float  # With the flush to disk, and the new results.h5 that goes with it.
    seconds_per_step: float
    memory_growth: int  # Bytes by which writing lifts the peak above that of a step, on the worst rank.
    file_size: int


def measure(comm: Any, case: Case) -> CheckpointCost:
    """Collective. It writes under the working directory, where results go, and resets the peak memory."""
    case = case.updated({"time.steps": _CHECKPOINTS * _STEPS_BETWEEN + 1, "output.snapshot_every": 0})
    parent = "." if os.access(".", os.W_OK) else None
    folder = Path(on_root(comm, lambda: tempfile.mkdtemp(prefix="fhdpetsc-bench-", dir=parent)))
    seconds, growth = [], 0
    try:
        with open_run(case, comm, folder) as loop:
            loop.open()
            for _ in range(_CHECKPOINTS):
                memory.reset_peak()
                loop.advance(_STEPS_BETWEEN, StopRequest())
                before = memory.peak()
                seconds.append(machine.seconds_of(loop.save))
                growth = max(growth, memory.peak() - before)
            size = on_root(comm, lambda: max(path.stat().st_size for path in folder.glob("checkpoints/*")))
            times = comm.bcast((statistics.median(seconds), loop.seconds_per_step))
            return CheckpointCost(times[0], times[1], max(comm.allgather(growth)), size)
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
