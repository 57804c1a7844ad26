"""Assembles a matrix-free stencil operator, for the preconditioners that need its entries."""

from itertools import product

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fhdpetsc.grid import Grid
from fhdpetsc.grid.layout import Layout
from fhdpetsc.linalg.fieldsplit.elliptic import Elliptic
from fhdpetsc.linalg.fieldsplit.saddle import Saddle

# Added to the diagonal of a singular matrix with entries of order one, so that it can be factorised.
_REGULARISATION = 1e-8


class Assembly:
    """An AIJ copy of an operator that reaches one cell each way, found by probing it.

    Each probe lights cells that are at least three apart, so that every row sees at most one of them.
    No stencil is written a second time, and the matrix cannot disagree with the operator.
    """

    def __init__(self, comm: MPI.Comm, operator: Elliptic | Saddle) -> None:
        self._comm, self._operator, self._layout = comm, operator, operator.layout
        self._matrix: PETSc.Mat | None = None

    def update(self) -> PETSc.Mat:
        """The matrix, the same object each time, filled with the operator as it is now."""
        from scipy.sparse import csr_array

        layout, comm = self._layout, self._comm
        size = layout.size_on(comm)
        rows, columns, values = self._probe()
        local = csr_array(
            (values, (rows, columns)), shape=(layout.size, layout.grid.comm.allreduce(layout.size))
        )
        local = local[:size]
        csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
        if self._matrix is None:
            self._matrix = PETSc.Mat().createAIJ(((size, None), (size, None)), csr=csr, comm=comm)
            # An entry that cancelled exactly the first time may appear later.
            self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
            self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        else:
            self._matrix.zeroEntries()
            self._matrix.setValuesCSR(*csr)
        self._matrix.assemble()
        return self._matrix

    def _shift(self) -> np.ndarray:
        """Ones for the wall faces, and just enough elsewhere for a factorisation to need no pivoting."""
        layout, shift = self._layout, np.zeros(self._layout.size)
        for component in self._operator.null_components:
            is_pressure = component == layout.grid.dim
            layout.block(shift, component)[...] = -_REGULARISATION if is_pressure else _REGULARISATION
        shift[layout.wall_faces] = 1.0
        return shift

    def _probe(self) -> tuple[np.ndarray, ...]:
        """Local rows, global columns, and values."""
        layout, grid = self._layout, self._layout.grid
        first, own = grid.comm.exscan(layout.size) or 0, np.arange(layout.size, dtype=PETSc.IntType)
        numbering = np.zeros((layout.components, *grid.padded_shape))
        layout.unpack(first + own.astype(float), numbering)
        for field in numbering:
            grid.fill_halo(field)
        numbers = numbering.astype(PETSc.IntType)
        single_plane = [[(np.zeros(1, int), np.zeros(1, int))]] * (3 - grid.dim)
        colourings = single_plane + [_colours(grid, axis) for axis in reversed(range(grid.dim))]
        entries, image = [(own, first + own, self._shift())], np.empty(layout.size)
        cell_of = np.zeros(layout.size, int)
        for component in range(layout.components):
            layout.block(cell_of, component)[...] = np.arange(np.prod(grid.shape)).reshape(grid.shape)
        for component, *colours in product(range(layout.components), *colourings):
            lit, seen = zip(*colours, strict=True)
            probe = np.zeros(layout.size)
            layout.block(probe, component)[np.ix_(*lit)] = 1.0
            self._operator.apply(probe, image)
            hit = np.flatnonzero(image)
            entries.append((own[hit], numbers[component][np.ix_(*seen)].ravel()[cell_of[hit]], image[hit]))
        return tuple(map(np.concatenate, zip(*entries, strict=True)))


def uniform_modes(comm: MPI.Comm, layout: Layout, components: list[int]) -> PETSc.NullSpace:
    """The span of the vectors in which one of these components is uniform and the others are zero."""
    vectors = [PETSc.Vec().createMPI((layout.size_on(comm), None), comm=comm) for _ in components]
    for vector, component in zip(vectors, components, strict=True):
        if (entries := vector.array_w).size:
            layout.block(entries, component)[...] = np.prod(layout.grid.cells) ** -0.5
    return PETSc.NullSpace().create(vectors=vectors, comm=comm)


def _colours(grid: Grid, axis: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each colour: the owned cells that have it, and the padded index of the nearest to each cell."""
    cells, start, count, periodic = grid.cells[axis], grid.start[axis], grid.count[axis], not grid.walls[axis]
    colour = np.arange(cells) % 3
    if periodic and cells > 3:
        colour[cells - cells % 3 :] += 3
    local = np.pad(colour, 1, mode="wrap" if periodic else "edge")[start : start + count + 2]
    neighbourhoods = np.lib.stride_tricks.sliding_window_view(local, 3)
    return [
        (np.flatnonzero(local[1:-1] == c), np.arange(count) + np.argmax(neighbourhoods == c, axis=1))
        for c in range(colour.max() + 1)
    ]
