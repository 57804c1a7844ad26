"""Algorithm 1: the split integrator for constant coefficients, with one Stokes solve a step."""

import numpy as np

from fhdpetsc.compiled import Array
from fhdpetsc.grid.arithmetic import blend
from fhdpetsc.integrators.base import Integrator
from fhdpetsc.operators.advection import add_momentum_advection


class Inertial(Integrator):
    """Crank-Nicolson is solved for v½ = ½(vⁿ + vⁿ⁺¹), which needs no viscous stencil:

    (2ρ/Δt − η∇²) v½ + ∇π = (2ρ/Δt) vⁿ − ρ∇·(v ⊗ v) + noise + buoyancy
    """

    def _prepare(self) -> None:
        self._inertia = 2 * self.case.fluid.density / self.dt
        self.stokes = self.fluid.stokes_solver(self._inertia)
        self._force, self._v_half = self.grid.vector(), self.grid.vector()
        if self.case.fluid.advection:
            self.state.previous_advection = self.grid.vector()

    def _advance(self, n: int, c: Array, v: Array) -> None:
        transport, fluid, force, v_half = self.transport, self.fluid, self._force, self._v_half

        transport.predict(fluid.filtered(v))

        fluid.force(force, n, transport.midpoint, self._inertia, v)
        if self.state.previous_advection is not None:
            self._add_advection(force, n, v, self.state.previous_advection)
        self.stokes.solve(force, v_half, base=v, weight=-0.5)
        blend(v, -1.0, 2.0, v_half)

        if self.by_midpoint:
            transport.correct_by_midpoint(fluid.filtered(v_half))
        else:
            transport.correct_by_trapezoid(fluid.filtered(v))

    def _add_advection(self, force: Array, n: int, v: Array, previous: Array) -> None:
        """Add −ρ∇·(v ⊗ v) at the half step by Adams-Bashforth, and keep its value at step n."""
        rho = self.case.fluid.density
        if n == 0:
            # With no history, a trial solve gives the half-step velocity.
            np.copyto(previous, force)
            add_momentum_advection(self.grid, previous, -rho, v)
            self.stokes.solve(previous, self._v_half)
            add_momentum_advection(self.grid, force, -rho, self._v_half)
        else:
            blend(force, 1.0, -0.5, previous)
        previous.fill(0.0)
        add_momentum_advection(self.grid, previous, -rho, v)
        if n > 0:
            blend(force, 1.0, 1.5, previous)
