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
from fhdpetsc.grid.walls import apply_wall_rules
from fhdpetsc.profiling import Traffic, phase, traffic

_HALO = phase("Halo")


class Halo:
    def __init__(
        self, dm: PETSc.DMStag, comm: MPI.Comm, padded_shape: tuple[int, ...], interior: tuple[Any, ...]
    ) -> None:
        self._comm = comm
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
        self._forests: dict[int, tuple[PETSc.SF, Traffic]] = {}

    def _build_forest(self, components: int) -> tuple[PETSc.SF, Traffic]:
        blocks = np.arange(components)[:, None]
        leaves = (self._ghosts + blocks * self._size).ravel()
        sources = (self._sources + blocks * self._sizes[self._owners]).ravel()
        owners = np.tile(self._owners, components)
        forest = PETSc.SF().create(self._comm)
        roots = np.stack([owners, sources], axis=1)
        forest.setGraph(components * self._size, leaves.astype(PETSc.IntType), roots.astype(PETSc.IntType))
        forest.setUp()
        remote = owners[owners != self._comm.rank]
        return forest, Traffic(np.unique(remote).size, 8 * remote.size)

    def _forest(self, components: int) -> PETSc.SF:
        if components not in self._forests:
            self._forests[components] = self._build_forest(components)
        forest, cost = self._forests[components]
        traffic.add(cost)
        return forest

    def update(self, fields: Array, wall_rules: Array) -> None:
        """Fill the ghosts of a stack of padded blocks: from their owners, then behind the walls."""
        with _HALO:
            forest = self._forest(len(fields))
            forest.bcastBegin(MPI.DOUBLE, fields, fields, MPI.REPLACE)
            forest.bcastEnd(MPI.DOUBLE, fields, fields, MPI.REPLACE)
            apply_wall_rules(fields, wall_rules)

    def add_to_owners(self, fields: Array) -> None:
        """Add each ghost's value to the cell that it stands for."""
        with _HALO:
            forest = self._forest(len(fields))
            forest.reduceBegin(MPI.DOUBLE, fields, fields, MPI.SUM)
            forest.reduceEnd(MPI.DOUBLE, fields, fields, MPI.SUM)
