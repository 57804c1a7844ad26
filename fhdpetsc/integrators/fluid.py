"""The forces in the momentum equation, and the filter."""

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.coefficients import Coefficient
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.linalg.protocols import Stokes
from fhdpetsc.noise.streams import Stream
from fhdpetsc.noise.stress import StochasticStress
from fhdpetsc.operators.buoyancy import add_buoyancy
from fhdpetsc.operators.viscous import WallDrag


class Fluid:
    def __init__(self, case: Case, grid: Grid, stream: Stream, solvers: Solvers) -> None:
        fluid = case.fluid
        self._grid, self._solvers = grid, solvers
        self.eta = Coefficient(
            grid, "fluid.kinematic_viscosity", fluid.kinematic_viscosity, scale=fluid.density
        )
        self.temperature = Coefficient(grid, "fluid.temperature", fluid.temperature)
        self._rho_beta_g = fluid.density * case.solute.expansion * fluid.gravity
        self._drag = WallDrag(grid)
        self._stress = None
        if case.noise.amplitude:
            strength = 2 * fluid.boltzmann * case.noise.amplitude**2 / (case.time.step * grid.cell_volume)
            self._stress = StochasticStress(grid, stream, strength)
        self.changes_within_step = bool(self._rho_beta_g) or self.eta.varies or self.temperature.varies

        self._sigma_squared = fluid.filter_width**2
        if self._sigma_squared:
            self._filter = solvers.stokes(1.0, self._sigma_squared, "filter_")
            self._unfiltered, self._filtered = grid.vector(), grid.vector()

    def stokes_solver(self, inertia: float) -> Stokes:
        typical = 1.0 if isinstance(self.eta.value, np.ndarray) else self.eta.value
        self._stokes = self._solvers.stokes(inertia, typical, "stokes_", self.eta.varies)
        return self._stokes

    def evaluate_at(self, c: Array, time: float) -> None:
        """Viscosity and temperature for the forces and the Stokes solves that follow."""
        self.temperature.update(c, time)
        self.eta.update(c, time)
        if isinstance(self.eta.value, np.ndarray):
            self._stokes.set_viscosity(self.eta.value)

    def force(self, out: Array, step: int, c: Array, inertia: float = 0.0, v: Array | None = None) -> None:
        """out = inertia·v + this step's thermal noise + the buoyancy of c + the drag of moving walls."""
        v = out if v is None else v
        if self._stress:
            self._stress.force(out, step, self.eta.value, self.temperature.value, inertia, v)
        elif inertia:
            np.multiply(v, inertia, out=out)
        else:
            out.fill(0.0)
        if self._rho_beta_g:
            add_buoyancy(self._grid, out, self._rho_beta_g, c)
        self._drag.add(out, self.eta.value)

    def filtered(self, v: Array) -> Array:
        """The velocity that carries c: (1 − σ²∇²) u + ∇π = v. The next call overwrites it."""
        if not self._sigma_squared:
            return v
        np.copyto(self._unfiltered, v)
        self._drag.add(self._unfiltered, self._sigma_squared)
        self._filter.solve(self._unfiltered, self._filtered)
        return self._filtered
