"""Trading which axis of a distributed array is split."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from fhdpetsc.grid.communicators import kept_split
from fhdpetsc.profiling import Traffic, phase, traffic

_TRANSPOSE = phase("Transpose")


def line_of_ranks(comm: MPI.Comm, along_x: int, axis: int) -> MPI.Comm:
    """The ranks in line with this one along x or z."""
    place_z, place_x = divmod(comm.rank, along_x)
    return kept_split(comm, ("line", along_x, axis), place_z if axis == 0 else place_x)


class _Pieces:
    """An array cut along one axis into a piece for each rank, as MPI types, so that nothing is packed."""

    def __init__(
        self, shape: Sequence[int], axis: int, counts: Sequence[int], item: MPI.Datatype, rank: int
    ) -> None:
        self.counts: list[int] = []
        self.types: list[MPI.Datatype] = []
        piece, corner = list(shape), [0] * len(shape)
        for count in counts:
            piece[axis] = count
            self.counts.append(int(all(piece)))
            self.types.append(item.Create_subarray(shape, piece, corner).Commit() if all(piece) else item)
            corner[axis] += count
        remote = [kind.size for peer, kind in enumerate(self.types) if peer != rank and self.counts[peer]]
        self.cost = Traffic(len(remote), sum(remote))

    def message(self, array: NDArray) -> list:
        return [array, (self.counts, [0] * len(self.counts)), self.types]


class Transpose:
    """Forward, an array becomes whole along `join` and split along `split`; backward undoes that."""

    def __init__(
        self,
        comm: MPI.Comm,
        shape: Sequence[int],
        dtype: type,
        join: tuple[int, Sequence[int]],
        split: tuple[int, Sequence[int]],
    ) -> None:
        (join_axis, joined_counts), (split_axis, split_counts) = join, split
        self._comm = comm
        after = list(shape)
        after[join_axis], after[split_axis] = sum(joined_counts), split_counts[comm.rank]
        self.shape = tuple(after)
        item = MPI.C_DOUBLE_COMPLEX if np.issubdtype(dtype, np.complexfloating) else MPI.DOUBLE
        self._before = _Pieces(shape, split_axis, split_counts, item, comm.rank)
        self._after = _Pieces(after, join_axis, joined_counts, item, comm.rank)

    def forward(self, before: NDArray, after: NDArray) -> None:
        with _TRANSPOSE:
            self._comm.Alltoallw(self._before.message(before), self._after.message(after))
            traffic.add(self._before.cost)

    def backward(self, after: NDArray, before: NDArray) -> None:
        with _TRANSPOSE:
            self._comm.Alltoallw(self._after.message(after), self._before.message(before))
            traffic.add(self._after.cost)
