"""The momentum equation: its coefficients, its Stokes solver and its forces, and the filter, eq. (15)."""

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.coefficients import MaterialProperty
from fhdpetsc.integrators.forces import Buoyancy, ForceTerm, MovingWalls, ThermalNoise
from fhdpetsc.integrators.scalar import Scalar
from fhdpetsc.integrators.state import StageState
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.noise.streams import Stream
from fhdpetsc.noise.stress import StochasticStress
from fhdpetsc.operators.advection import add_momentum_advection
from fhdpetsc.operators.viscous import WallDrag


class Fluid:
    def __init__(
        self, case: Case, grid: Grid, stream: Stream, solvers: Solvers, scalars: list[Scalar]
    ) -> None:
        fluid, rho = case.fluid, case.fluid.density
        self._grid, self._table, self._drag = grid, fluid, WallDrag(grid)
        self.eta = MaterialProperty(grid, "fluid.kinematic_viscosity", fluid.kinematic_viscosity, scale=rho)
        self.temperature = MaterialProperty(grid, "fluid.temperature", fluid.temperature)
        self.inertia = 2 * rho / case.time.step if case.time.traits.has_inertia else 0.0
        typical_eta = 1.0 if isinstance(self.eta.value, np.ndarray) else self.eta.value
        self.stokes = solvers.stokes(self.inertia, typical_eta, "stokes_", self.eta.varies)

        self.terms: list[ForceTerm] = []
        if case.noise.amplitude:
            self.terms.append(ThermalNoise(StochasticStress(case, grid, stream), self.eta, self.temperature))
        for scalar in scalars:
            if rho_beta_g := rho * scalar.expansion * fluid.gravity:
                self.terms.append(Buoyancy(grid, scalar.name, rho_beta_g))
        self.terms.append(MovingWalls(self._drag, self.eta))

        self._sigma_squared = fluid.filter_width**2
        if self._sigma_squared:
            self._filter = solvers.stokes(1.0, self._sigma_squared, "filter_")
            self._unfiltered, self._filtered = grid.vector(), grid.vector()

    def evaluate_at(self, stage: StageState) -> None:
        """Update the viscosity and the temperature for the forces and the Stokes solves that follow."""
        self.temperature.update(stage)
        self.eta.update(stage)
        if isinstance(self.eta.value, np.ndarray):
            self.stokes.set_viscosity(self.eta.value)

    def force(self, out: Array, stage: StageState, weight: float = 0.0, base: Array | None = None) -> None:
        """out = weight·base + all the terms, with the coefficients of this stage."""
        self.evaluate_at(stage)
        self.terms[0].write(out, stage, weight, out if base is None else base)
        for term in self.terms[1:]:
            term.add(out, stage)

    def add_advection(self, out: Array, weight: float, v: Array) -> None:
        """out −= weight·ρ∇·(v ⊗ v). It is not among the terms, as each scheme has its own rule for it."""
        if self._table.advection:
            add_momentum_advection(self._grid, out, -weight * self._table.density, v)

    def filtered(self, v: Array) -> Array:
        """The velocity u that carries the scalars: (1 − σ²∇²) u + ∇π = v. The next call overwrites it."""
        if not self._sigma_squared:
            return v
        np.copyto(self._unfiltered, v)
        self._drag.add(self._unfiltered, self._sigma_squared)
        self._filter.solve(self._unfiltered, self._filtered)
        return self._filtered
