"""Algorithm 2: the implicit trapezoidal scheme (33), unsplit, for coefficients that vary, eq. (17)."""

import numpy as np

from fhdpetsc.compiled import Array
from fhdpetsc.grid.arithmetic import combine
from fhdpetsc.integrators.staged import StagedIntegrator
from fhdpetsc.integrators.state import PREDICTED, START
from fhdpetsc.operators.viscous import add_viscous_force


class UnsplitScheme(StagedIntegrator):
    """F is the viscous force plus the fluid's terms, and A = 2ρ/Δt − ∇·η(∇ + ∇ᵀ)."""

    def _prepare(self) -> None:
        grid, eta = self.grid, self.fluid.eta.value
        self._eta = eta if isinstance(eta, np.ndarray) else np.full(grid.padded_shape, eta)
        self._old_forces, self._rhs, self._change, self._v_predicted = (grid.vector() for _ in range(4))

    def _advance(self, v: Array) -> None:
        self.predict_scalars(self.fluid.filtered(v, self.time(START)))  # step 1
        v_predicted = self._predict_velocity(v)  # step 1
        correction, v_carrying = self._correct_velocity(v, v_predicted)  # step 2
        self.correct_scalars(self.fluid.filtered(v_carrying, self.time(self.carrying_stage)))  # step 2
        np.add(v_predicted, correction, out=v)  # step 2

    def _predict_velocity(self, v: Array) -> Array:
        """Aⁿ (vᵖ − vⁿ) + ∇π = 2Fⁿ − 2ρ∇·(v ⊗ v)ⁿ"""
        self.fluid.force(self._old_forces, self.stage(START))
        add_viscous_force(self.grid, self._old_forces, 1.0, self._eta, v)
        rhs = np.multiply(self._old_forces, 2.0, out=self._rhs)
        self.fluid.add_advection(rhs, 2.0, v)
        self.fluid.solve(rhs, self._change, self.state.step, times=2, base=v)
        return np.add(v, self._change, out=self._v_predicted)

    def _correct_velocity(self, v: Array, v_predicted: Array) -> tuple[Array, Array]:
        """Aᵖ (vⁿ⁺¹ − vᵖ) + ∇π = −(2ρ/Δt)(vᵖ − vⁿ) + Fᵖ + Fⁿ − 2ρ∇·(v ⊗ v), the last at the half step.

        Returns vⁿ⁺¹ − vᵖ, and the velocity for the scalars' corrector.
        """
        rhs, v_carrying = self._rhs, v_predicted
        self.fluid.force(rhs, self.stage(PREDICTED), -self.fluid.inertia, self._change)
        add_viscous_force(self.grid, rhs, 1.0, self._eta, v_predicted)
        rhs += self._old_forces
        if self.by_midpoint:
            v_carrying = combine(self._old_forces, 0.5, v, 0.5, v_predicted)  # Fⁿ's memory is free by now.
            self.fluid.add_advection(rhs, 2.0, v_carrying)
        else:
            self.fluid.add_advection(rhs, 1.0, v)
            self.fluid.add_advection(rhs, 1.0, v_predicted)
        self.fluid.solve(rhs, self._change, self.state.step, times=2, base=v_predicted)
        return self._change, v_carrying
