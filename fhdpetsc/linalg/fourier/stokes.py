"""The direct inverse of the Stokes system, for a viscosity that depends on y alone."""

import numpy as np

from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.grid.transform import LateralTransform
from fhdpetsc.linalg.fourier.modal import ModalSolver, on_faces, profile_of, y_wavenumbers_squared
from fhdpetsc.linalg.fourier.potentials import project_force, velocity_from
from fhdpetsc.linalg.fourier.sweeps import solve_tridiagonal
from fhdpetsc.profiling import phase

_POTENTIALS = phase("Potentials")


class StokesInverse:
    def __init__(self, grid: Grid, transform: LateralTransform, inertia: float) -> None:
        self._grid, self._inertia = grid, inertia
        self._solver = ModalSolver(grid, transform, potential=True)
        self._potentials = np.zeros((grid.dim - 1, *grid.padded_shape))
        # ψ vanishes on the walls as v_y does, and φ is never read behind them.
        rules = grid.velocity_rules.table
        self._wall_rules = rules[rules[:, 0] == 1] * [0, 1, 1, 1, 1, 1]
        self._unresisted = all(wall.slip for wall in grid.walls[1] or ())
        self._zeros, self._ones = np.zeros((grid.dim, 1)), np.ones((grid.dim, 1))
        self._work = np.zeros((2, grid.cells[1] + 1, 1))

    def set_viscosity(self, eta: float | Array) -> None:
        self.profile = eta = profile_of(self._grid, eta)
        alpha = self._inertia
        if not (walls := self._grid.walls[1]):
            q2 = y_wavenumbers_squared(self._grid) + 0j
            self._operators = [
                np.array([q2 * (alpha + eta * q2), alpha + 2 * eta * q2, eta]),
                np.array([alpha + eta * q2, eta, 0 * eta]),
            ]
            return
        h2 = 1 / self._grid.spacing[1] ** 2
        faces = on_faces(eta, *(0.0 if wall.slip else 2.0 for wall in walls))
        own, above = faces[:-1], faces[1:]
        below, eta_below = (np.concatenate(([0.0], values[:-1])) for values in (own, eta))
        poloidal = np.array(
            [
                2 * alpha * h2 + h2**2 * (below + 4 * own + above),
                alpha + 4 * h2 * (eta_below + eta - own),
                own,
                -alpha * h2 - 2 * h2**2 * (own + above),
                h2 * (own + above - 4 * eta),
                h2**2 * above,
            ]
        )
        toroidal = np.array([-h2 * own, alpha + h2 * (own + above), eta, -h2 * above])
        self._operators = [poloidal, toroidal]

    def _mean_flow(self, force: Array) -> Array:
        """The mode k = 0, which the potentials cannot carry."""
        flow = self._grid.lateral_mean(force)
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
            solve_tridiagonal(flow[:, :, None], self._zeros, self._ones, operator, self._work)
        flow[1] = 0.0
        if self._unresisted:
            flow -= flow.mean(axis=1, keepdims=True)
            if self._grid.walls[1]:
                push[1] = 0.0  # the walls take it
            if self._inertia:
                flow += push / self._inertia
        return flow

    def apply(self, force: Array, out: Array) -> None:
        """The halo of force must be filled; that of out will be."""
        grid, psi, phi = self._grid, self._potentials[0], self._potentials[-1]
        with _POTENTIALS:
            mean_flow = self._mean_flow(force)
            project_force(psi, phi, force, grid.inverse_spacing)
        for potential, operator in zip(self._potentials[grid.interior], self._operators, strict=False):
            self._solver.solve(operator, potential, potential)
        grid.halo.update(self._potentials, self._wall_rules)
        with _POTENTIALS:
            velocity_from(out, psi, phi, mean_flow, grid.inverse_spacing)
        grid.fill_velocity_halo(out)
