"""A DMStag and the fields that live on it."""

import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fhdpetsc.case import Case
from fhdpetsc.case.planning.decomposition import process_grid
from fhdpetsc.compiled import Array
from fhdpetsc.grid.arithmetic import sum_rows, sum_squares
from fhdpetsc.grid.halo import Halo
from fhdpetsc.grid.walls import WallRules


class Grid:
    """Tuples are in (x, y, z) order, arrays in [z, y, x] order. In 2D, z is one cell with no ghosts.

    A scalar is a local vector of the DMStag: the owned cells and one layer of ghosts. A vector is one such
    block for each component, holding every cell's low face. Keeping the components apart, and not
    interleaved, lets every stencil vectorise.
    """

    def __init__(self, case: Case, comm: MPI.Comm) -> None:
        self.comm = comm
        # What earlier grids left, only all ranks together can free.
        PETSc.garbage_cleanup(PETSc.Comm(comm))
        self.dim = dim = case.grid.dim
        self.cells = (*case.grid.cells, 1)[:3]
        self.spacing = (*case.grid.spacing, case.grid.depth or 1.0)[:3]
        self.cell_volume = case.grid.cell_volume
        self.walls = tuple(case.boundary.walls(axis) if axis < dim else None for axis in range(3))
        along_x, along_z = process_grid(case.grid.cells, comm.size)
        self.ranks = (along_x, 1, along_z)
        self.dm = self._create_dm()
        self.ownership = (*(tuple(map(int, counts)) for counts in self.dm.getOwnershipRanges()), (1,))[:3]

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

        self.halo = Halo(self.dm, comm, self.padded_shape, self.interior)
        # (axis, 0 for low or 1 for high, wall) of the walls that this rank touches
        self.wall_sides = [
            (axis, side, wall)
            for axis, pair in enumerate(self.walls)
            for side, wall in enumerate(pair or ())
            if (self.start[axis] + self.count[axis] == self.cells[axis] if side else self.start[axis] == 0)
        ]
        self.mirror_rules = WallRules(self, lambda wall: None)
        self.velocity_rules = WallRules(self, lambda wall: None if wall.slip else 0.0, staggered=True)

    def _create_dm(self) -> PETSc.DMStag:
        kinds = PETSc.DM.BoundaryType
        dm = PETSc.DMStag().create(
            self.dim,
            dofs=(0,) * self.dim + (1,),
            sizes=self.cells[: self.dim],
            boundary_types=tuple(
                kinds.GHOSTED if walls else kinds.PERIODIC for walls in self.walls[: self.dim]
            ),
            stencil_type=PETSc.DMStag.StencilType.BOX,
            stencil_width=1,
            proc_sizes=self.ranks[: self.dim],
            comm=self.comm,
        )
        dm.setUp()
        return dm

    def scalar(self) -> Array:
        return self.dm.createLocalVec().getArray().reshape(self.padded_shape)

    def vector(self) -> Array:
        return np.zeros((self.dim, *self.padded_shape))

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
        sums = np.empty((*field.shape[:-3], self.cells[1]))
        sum_rows(sums.reshape(-1, self.cells[1]), field.reshape(-1, *self.padded_shape), self.dim - 2)
        return self._sum_over_ranks(sums) / (self.cells[0] * self.cells[2])

    def mean(self, block: Array) -> float:
        """The mean over the whole grid of an owned block."""
        return float(self._sum_over_ranks(np.array(block.sum()))) / math.prod(self.cells)

    def norm(self, vector: Array) -> float:
        return math.sqrt(self._sum_over_ranks(np.array(sum_squares(vector, self.dim - 2))))

    def _sum_over_ranks(self, values: Array) -> Array:
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, values)
        return values
