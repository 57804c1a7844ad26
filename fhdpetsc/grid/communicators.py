"""The lifetimes of a communicator's parts, and of PETSc's objects on it.

MPI has only so many communicators, and PETSc can free an object only through the one that it was made on.
"""

from collections.abc import Hashable

from mpi4py import MPI
from petsc4py import PETSc

_PARTS = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, parts: [part.Free() for part in parts.values()])
_petsc_copies: list[PETSc.Comm] = []


def kept_split(comm: MPI.Comm, name: Hashable, colour: int) -> MPI.Comm:
    """The ranks of this colour. Collective the first time that the split of this name is asked for."""
    if comm.Get_attr(_PARTS) is None:
        comm.Set_attr(_PARTS, {})
    parts = comm.Get_attr(_PARTS)
    if name not in parts:
        parts[name] = comm.Split(colour, comm.rank)
    return parts[name]


def free_dropped_objects(comm: MPI.Comm) -> None:
    """PETSc frees the objects that Python has dropped only when all ranks ask together.

    It also frees its own copy of comm along with the last object. That can happen sooner on a rank that works
    alone for a while, which would then wait for ever to make a new copy. So the copy is kept.
    """
    _petsc_copies.append(PETSc.Comm(comm).duplicate())
    for each in (MPI.COMM_SELF, comm):
        PETSc.garbage_cleanup(PETSc.Comm(each))
