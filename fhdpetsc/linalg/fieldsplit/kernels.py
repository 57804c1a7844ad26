"""Compiled loops that move data between ghosts, levels and PETSc's packed vectors."""

from typing import Annotated

import numpy as np
from numba import types, uint64

from fhdpetsc.compiled import In1, In3, In4, Integers1, Integers2, Out1, Out4, kernel

Single1 = Annotated[np.ndarray, types.float32[::1]]
Columns = Annotated[np.ndarray, types.uint32[:, :, ::1]]


@kernel
def copy_layers(field: Out1, layers: Integers2) -> None:
    """Each row copies `runs` stretches of `run` entries, `gap` apart, from source to target, times sign."""
    for n in range(layers.shape[0]):
        target, source, sign = uint64(layers[n, 0]), uint64(layers[n, 1]), float(layers[n, 2])
        run, runs, gap = uint64(layers[n, 3]), uint64(layers[n, 4]), uint64(layers[n, 5])
        for r in range(runs):
            for i in range(r * gap, r * gap + run):
                field[target + i] = sign * field[source + i]


@kernel
def first_sweep(b: In1, weights: Single1, step: float, out: Out1) -> None:
    """A Jacobi step from zero."""
    for p in range(out.size):
        out[p] = step * weights[p] * b[p]


@kernel
def add_tensor_product(
    source: In4, target: Out4, c: int, columns: Columns, weights: In3, widths: Integers1, row: Out1
) -> None:
    """target[c] += the product of three banded maps, indexed [axis, term, row], applied to source[c]."""
    for k in range(target.shape[1]):
        for j in range(target.shape[2]):
            if weights[2, 0, k] == 0 or weights[1, 0, j] == 0:
                continue
            for i in range(source.shape[3]):
                row[i] = 0.0
            for m in range(widths[2]):
                for n in range(widths[1]):
                    weight, kk, jj = weights[2, m, k] * weights[1, n, j], columns[2, m, k], columns[1, n, j]
                    if weight != 0:
                        for i in range(source.shape[3]):
                            row[i] += weight * source[c, kk, jj, i]
            for m in range(widths[0]):
                for i in range(target.shape[3]):
                    target[c, k, j, i] += weights[0, m, i] * row[columns[0, m, i]]


@kernel
def add_differences(field: In1, strides: Integers1, a: int, ahead: int, factor: float, packed: Out1) -> None:
    """packed += factor × a padded scalar's difference along axis a: backward, or forward if ahead = 1."""
    sy, sz, sa = strides[1], strides[2] % strides[3], uint64(strides[a])
    nx, ny = sy - 2, strides[2] // sy - 2
    for row in range(packed.size // nx):
        p = uint64((row // ny + 1) * sz + (row % ny + 1) * sy + 1 + ahead * strides[a])
        q = uint64(row * nx)
        for i in range(uint64(nx)):
            packed[q + i] += factor * (field[p + i] - field[p + i - sa])
