"""Ends the life of KSPs that call into Python while Python is still there to answer.

petsc4py puts off destroying a dropped object, since that is collective. Left to itself, it keeps the memory
until PetscFinalize, which runs after the interpreter has gone and crashes in the first Python callback.
"""

from __future__ import annotations

import weakref
from typing import Any

from mpi4py import MPI

_held: list[tuple[weakref.ref[Any], Any, Any]] = []


def hold(ksp: Any, owner: object, comm: Any) -> None:
    """Keep ksp out of PETSc's hands for as long as its owner lives. Collective."""
    free_abandoned(comm)
    ksp.incRef()
    _held.append((weakref.ref(owner), comm, ksp))


def free_abandoned(comm: Any) -> None:
    """Free the KSPs on comm whose owners are gone. Collective."""
    for entry in [entry for entry in _held if entry[1] == comm]:
        earlier_owner, _, earlier = entry
        if comm.allreduce(earlier_owner() is None, MPI.LAND):
            _held[:] = [other for other in _held if other is not entry]
            earlier.decRef()
            earlier.destroy()
