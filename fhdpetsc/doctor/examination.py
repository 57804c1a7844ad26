"""The checks of `fhdpetsc doctor`, in order."""

import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from fhdpetsc.doctor import diagnosis
from fhdpetsc.doctor.diagnosis import Finding
from fhdpetsc.doctor.launcher import Launch
from fhdpetsc.doctor.local import find_launcher, launch_command
from fhdpetsc.doctor.probes import Outcome, petsc_facts, probe

_JUDGES = {
    "mpi": diagnosis.judge_mpi,
    "petsc": diagnosis.judge_petsc,
    "hdf5": diagnosis.judge_hdf5,
    "kernels": diagnosis.judge_kernels,
}


def examine_libraries(seconds: float) -> Iterator[Finding]:
    with ThreadPoolExecutor(len(_JUDGES)) as pool:
        yield from pool.map(lambda name: _JUDGES[name](probe(name, seconds)), _JUDGES)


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


def examine_this_launch(launch: Launch) -> Finding:
    """Collective: every task of the job joins in."""
    return diagnosis.judge_launch(Outcome([petsc_facts()]), launch.launcher, launch.tasks)
