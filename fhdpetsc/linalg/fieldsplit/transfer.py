"""Linear interpolation between two grids, and restriction as its transpose."""

import math
from typing import Annotated

import numpy as np
from mpi4py import MPI
from numba import types

from fhdpetsc.compiled import Array, In3, Integers1, Out1, Out3, kernel
from fhdpetsc.grid import Grid, WallRules

Columns = Annotated[np.ndarray, types.uint32[:, :, ::1]]
# The nonzeros of a one-dimensional map, as padded row indices, padded column indices and weights.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


@kernel
def _tensor_product(
    source: In3, target: Out3, columns: Columns, weights: In3, widths: Integers1, row: Out1
) -> None:
    """target = the product of three banded maps, indexed [axis, term, row], applied to source."""
    for k in range(target.shape[0]):
        for j in range(target.shape[1]):
            for i in range(target.shape[2]):
                target[k, j, i] = 0.0
            if weights[2, 0, k] == 0 or weights[1, 0, j] == 0:
                continue
            for i in range(source.shape[2]):
                row[i] = 0.0
            for m in range(widths[2]):
                for n in range(widths[1]):
                    weight, kk, jj = weights[2, m, k] * weights[1, n, j], columns[2, m, k], columns[1, n, j]
                    if weight != 0:
                        for i in range(source.shape[2]):
                            row[i] += weight * source[kk, jj, i]
            for m in range(widths[0]):
                for i in range(target.shape[2]):
                    target[k, j, i] += weights[0, m, i] * row[columns[0, m, i]]


class Transfer:
    """For stacks of padded fields. The wall rules are folded into the weights.

    If not `linear`, each fine point takes the nearest coarse value.
    """

    def __init__(self, fine: Grid, coarse: Grid, rules: WallRules, linear: bool = True) -> None:
        self._fine, self._coarse = fine, coarse
        self._row = np.zeros(max(fine.padded_shape[2], coarse.padded_shape[2]))
        self._up, self._down = [], []
        for component in range(rules.components):
            maps = [_interpolation(fine, coarse, rules, component, axis, linear) for axis in range(fine.dim)]
            maps += [(np.zeros(1, int), np.zeros(1, int), np.ones(1))] * (3 - fine.dim)
            self._up.append(_tables(maps, fine))
            self._down.append(_tables([(columns, rows, weights) for rows, columns, weights in maps], coarse))
        for _, weights, _ in self._down:
            weights[0] *= math.prod(coarse.cells) / math.prod(fine.cells)

    def interpolate(self, coarse: Array, fine: Array) -> None:
        if self._coarse.comm.size > 1:
            self._coarse.halo.update(coarse, self._coarse.mirror_rules.table)
        for source, target, tables in zip(coarse, fine, self._up, strict=True):
            _tensor_product(source, target, *tables, self._row)

    def restrict(self, fine: Array, coarse: Array) -> None:
        for source, target, tables in zip(fine, coarse, self._down, strict=True):
            _tensor_product(source, target, *tables, self._row)
        if self._coarse.comm.size > 1:
            self._coarse.halo.add_to_owners(coarse)
        elif self._fine.comm.size > 1:
            self._fine.comm.Allreduce(MPI.IN_PLACE, coarse)


def _interpolation(
    fine: Grid, coarse: Grid, rules: WallRules, component: int, axis: int, linear: bool
) -> Entries:
    """Along one axis, from the coarse points to the fine points that this rank owns."""
    cells, coarse_cells = fine.cells[axis], coarse.cells[axis]
    points = fine.start[axis] + np.arange(fine.count[axis])
    centred = int(not rules.is_normal(component, axis))
    # In whole numbers, so that a fine point on top of a coarse one gets no weight from the next.
    below, remainder = np.divmod((2 * points + centred) * coarse_cells - centred * cells, 2 * cells)
    fraction = remainder / (2 * cells) if linear else 1.0 * (remainder >= cells)
    rows, columns = np.tile(points, 2), np.concatenate([below, below + 1])
    weights = np.concatenate([1 - fraction, fraction])
    if fine.walls[axis]:
        # A ghost is minus the cell inside where the wall holds the field, and a wall's own face is zero.
        low, high = (centred * (-1 if held else 1) for held in rules.held[axis])
        weights[columns < 1 - centred] *= low
        weights[columns >= coarse_cells] *= high
        columns = columns.clip(0, coarse_cells - 1)
    elif coarse.ranks[axis] == 1:
        columns %= coarse_cells
    used = weights != 0
    return rows[used] - fine.start[axis] + 1, columns[used] - coarse.start[axis] + 1, weights[used]


def _tables(maps: list[Entries], target: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns and weights indexed [axis, term, row], and how many terms each axis needs."""
    widths = np.array([np.bincount(rows).max(initial=0) for rows, _, _ in maps])
    shape = (3, widths.max(), max(target.padded_shape))
    # A term with no weight reads an owned cell, as a ghost might not be finite.
    table_columns, table_weights = np.ones(shape, np.uint32), np.zeros(shape)
    for axis, (rows, columns, weights) in enumerate(maps):
        order = np.argsort(rows, kind="stable")
        rows = rows[order]
        terms = np.arange(rows.size) - np.searchsorted(rows, rows)
        table_columns[axis, terms, rows] = columns[order]
        table_weights[axis, terms, rows] = weights[order]
    return table_columns, table_weights, widths
