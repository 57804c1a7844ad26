"""Algorithm 3: the overdamped limit, eq. (62), in which the velocity is a steady Stokes flow."""

from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.integrators.staged import StagedIntegrator
from fhdpetsc.integrators.state import START


class OverdampedScheme(StagedIntegrator):
    def _prepare(self) -> None:
        self._force = lazy_zeros(self.state.velocity.shape)  # unused if the only force is the noise

    def _advance(self, v: Array) -> None:
        if self.state.step == 0:
            v.fill(0.0)  # The solver takes v as its guess, and would keep any mean flow in it.
        u = self._solve_flow(v, START)  # step 1
        self.predict_scalars(u)  # step 2
        # The random stress is the predictor's, so the flow is too, unless η or a force has changed.
        if self.fluid.eta.varies or any(term.changes_within_step for term in self.fluid.terms):
            u = self._solve_flow(v, self.carrying_stage)  # step 3
        self.correct_scalars(u)  # step 4

    def _solve_flow(self, v: Array, fraction: float) -> Array:
        """Solve for v at this stage, and return the velocity that carries the scalars."""
        self.fluid.steady_flow(v, self.stage(fraction), self._force)
        return self.fluid.filtered(v, self.time(fraction))
