"""Finds the launcher that started this process, and checks that MPI sees the same number of tasks."""

import importlib
import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from fhdpetsc.errors import InputError

# The innermost launcher comes first: mpiexec inside an allocation also passes on SLURM's variables.
# SLURM_NTASKS is no sign of a launch, as a batch script sees it too.
_TASK_COUNTS = {
    "OMPI_COMM_WORLD_SIZE": "Open MPI's mpiexec",
    "PMI_SIZE": "a PMI launcher (the mpiexec of MPICH or Intel MPI, or srun --mpi=pmi2)",
    "MV2_COMM_WORLD_SIZE": "MVAPICH's launcher",
    "SLURM_STEP_NUM_TASKS": "srun",
}
# Some launchers give a rank only its identity, and no count.
_SIGNS_OF_A_LAUNCH = (*_TASK_COUNTS, "PMI_ID", "PMIX_NAMESPACE")
_OF_A_STEP = re.compile("SLURM_|PMI_|PMIX_(?!MCA_|INSTALL_)")
_STEP = "SLURM_STEP_ID"
# The number of the step that holds salloc's shell, unsigned and signed.
_SALLOC_STEP = ("4294967290", "-6")

BINDINGS = ("petsc4py", "mpi4py")
SETUP_ADVICE = "Run 'fhdpetsc setup' to install it, or load the module that provides it."
LAUNCHER_ADVICE = (
    "Use the mpiexec of the MPI that PETSc was built with. With srun, name that MPI's interface: "
    "usually --mpi=pmix for Open MPI and --mpi=pmi2 for MPICH (see 'srun --mpi=list')."
)


class Launch(NamedTuple):
    launcher: str
    tasks: int


def current_launch(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """The launcher that started this process, if one did."""
    if _typed_in_a_job(environment):
        return None
    for variable, launcher in _TASK_COUNTS.items():
        if environment.get(variable, "").isdecimal():
            return Launch(launcher, int(environment[variable]))
    return None


def _typed_in_a_job(environment: Mapping[str, str]) -> bool:
    """Whether the launcher's variables are those of an interactive job's shell, whose commands run once."""
    if environment.get(_STEP) in _SALLOC_STEP:
        return all(name.startswith("SLURM_") for name in _SIGNS_OF_A_LAUNCH if name in environment)
    if "SLURM_PTY_PORT" not in environment:
        return False
    # Steps started from `srun --pty bash` inherit that variable, but not the shell's session and terminal.
    import psutil

    try:
        shell = psutil.Process(os.getsid(0))
        if shell.pid == os.getpid() or shell.terminal() is None:
            return False
        given = shell.environ()
    except psutil.Error:
        return False
    return all(given.get(name) == environment.get(name) for name in (_STEP, *_SIGNS_OF_A_LAUNCH))


def settings_if_alone(environment: Mapping[str, str] = os.environ) -> dict[str, str]:
    """With no launcher, Open MPI needs neither its helper daemon nor a network, and starts sooner without."""
    if current_launch(environment) or any(name.startswith(("PMI", "ALPS_")) for name in environment):
        return {}
    wanted = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
    return {name: value for name, value in wanted.items() if name not in environment}


def absence_of_petsc() -> str | None:
    """What this environment lacks for a run, in words. Asking starts neither MPI nor PETSc."""
    for name in BINDINGS:
        try:
            importlib.import_module(name)
        except ImportError:
            return f"simulations need PETSc and MPI, and this environment has no {name}"
    return None


def require_petsc() -> None:
    if absence := absence_of_petsc():
        raise InputError(f"{absence}. {SETUP_ADVICE}")


def start_mpi() -> Any:
    """Start MPI if need be, and give its world. A child job must not inherit the settings."""
    require_petsc()
    # MPI would take a typed command for a task of the shell's step, and abort or wait for the other tasks.
    of_the_step = list(filter(_OF_A_STEP.match, os.environ)) if _typed_in_a_job(os.environ) else []
    hidden = {name: os.environ.pop(name) for name in of_the_step}
    settings = settings_if_alone()
    os.environ.update(settings)
    try:
        from mpi4py import MPI
    finally:
        for name in settings:
            del os.environ[name]
        os.environ.update(hidden)
    return MPI.COMM_WORLD


def refuse_serial_copies(comm: Any) -> None:
    """Stop if several tasks were launched but each sees a world of one. `comm` is MPI's world."""
    launch = current_launch()
    if launch is not None and launch.tasks > 1 and comm.size == 1:
        raise InputError(
            f"{launch.launcher} started {launch.tasks} tasks, but MPI sees one rank, so they would run as "
            f"{launch.tasks} serial copies that overwrite each other's files. The launcher does not match "
            f"the MPI library. {LAUNCHER_ADVICE} 'fhdpetsc doctor' tells which MPI that is."
        )
