"""Inverting a scalar operator whose coefficients depend on y alone."""

from collections.abc import Callable

import numpy as np
from ducc0 import fft

from fhdpetsc.compiled import Array, aligned_zeros
from fhdpetsc.grid import Grid
from fhdpetsc.grid.fourier.transform import LateralTransform, modified_squared
from fhdpetsc.linalg.fourier.sweeps import divide_by_symbol, solve_symmetric, solve_tridiagonal
from fhdpetsc.profiling import phase

_SWEEPS = phase("Sweeps")

# Given a slot, a tile's number and whether the tile holds a right side, it adds its own or sets it.
Source = Callable[[int, int, bool], None]


class ModalSolver:
    """An operator is a table over y: the bands of a sweep between walls, or for periodic y a complex symbol.

    With `potential`, the solution is also divided by k̃², and the mode k = 0 is dropped.
    """

    def __init__(self, grid: Grid, transform: LateralTransform, potential: bool) -> None:
        self._transform, self._is_periodic = transform, not grid.walls[1]
        nx, ny, nz = grid.cells
        scale = 1 / (nx * nz * (ny if self._is_periodic else 1))
        self._lanes = []
        for tile in transform.tiles:
            k_squared = sound_k_squared(tile.k_squared, grid) if potential else tile.k_squared
            scales = scale * (tile.k_squared > 0) / k_squared if potential else np.full_like(k_squared, scale)
            self._lanes.append((k_squared, scales))
        self._work = aligned_zeros((ny, 32))

    def solve(
        self, slot: int, operator: np.ndarray, was_put: bool = True, source: Source | None = None
    ) -> None:
        """Between the transform's `put` and `take`. The right side is what was put, plus the source."""
        sweep = solve_tridiagonal if len(operator) == 4 else solve_symmetric
        for number in self._transform.visit(slot, blank=[] if was_put else [slot]):
            tile = self._transform.tiles[number]
            if self._is_periodic and was_put:
                with _SWEEPS:
                    fft.c2c(tile.modes[0], axes=(0,), out=tile.modes[0])
            if source:
                source(slot, number, was_put)
            with _SWEEPS:
                if self._is_periodic:
                    divide_by_symbol(tile.rows, *self._lanes[number], operator)
                    fft.c2c(tile.modes[0], axes=(0,), forward=False, out=tile.modes[0])
                else:
                    sweep(tile.rows, *self._lanes[number], operator, self._work)


def sound_k_squared(k_squared: Array, grid: Grid) -> Array:
    """For the potentials: where k̃² is zero and the result is dropped, a value that gives sound pivots."""
    return np.where(k_squared > 0, k_squared, 1 / grid.spacing[1] ** 2)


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
        profile = grid.lateral_mean(coefficient) if coefficient.ndim > 1 else coefficient
        if grid.walls[1]:
            return profile
        coefficient = float(profile.mean())
    return np.full(grid.cells[1], float(coefficient))
