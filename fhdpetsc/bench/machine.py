"""What this machine can do right now: the yardstick, and the memory bandwidth."""

import platform
import re
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fhdpetsc.io.collective import together

Value = TypeVar("Value")

_ROUNDS = 5


def processor() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*:\s*(.+)", info.read_text()) if info.exists() else []
    return names[0] if names else platform.machine()


def alone(comm: Any, work: Callable[[], Value]) -> Value:
    """Do the work on rank 0 while the others sleep: a rank that spins in MPI would slow it."""
    with together(comm):
        try:
            value = work() if comm.rank == 0 else None
        finally:
            barrier = comm.Ibarrier()
            while not barrier.Test():
                time.sleep(0.01)
    return comm.bcast(value)


def seconds_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def yardstick() -> float:
    """Seconds for ten scipy.fft.rfft2 calls and six SFC64 normal fills of a 64×256×256 array, on one core."""
    import scipy.fft

    generator = np.random.Generator(np.random.SFC64(0))
    field = generator.standard_normal((64, 256, 256))

    def work() -> None:
        for _ in range(10):
            scipy.fft.rfft2(field)
        for _ in range(6):
            generator.standard_normal(out=field)

    return statistics.median(seconds_of(work) for _ in range(_ROUNDS))


def bandwidth(comm: Any) -> float:
    """Bytes a second for one rank, with all ranks at once updating arrays far larger than the caches."""
    from fhdpetsc.grid.arithmetic import blend

    a, b = np.ones((2, max(2**25 // comm.size, 2**22)))
    rounds = []
    for _ in range(_ROUNDS):
        comm.Barrier()
        rounds.append(seconds_of(lambda: blend(a, 0.5, 0.5, b)))
    return 3 * a.nbytes / max(comm.allgather(statistics.median(rounds)))
