"""The direct inverse for the scalars together with the flow that their weight drives, between walls in y.

For each lateral mode, with M the Stokes operator on ψ and v_y = k̃²ψ,
    M v_y + k̃² Σ ρβg c = 0   on the y faces,        (1 − ½Δt L) c + ½Δt v_y ∂c̄/∂y = right side   in the cells.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fhdpetsc.case.schema.values import TEMPERATURE
from fhdpetsc.compiled import Array, aligned_zeros
from fhdpetsc.grid import Grid
from fhdpetsc.grid.fourier.transform import LateralTransform
from fhdpetsc.linalg.fourier.helmholtz import helmholtz_operator
from fhdpetsc.linalg.fourier.modal import profile_of, sound_k_squared
from fhdpetsc.linalg.fourier.potentials import (
    add_poloidal_velocity,
    fleeting_potentials,
    operators_of,
    take_planes,
    viscosity_on_faces,
)
from fhdpetsc.linalg.fourier.sweeps import solve_coupled
from fhdpetsc.linalg.protocols import Carried
from fhdpetsc.profiling import phase

_SWEEPS, _POTENTIALS = phase("Sweeps"), phase("Potentials")


class CoupledInverse:
    """Along y, each cell's scalars are followed by v_y on its upper face."""

    def __init__(
        self,
        grid: Grid,
        transform: LateralTransform,
        half_step: float,
        scalars: Sequence[Carried],
        mixing: np.ndarray,
    ) -> None:
        self._grid, self._transform, self._half_step, self._scalars = grid, transform, half_step, scalars
        self._mixing, self._names = mixing, [scalar.name for scalar in scalars]
        (nx, ny, nz), fields = grid.cells, len(scalars) + 1
        self._flow, self._diagonal = fields - 1, 2 * fields
        self._bands = np.zeros((ny, fields, 4 * fields + 1, 3))
        self._work = aligned_zeros(((ny + 4) * fields + 1, 8 * (4 * fields + 1)))
        self._scales = [
            np.array([np.ones_like(squares), (squares > 0) / sound_k_squared(squares, grid)]) / (nx * nz)
            for squares in (tile.k_squared for tile in transform.tiles)
        ]
        self._psi = fleeting_potentials(grid, 1)
        self.keeps_flow = False  # Set it to have `add_flow`.
        self._bands[-1, -1, self._diagonal, 0] = 1.0  # v_y = 0 on the top wall

    def set_viscosity(self, inertia: float, eta: float | Array) -> None:
        eta = profile_of(self._grid, eta)
        table = operators_of(self._grid, inertia, eta, viscosity_on_faces(self._grid, eta))[0].T
        bands, middle, fields = self._bands[:-1, -1], self._diagonal, self._flow + 1
        bands[:, middle] = table[1:, :3]
        bands[:, middle + fields, :2], bands[:, middle - fields, :2] = table[1:, 3:5], table[:-1, 3:5]
        bands[:, -1, 0], bands[1:, 0, 0] = table[1:, 5], table[:-2, 5]

    def set_diffusion(self, number: int) -> None:
        scalar = self._scalars[number]
        table = helmholtz_operator(
            self._grid, self._half_step, scalar.rules.held[1], scalar.chi, scalar.drift
        )
        table[1] -= 1
        for row in np.flatnonzero(self._mixing[:, number]):
            self._set_block(row, number, self._mixing[row, number] * table)
        self._bands[:, number, self._diagonal, 0] = 1 + self._mixing[number, number] * table[1]

    def set_profiles(self) -> None:
        """Take each scalar's weight, and its lateral mean, which the flow lifts."""
        grid, soret = self._grid, {}
        for number, scalar in enumerate(self._scalars):
            profile = grid.lateral_mean(scalar.values)
            lift = (profile[1:] - profile[:-1]) * (self._half_step / (2 * grid.spacing[1]))
            self._bands[1:, number, self._diagonal - number - 1, 0] = lift
            self._bands[:-1, number, self._diagonal + self._flow - number, 0] = lift
            for offset in (number - self._flow, number + 1):
                self._bands[:-1, -1, self._diagonal + offset, 1] = scalar.weight / 2
            if scalar.soret:
                heat = self._names.index(TEMPERATURE)
                held = tuple(np.logical_and(scalar.rules.held[1], self._scalars[heat].rules.held[1]))
                pull = profile_of(grid, scalar.chi) * np.polyval(scalar.soret[::-1], profile)
                soret[number] = helmholtz_operator(grid, self._half_step, held, pull, 0.0)
                soret[number][1] -= 1
        for row in range(heat) if soret else ():
            self._set_block(row, heat, np.sum([self._mixing[row, n] * soret[n] for n in soret], axis=0))

    def _set_block(self, row: int, column: int, table: np.ndarray) -> None:
        """How one scalar's equation depends on another, as a table of `helmholtz_operator`."""
        bands, middle = self._bands[:, row], self._diagonal + column - row
        bands[:, middle - self._flow - 1, 0], bands[:, middle + self._flow + 1, 0] = table[0], table[3]
        bands[:, middle, :2] = table[1:3].T

    def apply(self, rhs: Array, out: Array) -> None:
        """Both have an owned block for each scalar."""
        transform = self._transform
        for slot, block in enumerate(rhs):
            transform.put(slot, block)
        for number in transform.visit(*range(self._flow + self.keeps_flow), blank=[self._flow]):
            with _SWEEPS:
                tile = transform.tiles[number]
                solve_coupled(tile.layers, tile.k_squared, self._scales[number], self._bands, self._work)
        for slot, block in enumerate(out):
            transform.take(slot, block)

    def add_flow(self, v: Array) -> None:
        """Add the flow that the last solution drives. No other solve may have come between."""
        with _POTENTIALS:
            for stack, planes in self._psi.batches(partial(take_planes, self._transform, [self._flow])):
                add_poloidal_velocity(v, stack, planes.start, planes.stop, self._grid.inverse_spacing)
        self._grid.fill_velocity_halo(v)
