"""Ghost updates in place.

DMGlobalToLocal copies a whole field to update its ghosts. So the DMStag is asked once who owns each ghost,
and a star forest then moves those values alone.
"""

import math
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fhdpetsc.compiled import Array
from fhdpetsc.grid.walls import fill_own_ghosts
from fhdpetsc.profiling import Traffic, phase, traffic

_HALO = phase("Halo")


class Halo:
    """`wraps` says, for x and for y, whether the axis is periodic and unsplit. Its ghosts are then copied."""

    def __init__(
        self,
        dm: PETSc.DMStag,
        comm: MPI.Comm,
        padded_shape: tuple[int, ...],
        interior: tuple[Any, ...],
        wraps: tuple[bool, bool],
    ) -> None:
        self._comm, self._wraps, self._size = comm, wraps, math.prod(padded_shape)
        is_ghost = np.ones(padded_shape, bool)
        is_ghost[interior] = False
        ghosts = np.flatnonzero(is_ghost)
        numbers = dm.getLGMap().apply(ghosts.astype(PETSc.IntType)).astype(np.int64)
        has_owner = numbers >= 0  # Those behind a wall have none.
        self._ghosts, numbers = ghosts[has_owner], numbers[has_owner]

        # The DMStag numbers the cells rank after rank. Turn each into a place in its owner's padded block.
        padded, owned = map(
            np.array, zip(*comm.allgather((padded_shape, is_ghost[interior].shape)), strict=True)
        )
        self._sizes, ends = padded.prod(axis=1), np.cumsum(owned.prod(axis=1))
        self._owners = owners = np.searchsorted(ends, numbers, side="right")
        rest, self._sources, stride = numbers - ends[owners] + owned.prod(axis=1)[owners], 0 * numbers, 1
        for axis in (2, 1, 0):
            rest, index = np.divmod(rest, owned[owners, axis])
            self._sources += stride * (index + (padded_shape[axis] > 1))
            stride = stride * padded[owners, axis]

        _, y, x = np.unravel_index(self._ghosts, padded_shape)
        self._is_wrapped = np.zeros(self._ghosts.size, bool)
        for wrap, index, size in zip(wraps, (x, y), padded_shape[:0:-1], strict=True):
            self._is_wrapped |= wrap & ((index == 0) | (index == size - 1))
        self._needs_forest = comm.size > 1 or not self._is_wrapped.all()
        self._forests: dict[tuple[int, bool], tuple[PETSc.SF, Traffic]] = {}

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
            if self._needs_forest:
                forest = self._forest(len(fields))
                forest.bcastBegin(MPI.DOUBLE, fields, fields, MPI.REPLACE)
                forest.bcastEnd(MPI.DOUBLE, fields, fields, MPI.REPLACE)
            fill_own_ghosts(fields, *self._wraps, wall_rules, 0, fields.shape[1])

    def begin(self, fields: Array) -> None:
        """`update` in parts, with room for work: this, `end`, then `fill_own`. One may run at a time."""
        with _HALO:
            self._travelling = self._forest(len(fields))
            self._travelling.bcastBegin(MPI.DOUBLE, fields, fields, MPI.REPLACE)

    def keep_moving(self) -> None:
        """MPI moves a long message only while it is being called."""
        with _HALO:
            self._comm.Iprobe()

    def end(self, fields: Array) -> None:
        with _HALO:
            self._travelling.bcastEnd(MPI.DOUBLE, fields, fields, MPI.REPLACE)

    def fill_own(self, fields: Array, wall_rules: Array, first: int, last: int) -> None:
        with _HALO:
            fill_own_ghosts(fields, *self._wraps, wall_rules, first, last)

    def add_to_owners(self, fields: Array) -> None:
        """Add each ghost's value to the cell that it stands for."""
        with _HALO:
            forest = self._forest(len(fields), with_wrapped=True)
            forest.reduceBegin(MPI.DOUBLE, fields, fields, MPI.SUM)
            forest.reduceEnd(MPI.DOUBLE, fields, fields, MPI.SUM)
