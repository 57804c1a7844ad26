"""A grid, its DMStags, and the fields that live on it."""

import copy
import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Self

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fhdpetsc.case import Case
from fhdpetsc.case.planning.decomposition import even_split, process_grid
from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.grid.arithmetic import add_row_sums, sum_squares
from fhdpetsc.grid.communicators import free_dropped_objects
from fhdpetsc.grid.halo import Halo
from fhdpetsc.grid.teams import node_leaders
from fhdpetsc.grid.walls import WallRules

# An axis is halved only while its cells are this close to the finest: point smoothers need near-cubic cells.
_COARSENING_ASPECT = 1.45
# On a coarse grid with no more cells than this, messages would cost more than sharing the work saves.
_UNSHARED_CELLS = 4096
_CELLS_IN_CACHE = 65536


class Grid:
    """Tuples are in (x, y, z) order, arrays in [z, y, x] order. In 2D, z is one cell with no ghosts.

    A scalar is a local vector of `dm`: the owned cells and one layer of ghosts. A vector is one of those for
    each component, holding every cell's low face. Kept apart, the components let every stencil vectorise.
    """

    def __init__(self, case: Case, comm: MPI.Comm) -> None:
        free_dropped_objects(comm)
        self.dim = case.grid.dim
        self.walls = tuple(case.boundary.walls(axis) if axis < self.dim else None for axis in range(3))
        self.size = (*case.grid.size, case.grid.depth or 1.0)[:3]
        self.leaders = node_leaders(comm)
        along_x, along_z = process_grid(case.grid.cells, comm.size, self.leaders)
        self._lay_out(comm, list(map(even_split, (*case.grid.cells, 1), (along_x, 1, along_z))))

    def _lay_out(self, comm: MPI.Comm, ownership: Sequence[Sequence[int]]) -> None:
        """`ownership` has, for each axis, the number of cells on each rank along it."""
        self.comm, dim = comm, self.dim
        self.ownership = tuple(map(tuple, ownership))
        self.cells, self.ranks = tuple(map(sum, ownership)), tuple(map(len, ownership))
        self.spacing = tuple(size / cells for size, cells in zip(self.size, self.cells, strict=True))
        self.cell_volume = math.prod(self.size) / math.prod(self.cells)
        self.dm = self._create_dm(faces=False, scalars=1)
        self._staggered_dms: dict[int, PETSc.DMStag] = {}

        start, count, _ = self.dm.getCorners()
        self.start = (*map(int, start), 0)[:3]
        self.count = (*map(int, count), 1)[:3]
        self.shape = self.count[::-1]
        self.padded_shape = tuple(self.count[axis] + 2 * (axis < dim) for axis in (2, 1, 0))
        self.interior = (..., *(slice(1, -1) if axis < dim else slice(None) for axis in (2, 1, 0)))

        # For stencils on flattened fields: the distance to a neighbour, and the span of the owned cells.
        _, rows, row = self.padded_shape
        self.strides = np.array([1, row, row * rows][:dim])
        self.first = int(self.strides.sum())
        self.last = math.prod(self.padded_shape) - self.first
        self.inverse_spacing = np.array([1 / self.spacing[axis] if axis < dim else 0.0 for axis in range(3)])

        # Any one call of an operator may overwrite these.
        self.scratch = lazy_zeros((3 * dim, *self.padded_shape))
        # Runs of owned planes so short that one stencil finds another's output in the cache.
        depth = max(_CELLS_IN_CACHE // (self.count[0] * self.count[1]), 2)
        self.batches = [slice(k, min(k + depth, self.count[2])) for k in range(0, self.count[2], depth)]
        wraps = self.ranks[0] == 1 and not self.walls[0], not self.walls[1]
        self.halo = Halo(self.dm, comm, self.padded_shape, self.interior, wraps)
        # (axis, 0 for low or 1 for high, wall) of the walls that this rank touches
        self.wall_sides = [
            (axis, side, wall)
            for axis, pair in enumerate(self.walls)
            for side, wall in enumerate(pair or ())
            if (self.start[axis] + self.count[axis] == self.cells[axis] if side else self.start[axis] == 0)
        ]
        self.mirror_rules = WallRules(self, lambda wall: None)
        self.velocity_rules = WallRules(self, lambda wall: None if wall.slip else 0.0, staggered=True)

    def staggered_dm(self, scalars: int) -> PETSc.DMStag:
        """With one value on each face and `scalars` in each cell. The first call is collective."""
        if scalars not in self._staggered_dms:
            dm = self._staggered_dms[scalars] = self._create_dm(faces=True, scalars=scalars)
            dm.setUniformCoordinatesProduct(0.0, self.size[0], 0.0, self.size[1], 0.0, self.size[2])
        return self._staggered_dms[scalars]

    def _create_dm(self, faces: bool, scalars: int) -> PETSc.DMStag:
        kinds, dim = PETSc.DM.BoundaryType, self.dim
        dm = PETSc.DMStag().create(
            dim,
            dofs=(0,) * (dim - 1) + (int(faces), scalars),
            sizes=self.cells[:dim],
            boundary_types=tuple(kinds.GHOSTED if walls else kinds.PERIODIC for walls in self.walls[:dim]),
            stencil_type=PETSc.DMStag.StencilType.BOX,
            stencil_width=1,
            proc_sizes=self.ranks[:dim],
            comm=self.comm,
        )
        dm.setOwnershipRanges(self.ownership[:dim])
        dm.setUp()
        return dm

    @property
    def finest_spacing(self) -> float:
        """Among the axes that have more than one cell, if any has."""
        spacings = [spacing for spacing, cells in zip(self.spacing, self.cells, strict=True) if cells > 1]
        return min(spacings or self.spacing[: self.dim])

    def coarsened(self) -> Self:
        """The next multigrid level. If it is small, or would leave a rank empty, each rank has it whole."""
        ownership = [
            _halved(counts) if spacing <= _COARSENING_ASPECT * self.finest_spacing else counts
            for counts, spacing in zip(self.ownership, self.spacing, strict=True)
        ]
        cells, coarse = list(map(sum, ownership)), copy.copy(self)
        if math.prod(cells) > _UNSHARED_CELLS and all(map(all, ownership)):
            coarse._lay_out(self.comm, ownership)
        else:
            coarse._lay_out(MPI.COMM_SELF, [(count,) for count in cells])
        return coarse

    def scalar(self) -> Array:
        return self.dm.createLocalVec().getArray().reshape(self.padded_shape)

    def vector(self) -> Array:
        return np.zeros((self.dim, *self.padded_shape))

    def local_vec(self, block: Array) -> PETSc.Vec:
        """A scalar, or one component of a vector, as a local vector of `dm` that shares its memory."""
        vec = PETSc.Vec().createWithArray(block, comm=PETSc.COMM_SELF)
        vec.setDM(self.dm)
        return vec

    def centres(self, axis: int) -> Array:
        return self.faces(axis) + 0.5 * self.spacing[axis]

    def faces(self, axis: int) -> Array:
        return (self.start[axis] + np.arange(self.count[axis])) * self.spacing[axis]

    def coordinates(self, face_axis: int | None = None) -> dict[str, Array]:
        """x, y and z of the owned centres, or of the low faces along one axis, shaped to broadcast."""
        z, y, x = np.ix_(
            *(self.faces(axis) if axis == face_axis else self.centres(axis) for axis in (2, 1, 0))
        )
        return {"x": x, "y": y, "z": z}

    def fill_halo(self, field: Array, rules: WallRules | None = None) -> None:
        """By default it mirrors at every wall, as a coefficient does."""
        self.halo.update(field.reshape(-1, *self.padded_shape), (rules or self.mirror_rules).table)

    def fill_velocity_halo(self, vector: Array) -> None:
        """Takes every wall to be at rest: a moving wall acts as a force."""
        self.halo.update(vector, self.velocity_rules.table)

    def lateral_mean(self, field: Array) -> Array:
        """The mean over x and z of a scalar, or of each component of a vector, on every rank."""
        sums = np.zeros((*field.shape[:-3], self.cells[1]))
        add_row_sums(sums.reshape(-1, self.cells[1]), field.reshape(-1, *self.padded_shape), 0, self.count[2])
        return self.sum_over_ranks(sums) / (self.cells[0] * self.cells[2])

    def mean(self, block: Array) -> float:
        """The mean over the whole grid of an owned block."""
        return float(self.sum_over_ranks(np.array(block.sum()))) / math.prod(self.cells)

    def norm(self, vector: Array) -> float:
        return math.sqrt(self.sum_over_ranks(np.array(sum_squares(vector, self.dim - 2))))

    def sum_over_ranks(self, values: Array) -> Array:
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, values)
        return values


def _halved(counts: Sequence[int]) -> tuple[int, ...]:
    """An odd total rounds up, so the coarse cells stay uniform but no longer nest in the fine ones.

    A coarse cell goes to the rank that owns its centre, which keeps interpolation within one ghost layer.
    """
    fine, coarse = sum(counts), (sum(counts) + 1) // 2
    cuts = [(2 * cut * coarse + fine - 1) // (2 * fine) for cut in accumulate(counts, initial=0)]
    return tuple(high - low for low, high in pairwise(cuts))
