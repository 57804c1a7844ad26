"""Moves values between a grid's padded fields and the global vectors of its DMStags."""

import numpy as np
from mpi4py import MPI
from numba import uint64
from numpy.lib.stride_tricks import as_strided
from petsc4py import PETSc

from fhdpetsc.compiled import Array, In1, In4, Integers1, Out1, Out4, inline, kernel
from fhdpetsc.grid.grid import Grid


@inline
def _unpack_rows(fields: Out4, vector: In1, strides: Integers1, faces: int, count: int) -> None:
    z_ghosts = int(fields.shape[1] > 1)
    for k in range(fields.shape[1] - 2 * z_ghosts):
        for j in range(fields.shape[2] - 2):
            first = k * strides[0] + j * strides[1]
            for i in range(fields.shape[3] - 2):
                for slot in range(count):
                    a = uint64(faces - 1 - slot if slot < faces else slot)
                    fields[a, k + z_ghosts, j + 1, i + 1] = vector[uint64(first + i * count + slot)]


@inline
def _pack_rows(vector: Out1, fields: In4, strides: Integers1, faces: int, add: bool, count: int) -> None:
    z_ghosts = int(fields.shape[1] > 1)
    for k in range(fields.shape[1] - 2 * z_ghosts):
        for j in range(fields.shape[2] - 2):
            first = k * strides[0] + j * strides[1]
            for i in range(fields.shape[3] - 2):
                for slot in range(count):
                    a = uint64(faces - 1 - slot if slot < faces else slot)
                    place, value = uint64(first + i * count + slot), fields[a, k + z_ghosts, j + 1, i + 1]
                    vector[place] = vector[place] + value if add else value


# A constant count lets a copy vectorise, so the counts that the solvers use have branches of their own.
@kernel
def _unpack(fields: Out4, vector: In1, strides: Integers1, faces: int) -> None:
    if len(fields) == 1:
        return _unpack_rows(fields, vector, strides, 0, 1)
    if len(fields) == 2:
        return _unpack_rows(fields, vector, strides, faces, 2)
    if len(fields) == 3:
        return _unpack_rows(fields, vector, strides, faces, 3)
    if len(fields) == 4:
        return _unpack_rows(fields, vector, strides, faces, 4)
    return _unpack_rows(fields, vector, strides, faces, len(fields))


@kernel
def _pack(vector: Out1, fields: In4, strides: Integers1, faces: int, add: bool) -> None:
    if len(fields) == 1:
        return _pack_rows(vector, fields, strides, 0, add, 1)
    if len(fields) == 2:
        return _pack_rows(vector, fields, strides, faces, add, 2)
    if len(fields) == 3:
        return _pack_rows(vector, fields, strides, faces, add, 3)
    if len(fields) == 4:
        return _pack_rows(vector, fields, strides, faces, add, 4)
    return _pack_rows(vector, fields, strides, faces, add, len(fields))


class _GlobalVec(PETSc.Vec):
    def getDM(self) -> PETSc.DM:
        """petsc4py 3.18's own method loses a reference, so that the DM is freed too soon."""
        return self.query("__PETSc_dm")


class Layout:
    """This rank's part of a global vector of a DMStag with `scalars` values a cell, and perhaps `faces`.

    DMStag stores cell after cell: its low z, y and x faces, and then its scalars. The faces on a high wall
    follow the row, plane or block that they close. The components are numbered x, y, z, and then the scalars.
    """

    def __init__(self, grid: Grid, faces: bool, scalars: int) -> None:
        self.grid, self.faces = grid, faces
        slots = [*reversed(range(grid.dim * faces)), *range(grid.dim * faces, grid.dim * faces + scalars)]
        self.components, self._slots = len(slots), np.array(slots)
        nx, ny, nz = grid.count
        high_walls = {axis for axis, side, _ in grid.wall_sides if faces and side}
        row = nx * self.components + (0 in high_walls)
        plane = ny * row + nx * (1 in high_walls)
        self.size = nz * plane + nx * ny * (2 in high_walls)
        self._strides = np.array([plane, row, self.components])

        is_wall = np.ones(self.size, bool)
        for component in range(self.components):
            self.block(is_wall, component)[...] = False
        for axis, side, _ in grid.wall_sides:
            if faces and not side:
                np.moveaxis(self.block(is_wall, axis), 2 - axis, 0)[0] = True
        self.wall_faces = np.flatnonzero(is_wall)

    def global_vec(self) -> PETSc.Vec:
        """A new vector of zeros, for a layout with faces. Collective."""
        dm = self.grid.staggered_dm(self.components - self.grid.dim)
        vec = _GlobalVec().createMPI((self.size, None), comm=self.grid.comm)
        vec.setDM(dm)
        vec.setLGMap(dm.getLGMap())
        return vec

    def size_on(self, comm: MPI.Comm) -> int:
        """This rank's share of a vector on `comm`. If each rank has the whole grid, rank 0 has the vector."""
        return self.size if self.grid.comm.size > 1 or comm.rank == 0 else 0

    def block(self, vector: np.ndarray, component: int) -> np.ndarray:
        """A view of one component on the owned cells, indexed [z, y, x]."""
        return as_strided(vector[self._slots[component] :], self.grid.shape, vector.itemsize * self._strides)

    def unpack(self, vector: Array, fields: Array) -> None:
        """Set the owned cells of a stack of padded blocks to the components."""
        _unpack(fields, vector, self._strides, self.grid.dim * self.faces)

    def pack(self, fields: Array, vector: Array, add: bool = False) -> None:
        """The faces on walls become zero."""
        _pack(vector, fields, self._strides, self.grid.dim * self.faces, add)
        vector[self.wall_faces] = 0.0
