"""The Soret flux down the local gradient of a temperature field."""

import numpy as np

from fhdpetsc.compiled import Array, In1, In2, In3, Out3, inline, kernel
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.profiling import phase

_DIFFUSION = phase("Diffusion")

# The coefficients of 1, c and c².
Quadratic = tuple[float, float, float]
Rows = tuple[In1, In1, In1]


@inline
def _inflow(here: Rows, i: int, there: Rows, other: int, factor: Quadratic, varies: bool) -> float:
    """Through the face between two cells. `factor` takes the sum of their c, and holds a uniform χ."""
    both = here[0][i] + there[0][other]
    flux = (factor[0] + both * (factor[1] + both * factor[2])) * (there[1][other] - here[1][i])
    return flux * (here[2][i] + there[2][other]) if varies else flux


@inline
def _stencil(
    out: Out3, c: In3, heat: In3, chi: In3, factor: Quadratic, faces: In2, first: int, varies: bool
) -> None:
    nz, ny, nx = out.shape
    g, m, along_x = int(len(c) > 1), int(varies), faces[0]
    for k in range(first, first + nz):
        p = k + g
        for j in range(ny):
            row, target = (c[p, j + 1], heat[p, j + 1], chi[m * p, m * (j + 1)]), out[k - first, j]
            low = c[p, j], heat[p, j], chi[m * p, m * j]
            high = c[p, j + 2], heat[p, j + 2], chi[m * p, m * (j + 2)]
            bottom, top = faces[1, j], faces[1, j + 1]
            for cell in range(nx):
                i = cell + 1
                total = along_x[cell] * _inflow(row, i, row, cell, factor, varies)
                total += along_x[i] * _inflow(row, i, row, i + 1, factor, varies)
                total += bottom * _inflow(row, i, low, i, factor, varies)
                target[cell] += total + top * _inflow(row, i, high, i, factor, varies)
            if g:
                back = c[k, j + 1], heat[k, j + 1], chi[m * k, m * (j + 1)]
                front = c[k + 2, j + 1], heat[k + 2, j + 1], chi[m * (k + 2), m * (j + 1)]
                behind, ahead = faces[2, k], faces[2, k + 1]
                for cell in range(nx):
                    i = cell + 1
                    total = behind * _inflow(row, i, back, i, factor, varies)
                    target[cell] += total + ahead * _inflow(row, i, front, i, factor, varies)


@kernel
def _add_soret(out: Out3, c: In3, heat: In3, chi: In3, factor: In1, faces: In2, first: int) -> None:
    if chi.shape[1] > 1:
        _stencil(out, c, heat, chi, (factor[0], factor[1], factor[2]), faces, first, True)
    else:
        _stencil(out, c, heat, chi, (factor[0], factor[1], factor[2]), faces, first, False)


class SoretFlux:
    """−∇·J for J = −χ s(c) ∇T, which is zero on a wall that passes no solute."""

    def __init__(self, grid: Grid, rules: WallRules) -> None:
        # For each axis, 1/Δx² on this rank's faces, or 0 on a closed one.
        self._faces = np.outer(grid.inverse_spacing**2, np.ones(max(grid.count) + 1))
        for axis, side, wall in grid.wall_sides:
            self._faces[axis, side * grid.count[axis]] *= rules.holds(wall)

    def add(
        self,
        out: Array,
        weight: float,
        c: Array,
        temperature: Array,
        chi: float | Array,
        s: Quadratic,
        first: int = 0,
    ) -> None:
        """out −= weight·∇·J, on as many owned planes as it has, from the `first`."""
        with _DIFFUSION:
            scale, field = (0.5, chi) if isinstance(chi, np.ndarray) else (chi, np.ones((1, 1, 1)))
            factor = weight * scale * np.array([s[0], s[1] / 2, s[2] / 4])
            _add_soret(out, c, temperature, field, factor, self._faces, first)
