"""The direct inverse of the Stokes system, for a viscosity that depends on y alone."""

from functools import partial
from itertools import repeat

import numpy as np

from fhdpetsc.compiled import Array, aligned_zeros
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import add_row_sums
from fhdpetsc.grid.fleeting import FleetingField, Writer
from fhdpetsc.grid.fourier.transform import LateralTransform
from fhdpetsc.linalg.fourier.modal import ModalSolver, profile_of
from fhdpetsc.linalg.fourier.potentials import (
    fleeting_potentials,
    operators_of,
    project_force,
    take_planes,
    velocity_from,
    viscosity_on_faces,
)
from fhdpetsc.linalg.fourier.sweeps import solve_tridiagonal
from fhdpetsc.linalg.fourier.thermal import RandomForce
from fhdpetsc.profiling import phase

_POTENTIALS = phase("Potentials")


class StokesInverse:
    def __init__(self, grid: Grid, transform: LateralTransform, inertia: float, eta: float) -> None:
        self._grid, self._transform, self._inertia = grid, transform, inertia
        self._solver = ModalSolver(grid, transform, potential=True)
        self._right_sides = [
            aligned_zeros((grid.batches[0].stop, *grid.shape[1:])) for _ in range(grid.dim - 1)
        ]
        self._force = FleetingField(grid, grid.dim, grid.velocity_rules.table)
        self._potentials = fleeting_potentials(grid, grid.dim - 1)
        self._take = partial(take_planes, transform, range(grid.dim - 1))
        self._unresisted = all(wall.slip for wall in grid.walls[1] or ())
        # The mean flow is solved as a tile whose first lanes are its components.
        self._lanes, self._work = (np.zeros(16), np.ones(16)), np.zeros((grid.cells[1], 32))
        self._rows = np.zeros((grid.cells[1], 16))
        self.set_viscosity(eta)

    def set_viscosity(self, eta: float | Array) -> None:
        self.profile = eta = profile_of(self._grid, eta)
        self._operators = operators_of(self._grid, self._inertia, eta, viscosity_on_faces(self._grid, eta))

    def _mean_flow(self, flow: Array) -> Array:
        """Turn the mean force into the mode k = 0, which the potentials cannot carry."""
        operator = self._operators[1]
        if self._unresisted:
            # The uniform part is split off, because without inertia the system is singular for it.
            push = flow.mean(axis=1, keepdims=True)
            flow -= push
        if not self._grid.walls[1]:
            symbol = np.concatenate(([1.0], operator[0, 1:].real))
            flow = np.ascontiguousarray(np.fft.ifft(np.fft.fft(flow) / symbol).real)
        else:
            if self._unresisted and not self._inertia:
                operator = operator.copy()
                operator[1, 0] += self.profile[0] / self._grid.spacing[1] ** 2
            self._rows[:, : len(flow)] = flow.T
            solve_tridiagonal(self._rows, *self._lanes, operator, self._work)
            flow[...] = self._rows[:, : len(flow)].T
        flow[1] = 0.0
        if self._unresisted:
            flow -= flow.mean(axis=1, keepdims=True)
            if self._grid.walls[1]:
                push[1] = 0.0  # the walls take it
            if self._inertia:
                flow += push / self._inertia
        return flow

    def _put(self, force: Array | Writer) -> Array:
        """Transform the potentials' right sides while they are in the cache. Returns the lateral mean."""
        grid, sums = self._grid, np.zeros((self._grid.dim, self._grid.cells[1]))
        for stack, planes in (
            self._force.batches(force) if callable(force) else zip(repeat(force), grid.batches)
        ):
            sides = [side[: planes.stop - planes.start] for side in self._right_sides]
            project_force(sides[0], sides[-1], stack, planes.start, grid.inverse_spacing)
            add_row_sums(sums, stack, planes.start, planes.stop)
            for slot, side in enumerate(sides):
                self._transform.put(slot, side, planes)
        return grid.sum_over_ranks(sums) / (grid.cells[0] * grid.cells[2])

    def apply(self, force: Array | Writer | None, out: Array, noise: RandomForce | None = None) -> None:
        """The response to the force and the noise. An array's halo must be filled; that of out will be."""
        grid = self._grid
        with _POTENTIALS:
            mean_force = np.zeros((grid.dim, grid.cells[1])) if force is None else self._put(force)
            mean_flow = self._mean_flow(mean_force + noise.lateral_mean() if noise else mean_force)
            is_steady_noise = force is None and not self._inertia and grid.walls[1]
            for slot, operator in enumerate(self._operators[: grid.dim - 1]):
                if is_steady_noise and noise and noise.uniform_temperature:
                    noise.solve_steady(slot, noise.uniform_temperature)
                else:
                    self._solver.solve(slot, operator, force is not None, noise.add if noise else None)
            for stack, planes in self._potentials.batches(self._take):
                velocity_from(out, stack, mean_flow, planes.start, planes.stop, grid.inverse_spacing)
        grid.fill_velocity_halo(out)
