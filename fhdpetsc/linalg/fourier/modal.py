"""Inverting a scalar operator whose coefficients depend on y alone."""

import numpy as np
from ducc0 import fft

from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.grid.transform import LateralTransform, modified_squared
from fhdpetsc.linalg.fourier.sweeps import divide_by_symbol, solve_pentadiagonal, solve_tridiagonal
from fhdpetsc.profiling import phase

_SWEEPS = phase("Sweeps")


class ModalSolver:
    """An operator is a table over y: the bands of a sweep between walls, or for periodic y a complex symbol.

    With `potential`, the solution is also divided by k̃², and the mode k = 0 is dropped.
    """

    def __init__(self, grid: Grid, transform: LateralTransform, potential: bool) -> None:
        self._transform = transform
        self._k_squared = np.repeat(transform.k_squared, 2, axis=1)
        self._scale = np.full_like(self._k_squared, 1 / (grid.cells[0] * grid.cells[2]))
        if potential:
            self._scale[self._k_squared == 0] = 0.0
            self._k_squared[self._k_squared == 0] = 1 / grid.spacing[1] ** 2  # any value with a sound pivot
            self._scale /= self._k_squared
        self._real_modes = transform.modes.view(float)
        self._work = np.zeros((3, grid.cells[1] + 3, self._k_squared.shape[1]))

    def solve(self, operator: np.ndarray, rhs: Array, out: Array) -> None:
        modes = self._transform.forward(rhs)
        with _SWEEPS:
            if not np.iscomplexobj(operator):
                sweep = solve_tridiagonal if len(operator) == 4 else solve_pentadiagonal
                sweep(self._real_modes, self._k_squared, self._scale, operator, self._work)
            elif modes.size:
                fft.c2c(modes, axes=(1,), out=modes)
                divide_by_symbol(modes, self._k_squared, self._scale, operator)
                fft.c2c(modes, axes=(1,), forward=False, out=modes)
        self._transform.backward(out)


def y_wavenumbers_squared(grid: Grid) -> Array:
    return modified_squared(np.arange(grid.cells[1]), grid.cells[1], grid.spacing[1])


def on_faces(profile: Array, low_wall: float, high_wall: float) -> Array:
    """A profile averaged to the y faces; on a wall, the next cell's value times that wall's factor."""
    return np.concatenate(
        ([low_wall * profile[0]], 0.5 * (profile[1:] + profile[:-1]), [high_wall * profile[-1]])
    )


def profile_of(grid: Grid, coefficient: float | Array) -> Array:
    """What the direct solver sees of a coefficient: its lateral mean, or its volume mean if y is periodic."""
    if isinstance(coefficient, np.ndarray):
        profile = grid.lateral_mean(coefficient)
        if grid.walls[1]:
            return profile
        coefficient = float(profile.mean())
    return np.full(grid.cells[1], float(coefficient))
