"""Algorithm 2: the unsplit implicit trapezoidal integrator, for coefficients that vary."""

import numpy as np

from fhdpetsc.compiled import Array
from fhdpetsc.grid.arithmetic import blend
from fhdpetsc.integrators.base import Integrator
from fhdpetsc.operators.advection import add_momentum_advection
from fhdpetsc.operators.viscous import add_viscous_force


class Unsplit(Integrator):
    """With F = viscous force + noise + buoyancy − advection, and A = 2ρ/Δt − ∇·η(∇ + ∇ᵀ):

    Aⁿ (vᵖ − vⁿ) + ∇π = 2Fⁿ
    Aᵖ (vⁿ⁺¹ − vᵖ) + ∇π = Fⁿ + Fᵖ − (2ρ/Δt)(vᵖ − vⁿ)
    """

    def _prepare(self) -> None:
        grid, eta = self.grid, self.fluid.eta.value
        self._inertia = 2 * self.case.fluid.density / self.dt
        self.stokes = self.fluid.stokes_solver(self._inertia)
        self._eta = eta if isinstance(eta, np.ndarray) else np.full(grid.padded_shape, eta)
        self._forces, self._rhs, self._change, self._v_predicted = (grid.vector() for _ in range(4))

    def _set_forces(self, out: Array, n: int, stage: int, c: Array, v: Array) -> None:
        """F without advection."""
        self.fluid.evaluate_at(c, (n + stage) * self.dt)
        self.fluid.force(out, n, c)
        add_viscous_force(self.grid, out, 1.0, self._eta, v)

    def _advect(self, out: Array, weight: float, v: Array) -> None:
        if self.case.fluid.advection:
            add_momentum_advection(self.grid, out, -weight * self.case.fluid.density, v)

    def _advance(self, n: int, c: Array, v: Array) -> None:
        transport, fluid = self.transport, self.fluid
        forces, rhs, change, v_predicted = self._forces, self._rhs, self._change, self._v_predicted

        transport.predict(fluid.filtered(v))
        self._set_forces(forces, n, 0, c, v)
        np.multiply(forces, 2.0, out=rhs)
        self._advect(rhs, 2.0, v)
        self.stokes.solve(rhs, change, base=v)
        np.add(v, change, out=v_predicted)

        self._set_forces(rhs, n, 1, transport.predicted, v_predicted)
        blend(rhs, 1.0, 1.0, forces)
        blend(rhs, 1.0, -self._inertia, change)
        if self.by_midpoint:
            blend(v, 0.5, 0.5, v_predicted)
            self._advect(rhs, 2.0, v)
            self.stokes.solve(rhs, change, base=v_predicted)
            transport.correct_by_midpoint(fluid.filtered(v))
        else:
            self._advect(rhs, 1.0, v)
            self._advect(rhs, 1.0, v_predicted)
            self.stokes.solve(rhs, change, base=v_predicted)
            transport.correct_by_trapezoid(fluid.filtered(v_predicted))
        np.add(v_predicted, change, out=v)
