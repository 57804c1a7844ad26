"""Diffusion of the solute, with the drift along y that the Soret effect and barodiffusion add."""

import numpy as np

from fhdpetsc.compiled import Array, In1, In3, Out3, inline, kernel
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.profiling import phase

_DIFFUSION = phase("Diffusion")


@inline
def _drift_flux(c: float, constant: float, linear: float, quadratic: float) -> float:
    return constant + c * (linear + quadratic * c)


@inline
def _twice(row: In1, i: int, other_row: In1, other: int, uniform: float, varies: bool) -> float:
    """Twice a coefficient on the face between two cells."""
    return row[i] + other_row[other] if varies else 2 * uniform


@inline
def _stencil(
    out: Out3, c: In3, chi: In3, drift: In3, numbers: tuple[float, ...], open_faces: In1, varies: bool
) -> None:
    nz, ny, nx = out.shape
    g = (c.shape[0] - nz) // 2
    (wx, wy, wz, hy, constant, quadratic), x0, s0 = numbers, chi[0, 0, 0], drift[0, 0, 0]
    # A uniform coefficient is a single row, read again and again.
    m, n = int(chi.shape[1] > 1), int(drift.shape[1] > 1)
    for k in range(nz):
        p = k + g
        for j in range(ny):
            row, row_low, row_high = c[p, j + 1], c[p, j], c[p, j + 2]
            x, x_low, x_high = chi[m * p, m * (j + 1)], chi[m * p, m * j], chi[m * p, m * (j + 2)]
            s, s_low, s_high = drift[n * p, n * (j + 1)], drift[n * p, n * j], drift[n * p, n * (j + 2)]
            back, front = c[k, j + 1], c[p + g, j + 1]  # In 2D they are the row itself.
            x_back, x_front = chi[m * k, m * (j + 1)], chi[m * (p + g), m * (j + 1)]
            open_low, open_high = open_faces[j], open_faces[j + 1]
            for cell in range(nx):
                i = cell + 1
                here, low, high = row[i], row_low[i], row_high[i]
                right = _twice(x, i, x, i + 1, x0, varies) * (row[i + 1] - here)
                left = _twice(x, i, x, cell, x0, varies) * (here - row[cell])
                speed_up, speed_down = _twice(s, i, s_high, i, s0, varies), _twice(s, i, s_low, i, s0, varies)
                up = _drift_flux(0.5 * (here + high), constant, 0.5 * speed_up, quadratic)
                down = _drift_flux(0.5 * (here + low), constant, 0.5 * speed_down, quadratic)
                top = open_high * _twice(x, i, x_high, i, x0, varies) * (up - hy * (high - here))
                bottom = open_low * _twice(x, i, x_low, i, x0, varies) * (down - hy * (here - low))
                ahead = _twice(x, i, x_front, i, x0, varies) * (front[i] - here)
                behind = _twice(x, i, x_back, i, x0, varies) * (here - back[i])
                out[k, j, cell] = wx * (right - left) - wy * (top - bottom) + wz * (ahead - behind)


@kernel
def _diffuse(
    out: Out3,
    weight: float,
    c: In3,
    chi: In3,
    drift: In3,
    constant: float,
    quadratic: float,
    open_faces: In1,
    inverse: In1,
) -> None:
    hy = inverse[1]
    wx, wy, wz = 0.5 * weight * inverse[0] ** 2, 0.5 * weight * hy, 0.5 * weight * inverse[2] ** 2
    if chi.shape[1] > 1 or drift.shape[1] > 1:  # A constant gives each case a loop of its own.
        _stencil(out, c, chi, drift, (wx, wy, wz, hy, constant, quadratic), open_faces, True)
    else:
        _stencil(out, c, chi, drift, (wx, wy, wz, hy, constant, quadratic), open_faces, False)


class Diffusion:
    """−∇·J for J = χ (−∇c + (constant + drift·c + quadratic·c²) ŷ), which is zero on a no-flux wall."""

    def __init__(self, grid: Grid, rules: WallRules) -> None:
        self._inverse = grid.inverse_spacing
        self._rows = np.zeros((2, 1, 1, grid.padded_shape[2]))
        self._open_faces = np.ones(grid.cells[1] + 1)
        if grid.walls[1]:
            self._open_faces[[0, -1]] = rules.held[1]

    def _field(self, coefficient: float | Array, slot: int, planes: slice) -> Array:
        if isinstance(coefficient, np.ndarray):
            return coefficient[planes]
        row = self._rows[slot]
        row.fill(coefficient)
        return row

    def apply(
        self,
        out: Array,
        weight: float,
        c: Array,
        chi: float | Array,
        drift: float | Array,
        constant: float = 0.0,
        quadratic: float = 0.0,
        first: int = 0,
    ) -> None:
        """out = −weight·∇·J, on as many owned planes as it has, from the `first`."""
        with _DIFFUSION:
            planes = slice(first, first + len(out) + 2)
            chi, drift = self._field(chi, 0, planes), self._field(drift, 1, planes)
            _diffuse(out, weight, c[planes], chi, drift, constant, quadratic, self._open_faces, self._inverse)
