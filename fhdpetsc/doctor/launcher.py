"""What the launcher that started this process says of the job, set against what MPI says."""

import os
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

LAUNCHER_ADVICE = (
    "Use the mpiexec of the MPI that PETSc was built with. With srun, name that MPI's interface: "
    "usually --mpi=pmix for Open MPI and --mpi=pmi2 for MPICH (see 'srun --mpi=list')."
)


class Launch(NamedTuple):
    launcher: str
    tasks: int


def current_launch(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """The launcher that started this process, if one did."""
    # Under `srun --pty bash` only one task has the shell, and what is typed there runs once.
    if "SLURM_PTY_PORT" in environment and "OMPI_COMM_WORLD_SIZE" not in environment:
        return None
    for variable, launcher in _TASK_COUNTS.items():
        if environment.get(variable, "").isdecimal():
            return Launch(launcher, int(environment[variable]))
    return None


def settings_if_alone(environment: Mapping[str, str] = os.environ) -> dict[str, str]:
    """With no launcher, Open MPI needs neither its helper daemon nor a network, and starts sooner without."""
    if current_launch(environment) or any(name.startswith(("PMI", "ALPS_")) for name in environment):
        return {}
    wanted = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
    return {name: value for name, value in wanted.items() if name not in environment}


def start_mpi() -> Any:
    """Start MPI if need be, and give its world. A child job must not inherit the settings."""
    settings = settings_if_alone()
    os.environ.update(settings)
    try:
        from mpi4py import MPI
    finally:
        for name in settings:
            del os.environ[name]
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
