"""Errors and warnings, printed once for the whole job and not once a rank."""

import os
import sys
import warnings
from typing import Any

from fhdpetsc.errors import CaseWarning

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")


def parallel_world() -> Any | None:
    """MPI's world, if MPI is running on more than one rank. Asking never starts it."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized() or mpi.COMM_WORLD.size == 1:
        return None
    return mpi.COMM_WORLD


def is_first_process() -> bool:
    """Whether this process speaks for the job. Before MPI starts, the launcher's variables tell."""
    if (world := parallel_world()) is not None:
        return world.rank == 0
    return next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), "0") == "0"


def complain(kind: str, text: object) -> None:
    if is_first_process():
        sys.stdout.flush()
        print(f"{kind}: {text}", file=sys.stderr, flush=True)


def print_warnings_once() -> None:
    """Show each CaseWarning as one plain message, however often it is raised."""
    seen: set[str] = set()
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, CaseWarning):
            show_others(message, category, *where, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            complain("warning", message)

    warnings.simplefilter("always", CaseWarning)
    warnings.showwarning = show
