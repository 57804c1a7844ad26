"""Assembles a matrix-free stencil operator, for the preconditioners that need its entries."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from petsc4py import PETSc

from fhdpetsc.compiled import Array
from fhdpetsc.linalg.fieldsplit.mesh import Axis, Mesh
from fhdpetsc.linalg.fieldsplit.space import Space

# Added to the diagonal of a singular matrix with entries of order one, so that it can be factorised.
REGULARISATION = 1e-8


class Assembly:
    """An AIJ copy of an operator that reaches one cell each way, found by probing it.

    Each probe lights cells that are at least three apart, so that every row sees at most one of them.
    No stencil is written a second time, and the matrix cannot disagree with the operator.
    """

    def __init__(self, mesh: Mesh, components: int, apply: Callable[[Array, Array], None]) -> None:
        self._space, self._apply = Space(mesh, components=components), apply
        self._matrix: Any = None

    def update(self, diagonal_shift: Array | float) -> Any:
        """The matrix, the same object each time, filled with the operator as it is now."""
        from scipy.sparse import csr_array

        size, comm = self._space.size, self._space.mesh.comm
        first = comm.exscan(size) or 0
        rows, columns, values = self._probe(first)
        rows.append(np.arange(size))
        columns.append(first + np.arange(size))
        values.append(np.broadcast_to(diagonal_shift, size))
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        local = csr_array(entries, shape=(size, comm.allreduce(size)))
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

    def _probe(self, first: int) -> tuple[list[np.ndarray], list[np.ndarray], list[np.ndarray]]:
        space = self._space
        numbering = space.field()
        space.unpack(first + np.arange(space.size, dtype=float), numbering)
        space.fill_halo(numbering)
        numbers = space.padded(numbering).astype(PETSc.IntType)
        probe, image = np.zeros(space.shape), np.empty(space.size)
        single_plane = [[(np.zeros(1, int), np.zeros(1, int))]] * (3 - space.mesh.dim)
        colourings = single_plane + [_colours(axis) for axis in reversed(space.mesh.axes)]
        rows, columns, values = [], [], []
        for component, *colours in product(range(space.components), *colourings):
            lit, seen = zip(*colours, strict=True)
            probe.fill(0.0)
            probe[component][np.ix_(*lit)] = 1.0
            self._apply(probe.ravel(), image)
            (hit,) = np.nonzero(image)
            sources = numbers[component][np.ix_(*seen)].ravel()
            rows.append(hit.astype(PETSc.IntType))
            columns.append(sources[hit % sources.size])
            values.append(image[hit])
        return rows, columns, values


def _colours(axis: Axis) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each colour: the owned cells that have it, and the padded index of the nearest to each cell."""
    colour = np.arange(axis.cells) % 3
    if axis.periodic and axis.cells > 3:
        colour[axis.cells - axis.cells % 3 :] += 3
    with_ghosts = np.pad(colour, 1, mode="wrap" if axis.periodic else "edge")
    local = with_ghosts[axis.start : axis.start + axis.count + 2]
    neighbourhoods = np.lib.stride_tricks.sliding_window_view(local, 3)
    return [
        (np.flatnonzero(local[1:-1] == c), np.arange(axis.count) + np.argmax(neighbourhoods == c, axis=1))
        for c in range(colour.max() + 1)
    ]
