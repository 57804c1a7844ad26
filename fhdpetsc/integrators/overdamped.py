"""Algorithm 3: the overdamped limit, in which the velocity is a steady Stokes flow driven by the noise."""

from fhdpetsc.compiled import Array
from fhdpetsc.integrators.base import Integrator


class Overdamped(Integrator):
    def _prepare(self) -> None:
        self.stokes = self.fluid.stokes_solver(inertia=0.0)
        self._force = self.grid.vector()

    def _solve_flow(self, v: Array, n: int, c: Array, fraction: float) -> Array:
        """Solve for v at a fraction of step n, and return the velocity that carries c."""
        self.fluid.evaluate_at(c, (n + fraction) * self.dt)
        self.fluid.force(self._force, n, c)
        self.stokes.solve(self._force, v)
        return self.fluid.filtered(v)

    def _advance(self, n: int, c: Array, v: Array) -> None:
        transport, solve_again = self.transport, self.fluid.changes_within_step

        if n == 0:
            v.fill(0.0)  # v is the solver's guess, in which a starting mean flow would live on
        u = self._solve_flow(v, n, c, 0.0)
        transport.predict(u)

        # The corrector has the same random stress, so with no gravity it has the same flow.
        if self.by_midpoint:
            transport.correct_by_midpoint(
                self._solve_flow(v, n, transport.midpoint, 0.5) if solve_again else u
            )
        else:
            transport.correct_by_trapezoid(
                self._solve_flow(v, n, transport.predicted, 1.0) if solve_again else u
            )
