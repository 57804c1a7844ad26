"""The momentum equation: its coefficients, its Stokes solver and its forces, and the filter, eq. (15)."""

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.planning.streams import streams_of
from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.body_force import BodyForce
from fhdpetsc.integrators.coefficients import MaterialProperty
from fhdpetsc.integrators.forces import Buoyancy, ForceTerm, ModeNoise, MovingWalls, NoForce, ThermalNoise
from fhdpetsc.integrators.scalar import Scalar
from fhdpetsc.integrators.state import StageState
from fhdpetsc.linalg.channel_stokes import DirectStokes
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.linalg.fourier.stokes import StokesInverse
from fhdpetsc.linalg.fourier.thermal import RandomForce
from fhdpetsc.noise.streams import Stream
from fhdpetsc.noise.stress import StochasticStress, stress_strength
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
        self._direct = self.stokes if isinstance(self.stokes, DirectStokes) else None
        # Set if the direct solver takes the noise straight from Fourier space, and not as a term.
        self._mode_noise: ModeNoise | None = None
        if case.noise.amplitude and streams_of(case) == "mode":
            random = RandomForce(grid, solvers.transform, stream, stress_strength(case, grid))
            projection = StokesInverse(grid, solvers.transform, 1.0, 0.0)
            noise = ModeNoise(random, projection, self.eta, self.temperature)
            if self._direct and not noise.changes_within_step:
                self._mode_noise = noise
            else:
                self.terms.append(noise)
        elif case.noise.amplitude:
            self.terms.append(ThermalNoise(StochasticStress(case, grid, stream), self.eta, self.temperature))
        for scalar in scalars:
            if scalar.expansion and fluid.gravity:
                self.terms.append(Buoyancy(grid, scalar.name, rho * scalar.expansion, fluid.gravity))
        if any(speeds := [part for wall in case.boundary.all_walls() for part in wall.speed]):
            self.terms.append(MovingWalls(self._drag, self.eta, any(map(callable, speeds))))
        self._body_forces = [
            BodyForce(case, grid, axis) for axis, part in enumerate(fluid.force or ()) if part
        ]
        self.terms += self._body_forces

        self._sigma_squared = fluid.filter_width**2
        self.has_filter = bool(self._sigma_squared)
        if self.has_filter:
            self._filter = solvers.stokes(1.0, self._sigma_squared, "filter_")
            self._unfiltered, self._filtered = grid.vector(), grid.vector()

    def evaluate_at(self, stage: StageState) -> None:
        """Update the viscosity and the temperature for the forces and the Stokes solves that follow."""
        self.temperature.update(stage)
        self.eta.update(stage)
        if isinstance(self.eta.value, np.ndarray):
            self.stokes.set_viscosity(self.eta.value)

    def try_at(self, stage: StageState) -> None:
        """Evaluate all that the user's formulas give, so that a bad one shows before the first step."""
        self.evaluate_at(stage)
        for term in self._body_forces:
            term.evaluate_at(stage.time)

    def force(
        self,
        out: Array,
        stage: StageState,
        weight: float = 0.0,
        base: Array | None = None,
        terms: list[ForceTerm] | None = None,
    ) -> None:
        """out = weight·base + the terms, by default all, with the coefficients of this stage."""
        self.evaluate_at(stage)
        first, *others = (self.terms if terms is None else terms) or [NoForce()]
        first.write(out, stage, weight, out if base is None else base)
        for term in others:
            term.add(out, stage)

    def solve(
        self,
        force: Array,
        out: Array,
        step: int,
        times: int = 1,
        base: Array | None = None,
        weight: float = 1.0,
    ) -> None:
        """A Stokes solve, for a force that holds the terms so many times."""
        if self._direct and self._mode_noise:
            self._direct.solve_with_noise(force, out, self._mode_noise.at(step, times))
        else:
            self.stokes.solve(force, out, base, weight)

    def steady_flow(self, out: Array, stage: StageState, work: Array) -> None:
        """The Stokes flow that the terms drive. Their force goes in `work`, unless it is noise alone."""
        if self._direct and self._mode_noise and not self.terms:
            self.evaluate_at(stage)
            self._direct.solve_with_noise(None, out, self._mode_noise.at(stage.step, 1))
        elif self._direct and len(self.terms) == 1 and isinstance(self.terms[0], ThermalNoise):
            self.evaluate_at(stage)
            self._direct.solve_with_noise(self.terms[0].writer(stage.step), out)
        else:
            self.force(work, stage)
            self.solve(work, out, stage.step)

    def add_advection(self, out: Array, weight: float, v: Array) -> None:
        """out −= weight·ρ∇·(v ⊗ v). It is not among the terms, as each scheme has its own rule for it."""
        if self._table.advection:
            add_momentum_advection(self._grid, out, -weight * self._table.density, v)

    def filtered(self, v: Array, time: float) -> Array:
        """The velocity u that carries the scalars: (1 − σ²∇²) u + ∇π = v. The next call overwrites it."""
        if not self.has_filter:
            return v
        np.copyto(self._unfiltered, v)
        self._drag.add(self._unfiltered, self._sigma_squared, time)
        self._filter.solve(self._unfiltered, self._filtered)
        return self._filtered

    def filtered_change(self, change: Array, slack: float, u: Array | None = None) -> Array:
        """What a change in v adds to u. The next call overwrites it."""
        if not self.has_filter:
            return change
        self._filter.respond(change, self._unfiltered, slack, u)
        return self._unfiltered
