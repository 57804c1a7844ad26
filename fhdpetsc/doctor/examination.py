"""The checks of `fhdpetsc doctor`, in order, and the compiling of kernels that set-up does after them."""

import importlib
import shutil
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from fhdpetsc.doctor import diagnosis
from fhdpetsc.doctor.diagnosis import LIBRARIES, Finding
from fhdpetsc.doctor.launcher import start_mpi
from fhdpetsc.doctor.local import find_launcher, launch_command
from fhdpetsc.doctor.probes import probe


def examine_libraries(seconds: float, names: Sequence[str] = tuple(LIBRARIES)) -> Iterator[Finding]:
    with ThreadPoolExecutor(len(names)) as pool:
        for name, outcome in pool.map(lambda name: (name, probe(name, seconds)), names):
            yield diagnosis.judge_library(name, outcome)
            if name == "kernels" and not outcome.failure:
                yield diagnosis.judge_cache(outcome.answers[0]["cache"])


def examine_launcher(seconds: float) -> Finding:
    """Start two ranks on this machine."""
    if find_launcher() is not None:
        command = launch_command(2)
        return diagnosis.judge_launch(probe("petsc", seconds, command), command[0], 2)
    if shutil.which("srun"):
        return Finding(
            "launcher", "warning", "there is srun but no mpiexec", "Run: srun -n 2 fhdpetsc doctor"
        )
    remedy = "Install MPI's programs (on Debian: openmpi-bin), or load their module."
    return Finding("launcher", "problem", "there is no mpiexec on PATH", remedy)


def warm_kernels() -> None:
    """Compile every kernel that the cache lacks, if it can keep them. Silent when it lacks none."""
    from fhdpetsc import kernel_cache  # Not at the top, so that doctor still runs if Numba is broken.

    facts = kernel_cache.survey()
    if facts["can_save"]:
        count = facts["total"] - facts["ready"]
        print(f"setup: compiling {count} kernel{'s' * (count > 1)} into {facts['folder']}", flush=True)
        start_mpi()
        for module in facts["modules_to_compile"]:
            importlib.import_module(module)
        facts = kernel_cache.survey()
    if facts["modules_to_compile"]:
        finding = diagnosis.judge_cache(facts)
        print(f"setup: {finding.text}. {finding.remedy}".rstrip())
