"""Parts of a communicator that live as long as it does.

MPI has only so many communicators, and PETSc can free an object only through the one that it was made on.
"""

from collections.abc import Hashable

from mpi4py import MPI

_PARTS = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, parts: [part.Free() for part in parts.values()])


def kept_split(comm: MPI.Comm, name: Hashable, colour: int) -> MPI.Comm:
    """The ranks of this colour. Collective the first time that the split of this name is asked for."""
    if comm.Get_attr(_PARTS) is None:
        comm.Set_attr(_PARTS, {})
    parts = comm.Get_attr(_PARTS)
    if name not in parts:
        parts[name] = comm.Split(colour, comm.rank)
    return parts[name]
