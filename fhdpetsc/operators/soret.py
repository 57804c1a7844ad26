"""The Soret flux down the local gradient of a temperature field."""

import numpy as np

from fhdpetsc.compiled import Array, In1, In2, In3, Out3, inline, kernel
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.profiling import phase

_DIFFUSION = phase("Diffusion")

# The coefficients of 1, c and c².
Quadratic = tuple[float, float, float]
Rows = tuple[In1, In1, In1]
Factors = tuple[float, float, float, float]


@inline
def _inflow(here: Rows, i: int, there: Rows, other: int, factor: Factors, varies: bool) -> float:
    """Through the face between two cells.

    `factor` holds a uniform χ. Its first three are a quadratic in the sum of their c, and its last takes ∇c.
    """
    both = here[0][i] + there[0][other]
    flux = (factor[0] + both * (factor[1] + both * factor[2])) * (there[1][other] - here[1][i])
    flux += factor[3] * (there[0][other] - here[0][i])
    return flux * (here[2][i] + there[2][other]) if varies else flux


@inline
def _stencil(
    out: Out3, c: In3, heat: In3, chi: In3, factor: Factors, faces: In2, first: int, adds: bool, varies: bool
) -> None:
    nz, ny, nx = out.shape
    g, m, along_x = int(len(c) > 1), int(varies), faces[0]
    for k in range(first, first + nz):
        p, behind, ahead = k + g, faces[2, k], faces[2, k + 1]
        for j in range(ny):
            row, target = (c[p, j + 1], heat[p, j + 1], chi[m * p, m * (j + 1)]), out[k - first, j]
            low = c[p, j], heat[p, j], chi[m * p, m * j]
            high = c[p, j + 2], heat[p, j + 2], chi[m * p, m * (j + 2)]
            back = c[k, j + 1], heat[k, j + 1], chi[m * k, m * (j + 1)]  # In 2D it is the row itself.
            front = c[p + g, j + 1], heat[p + g, j + 1], chi[m * (p + g), m * (j + 1)]
            bottom, top = faces[1, j], faces[1, j + 1]
            for cell in range(nx):
                i = cell + 1
                total = along_x[cell] * _inflow(row, i, row, cell, factor, varies)
                total += along_x[i] * _inflow(row, i, row, i + 1, factor, varies)
                total += bottom * _inflow(row, i, low, i, factor, varies)
                total += top * _inflow(row, i, high, i, factor, varies)
                total += behind * _inflow(row, i, back, i, factor, varies)
                total += ahead * _inflow(row, i, front, i, factor, varies)
                target[cell] = target[cell] + total if adds else total


@kernel
def _soret(out: Out3, c: In3, heat: In3, chi: In3, factors: In1, faces: In2, first: int, adds: bool) -> None:
    factor = factors[0], factors[1], factors[2], factors[3]
    if chi.shape[1] > 1:
        _stencil(out, c, heat, chi, factor, faces, first, adds, True)
    else:
        _stencil(out, c, heat, chi, factor, faces, first, adds, False)


class SoretFlux:
    """−∇·J for J = −χ s(c) ∇T, which is zero on a wall that passes no solute."""

    def __init__(self, grid: Grid, rules: WallRules) -> None:
        # For each axis, 1/Δx² on this rank's faces, or 0 on a closed one.
        self._faces = np.outer(grid.inverse_spacing**2, np.ones(max(grid.count) + 1))
        for axis, side, wall in grid.wall_sides:
            self._faces[axis, side * grid.count[axis]] *= rules.holds(wall)

    def apply(
        self,
        out: Array,
        weight: float,
        c: Array,
        temperature: Array,
        chi: float | Array,
        s: Quadratic,
        first: int = 0,
        with_diffusion: bool = False,
    ) -> None:
        """out −= weight·∇·J, on as many owned planes as it has, from the `first`.

        `with_diffusion` adds −χ∇c to J, and overwrites out. That spares `Diffusion` its pass.
        """
        with _DIFFUSION:
            scale, field = (0.5, chi) if isinstance(chi, np.ndarray) else (chi, np.ones((1, 1, 1)))
            factors = weight * scale * np.array([s[0], s[1] / 2, s[2] / 4, with_diffusion])
            _soret(out, c, temperature, field, factors, self._faces, first, not with_diffusion)
