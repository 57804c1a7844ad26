"""Teams: the ranks of a node, which can work on one array in memory that they all map."""

import math
import mmap
import os
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from mpi4py import MPI

from fhdpetsc.case.planning.decomposition import most_ranks_sharing
from fhdpetsc.compiled import aligned_zeros
from fhdpetsc.errors import InputError


def node_leaders(comm: MPI.Comm) -> list[int]:
    """For each rank, the lowest rank of its team. Collective."""
    most = _largest_team(comm)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED, comm.rank)
    leader = node.allgather(comm.rank)[node.rank // most * most]
    node.Free()
    return comm.allgather(leader)


def _largest_team(comm: MPI.Comm) -> int:
    """A launcher may pass the user's limit to some hosts only. All ranks obey it, or refuse it, together."""
    limit: int | InputError
    try:
        limit = most_ranks_sharing() or comm.size
    except InputError as error:
        limit = error
    limits = comm.allgather(limit)
    for each in limits:
        if isinstance(each, InputError):
            raise each
    return min(limits)


def shared_zeros(team: MPI.Comm, shape: Sequence[int], dtype: type) -> np.ndarray | None:
    """One array for the whole team, or None on the ranks that the system refuses. Collective.

    It is a file with no name, not an MPI window. So it needs no room in /dev/shm, of which containers have
    little, a killed job leaves nothing behind, and each rank can drop it without the others.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if team.size == 1 or not size:
        return aligned_zeros(shape, dtype)
    array: np.ndarray | None = None
    descriptor = offer = None
    if team.rank == 0:
        with suppress(OSError, AttributeError):  # Only Linux has such files.
            descriptor = os.memfd_create("fhdpetsc")
            os.ftruncate(descriptor, size)
            offer = f"/proc/{os.getpid()}/fd/{descriptor}", os.fstat(descriptor)
    if offer := team.bcast(offer):
        path, status = offer
        with suppress(OSError):
            # In a container of its own, a rank would find some other process under that number.
            if os.path.samestat(os.stat(path), status):
                with open(path, "r+b") as file:
                    array = np.ndarray(shape, dtype, mmap.mmap(file.fileno(), size))
    team.Barrier()  # The path exists only while the descriptor is open.
    if descriptor is not None:
        os.close(descriptor)
    return array
