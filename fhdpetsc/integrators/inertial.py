"""Algorithm 1: the split integrator for constant coefficients, eq. (59), with one Stokes solve a step."""

import numpy as np

from fhdpetsc.compiled import Array
from fhdpetsc.grid.arithmetic import combine
from fhdpetsc.integrators.staged import StagedIntegrator
from fhdpetsc.integrators.state import MIDPOINT, START


class SplitScheme(StagedIntegrator):
    """Crank-Nicolson is solved for v½ = ½(vⁿ + vⁿ⁺¹), which needs no viscous stencil:

    (2ρ/Δt − η∇²) v½ + ∇π = (2ρ/Δt) vⁿ + forces − ρ∇·(v ⊗ v)
    """

    def _prepare(self) -> None:
        self._rhs, self._v_half = self.grid.vector(), self.grid.vector()
        if self.case.fluid.advection:
            self.state.previous_advection = self.grid.vector()

    def _advance(self, v: Array) -> None:
        fluid, rhs, v_half = self.fluid, self._rhs, self._v_half
        self.predict_scalars(fluid.filtered(v, self.time(START)))  # step 1
        fluid.force(rhs, self.stage(MIDPOINT), fluid.inertia, v)  # step 2
        if self.state.previous_advection is not None:
            self._add_advection(rhs, v, self.state.previous_advection)  # step 2
        fluid.solve(rhs, v_half, self.state.step, base=v, weight=-0.5)  # step 2
        v_new = combine(v, -1.0, v, 2.0, v_half)  # step 2
        v_carrying = v_half if self.by_midpoint else v_new
        self.correct_scalars(fluid.filtered(v_carrying, self.time(self.carrying_stage)))  # step 3

    def _add_advection(self, rhs: Array, v: Array, history: Array) -> None:
        """Add −ρ∇·(v ⊗ v) at the half step by Adams-Bashforth, and leave its value at step n in `history`."""
        if self.state.step == 0:
            # With no history, a trial solve gives the half-step velocity.
            np.copyto(history, rhs)
            self.fluid.add_advection(history, 1.0, v)
            self.fluid.solve(history, self._v_half, 0)
            self.fluid.add_advection(rhs, 1.0, self._v_half)
        else:
            combine(rhs, 1.0, rhs, -0.5, history)
        history.fill(0.0)
        self.fluid.add_advection(history, 1.0, v)
        if self.state.step > 0:
            combine(rhs, 1.0, rhs, 1.5, history)
