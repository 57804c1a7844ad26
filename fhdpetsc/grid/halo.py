"""Ghost updates in place.

DMGlobalToLocal copies a whole field to update its ghosts. So the DMStag is asked once who owns each ghost,
and a star forest then moves those values alone.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fhdpetsc.compiled import Array
from fhdpetsc.grid.walls import fill_own_ghosts
from fhdpetsc.profiling import Traffic, phase, traffic

_HALO = phase("Halo")
_CELLS_IN_CACHE = 65536


def batches_of(shape: Sequence[int], first: int, last: int) -> list[slice]:
    """These planes of a block, in runs so short that one stencil finds another's output in the cache."""
    depth = max(_CELLS_IN_CACHE // (shape[1] * shape[2]), 1)
    return [slice(k, min(k + depth, last)) for k in range(first, last, depth)]


class Halo:
    """`wraps` says whether x and y are periodic and whole on this rank. With `is_slab`, x is whole."""

    def __init__(
        self,
        dm: PETSc.DMStag,
        comm: MPI.Comm,
        padded_shape: tuple[int, ...],
        interior: tuple[Any, ...],
        wraps: tuple[bool, ...],
        is_slab: bool,
    ) -> None:
        self._comm, self._wraps = comm, wraps
        self._size = math.prod(padded_shape)
        self._sizes = np.array(comm.allgather(self._size))
        span = int(self._sizes.max())

        owned, local = dm.createGlobalVec(), dm.createLocalVec()
        labels = np.arange(1.0, self._size + 1).reshape(padded_shape) + comm.rank * span
        owned.setArray(labels[interior].ravel())
        local.zeroEntries()
        dm.globalToLocal(owned, local)
        labels[...] = local.getArray(readonly=True).reshape(padded_shape)
        owned.destroy()
        local.destroy()
        labels[interior] = 0  # as the ghosts behind a wall are, which have no owner

        self._ghosts = np.flatnonzero(labels)
        self._owners, self._sources = np.divmod(labels.ravel()[self._ghosts].astype(np.int64) - 1, span)
        self._is_wrapped = np.zeros(self._ghosts.size, bool)
        _, y, x = np.unravel_index(self._ghosts, padded_shape)
        for wrap, index, size in zip(wraps, (x, y), padded_shape[:0:-1], strict=True):
            self._is_wrapped |= wrap & ((index == 0) | (index == size - 1))
        self._is_alone = comm.size == 1 and self._is_wrapped.all()
        self._forests: dict[tuple[int, bool], tuple[PETSc.SF, Traffic]] = {}

        shape = labels[interior].shape
        self._planes = shape[0]
        has_batches = is_slab and len(batches_of(shape, 0, shape[0])) > 1 and shape[0] > 2
        self._inner = batches_of(shape, 1, shape[0] - 1) if has_batches else []

    def _build_forest(self, components: int, with_wrapped: bool) -> tuple[PETSc.SF, Traffic]:
        blocks, moved = np.arange(components)[:, None], with_wrapped | ~self._is_wrapped
        leaves = (self._ghosts[moved] + blocks * self._size).ravel()
        sources = (self._sources[moved] + blocks * self._sizes[self._owners[moved]]).ravel()
        owners = np.tile(self._owners[moved], components)
        forest = PETSc.SF().create(self._comm)
        roots = np.stack([owners, sources], axis=1)
        forest.setGraph(components * self._size, leaves.astype(PETSc.IntType), roots.astype(PETSc.IntType))
        forest.setUp()
        remote = owners[owners != self._comm.rank]
        return forest, Traffic(np.unique(remote).size, 8 * remote.size)

    def _forest(self, components: int, with_wrapped: bool = False) -> PETSc.SF:
        if (key := (components, with_wrapped)) not in self._forests:
            self._forests[key] = self._build_forest(*key)
        forest, cost = self._forests[key]
        traffic.add(cost)
        return forest

    def update(self, fields: Array, wall_rules: Array) -> None:
        """Fill the ghosts of a stack of padded blocks: from their owners, then behind the walls."""
        with _HALO:
            if not self._is_alone:
                forest = self._forest(len(fields))
                forest.bcastBegin(MPI.DOUBLE, fields, fields, MPI.REPLACE)
                forest.bcastEnd(MPI.DOUBLE, fields, fields, MPI.REPLACE)
            fill_own_ghosts(fields, *self._wraps, wall_rules, 0, fields.shape[1])

    def filling(self, fields: Array, wall_rules: Array) -> Iterator[slice]:
        """Yields runs of owned planes for the caller to write, and updates the ghosts meanwhile.

        The two outer planes come first, and travel while the others are written. Every rank must exhaust this.
        """
        last = self._planes
        if not self._inner:
            yield slice(0, last)
            self.update(fields, wall_rules)
            return
        yield from (slice(0, 1), slice(last - 1, last))
        with _HALO:
            forest = self._forest(len(fields))
            forest.bcastBegin(MPI.DOUBLE, fields, fields, MPI.REPLACE)
        for planes in self._inner:
            yield planes
            with _HALO:
                fill_own_ghosts(fields, *self._wraps, wall_rules, planes.start + 1, planes.stop + 1)
                self._comm.Iprobe()  # MPI moves a long message only while it is being called.
        with _HALO:
            forest.bcastEnd(MPI.DOUBLE, fields, fields, MPI.REPLACE)
            for first in (0, last):
                fill_own_ghosts(fields, *self._wraps, wall_rules, first, first + 2)

    def add_to_owners(self, fields: Array) -> None:
        """Add each ghost's value to the cell that it stands for."""
        with _HALO:
            forest = self._forest(len(fields), with_wrapped=True)
            forest.reduceBegin(MPI.DOUBLE, fields, fields, MPI.SUM)
            forest.reduceEnd(MPI.DOUBLE, fields, fields, MPI.SUM)
