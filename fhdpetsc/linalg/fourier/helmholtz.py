"""The direct inverse of 1 − weight·L, for diffusion with a drift along y."""

import numpy as np

from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.grid.fourier.transform import LateralTransform
from fhdpetsc.linalg.fourier.modal import ModalSolver, on_faces, profile_of, y_wavenumbers_squared


def helmholtz_operator(
    grid: Grid, weight: float, held: tuple[bool, ...], chi: float | Array, drift: float | Array
) -> np.ndarray:
    """1 − weight·L at the lateral means of its coefficients, as a table for `ModalSolver`.

    `held` says whether the low and the high wall in y fix the field.
    """
    chi, drift, dy = weight * profile_of(grid, chi), profile_of(grid, drift), grid.spacing[1]
    if not grid.walls[1]:
        gradient = 1j * np.sin(2 * np.pi * np.fft.fftfreq(grid.cells[1])) / dy
        return np.array([1 + chi * (y_wavenumbers_squared(grid) + drift * gradient), chi, 0 * chi])
    diffusive = on_faces(chi, *(2.0 * each for each in held)) / dy**2
    carried = on_faces(chi, 0.0, 0.0) * on_faces(drift, 0.0, 0.0) / (2 * dy)
    # How fast each face moves solute up from the cell below it, and down from the cell above.
    up, down = diffusive + carried, diffusive - carried
    return np.array([-up[:-1], 1 + down[:-1] + up[1:], chi, -down[1:]])


class HelmholtzInverse:
    def __init__(self, grid: Grid, transform: LateralTransform, weight: float, rules: WallRules) -> None:
        self._grid, self._weight, self._rules = grid, weight, rules
        self._transform, self._solver = transform, ModalSolver(grid, transform, potential=False)

    def set_coefficients(self, chi: float | Array, drift: float | Array) -> None:
        self._operator = helmholtz_operator(self._grid, self._weight, self._rules.held[1], chi, drift)

    def apply(self, rhs: Array, out: Array) -> None:
        self._transform.put(0, rhs)
        self._solver.solve(0, self._operator)
        self._transform.take(0, out)
