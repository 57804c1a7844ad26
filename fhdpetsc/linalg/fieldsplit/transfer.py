"""Linear interpolation between two levels, and restriction as its transpose."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from fhdpetsc.compiled import Array
from fhdpetsc.linalg.fieldsplit.kernels import add_tensor_product
from fhdpetsc.linalg.fieldsplit.space import Space

# The nonzeros of a one-dimensional map, as padded row indices, padded column indices and weights.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


class Transfer:
    """Wall conditions are folded into the weights, so only ghosts that other ranks own are touched.

    If not `linear`, each fine point takes the nearest coarse value.
    """

    def __init__(self, fine: Space, coarse: Space, linear: bool = True) -> None:
        self._fine, self._coarse = fine, coarse
        self._row = np.zeros(max(fine.padded_shape[3], coarse.padded_shape[3]))
        self._up, self._down = [], []
        for component in range(fine.components):
            maps = [_interpolation(fine, coarse, component, a, linear) for a in range(fine.mesh.dim)]
            maps += [(np.zeros(1, int), np.zeros(1, int), np.ones(1))] * (3 - fine.mesh.dim)
            self._up.append(_tables(maps, fine))
            self._down.append(_tables([(columns, rows, weights) for rows, columns, weights in maps], coarse))
        for _, weights, _ in self._down:
            weights[0] *= coarse.mesh.cells / fine.mesh.cells

    def add_interpolated(self, coarse: Array, fine: Array) -> None:
        self._coarse.receive_ghosts(coarse)
        sources, targets = self._coarse.padded(coarse), self._fine.padded(fine)
        for component, tables in enumerate(self._up):
            add_tensor_product(sources, targets, component, *tables, self._row)

    def restrict(self, fine: Array, coarse: Array) -> None:
        coarse.fill(0.0)
        sources, targets = self._fine.padded(fine), self._coarse.padded(coarse)
        for component, tables in enumerate(self._down):
            add_tensor_product(sources, targets, component, *tables, self._row)
        if self._coarse.mesh.distributed:
            self._coarse.return_ghosts(coarse)
        elif self._fine.mesh.distributed:
            self._fine.mesh.comm.Allreduce(MPI.IN_PLACE, coarse)


def _interpolation(fine: Space, coarse: Space, component: int, a: int, linear: bool) -> Entries:
    """Along axis a, from the coarse points to the fine points that this rank owns."""
    axis, coarse_axis = fine.mesh.axes[a], coarse.mesh.axes[a]
    on_faces, last = fine.is_normal(component, a), coarse_axis.cells - 1
    points = np.arange(axis.start, axis.start + axis.count)
    centred = 0 if on_faces else 1
    # In whole numbers, so that a fine point on top of a coarse one gets no weight from the next.
    below, remainder = np.divmod(
        (2 * points + centred) * coarse_axis.cells - centred * axis.cells, 2 * axis.cells
    )
    fraction = remainder / (2 * axis.cells) if linear else 1.0 * (remainder >= axis.cells)
    rows, columns = np.tile(points, 2), np.concatenate([below, below + 1])
    weights = np.concatenate([1 - fraction, fraction])
    if not axis.periodic:
        low, high = (0, 0) if on_faces else fine.signs[a]
        weights[columns < 1 - centred] *= low
        weights[columns > last] *= high
        columns = columns.clip(0, last)
    elif coarse_axis.ranks == 1:
        columns %= coarse_axis.cells
    used = weights != 0
    return rows[used] - axis.start + 1, columns[used] - coarse_axis.start + 1, weights[used]


def _tables(maps: list[Entries], target: Space) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns and weights indexed [axis, term, row], and how many terms each axis needs."""
    widths = np.array([np.bincount(rows).max(initial=0) for rows, _, _ in maps])
    shape = (3, widths.max(), max(target.padded_shape[1:]))
    table_columns, table_weights = np.zeros(shape, np.uint32), np.zeros(shape)
    for a, (rows, columns, weights) in enumerate(maps):
        order = np.argsort(rows, kind="stable")
        rows = rows[order]
        terms = np.arange(rows.size) - np.searchsorted(rows, rows)
        table_columns[a, terms, rows] = columns[order]
        table_weights[a, terms, rows] = weights[order]
    return table_columns, table_weights, widths
