"""The uniform scheme's velocity at the half step, which follows the scalars through the sweeps."""

import math

import numpy as np

from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import blend
from fhdpetsc.integrators.fluid import Fluid
from fhdpetsc.integrators.forces import Buoyancy, ForceTerm
from fhdpetsc.integrators.state import StageState, State
from fhdpetsc.operators.viscous import add_viscous_force


class HalfStepFlow:
    """After the first solve it solves only for changes, so a solver's error cannot stall the sweeps."""

    def __init__(self, grid: Grid, fluid: Fluid, state: State, advects: bool) -> None:
        self._grid, self._fluid, self._state, self._advects = grid, fluid, state, advects
        self._force = grid.vector()
        # Many cases never touch these. `_changing` is the part of the force that the sweeps alter.
        self._changing, self.change = (lazy_zeros(self._force.shape) for _ in range(2))
        self._eta = lazy_zeros(grid.padded_shape)

    @property
    def follows_weight_alone(self) -> bool:
        """Whether u is v, and a change in the scalars changes it only through buoyancy."""
        fluid = self._fluid
        is_linear = all(isinstance(term, Buoyancy) for term in self._terms(changing=True))
        return is_linear and not (self._advects or fluid.eta.varies or fluid.has_filter)

    def solve(self, stage: StageState, will_follow: bool) -> Array:
        """Set v½ for these scalars, with v·∇v from the last v½. Returns u½."""
        fluid, force, v, old = self._fluid, self._force, self._state.velocity, self._state.velocity_at_step
        self._follows = will_follow and (
            self._advects or fluid.eta.varies or bool(self._terms(changing=True))
        )
        if self._follows:
            fluid.force(force, stage, fluid.inertia, old, self._terms(changing=False))
            self._set_changing(self._changing, stage)
            blend(force, 1.0, 1.0, self._changing)
            if fluid.eta.varies:
                self._eta[...] = fluid.eta.value
        else:
            fluid.force(force, stage, fluid.inertia, old)
        fluid.solve(force, v, stage.step, base=old, weight=-0.5)
        return fluid.filtered(v, stage.time)

    def follow(self, stage: StageState, u: Array, slack: float) -> None:
        """Bring v½ and u½ up to these scalars. The change may be solved for `slack` times less exactly."""
        if not self._follows:
            return
        fluid, v = self._fluid, self._state.velocity
        self._force, self._changing = self._changing, self._force
        self._set_changing(self._changing, stage)
        blend(self._force, -1.0, 1.0, self._changing)
        if isinstance(eta := fluid.eta.value, np.ndarray):
            add_viscous_force(self._grid, self._force, 1.0, np.subtract(eta, self._eta, out=self._eta), v)
            self._eta[...] = eta
        fluid.stokes.respond(self._force, self.change, slack, v)
        blend(v, 1.0, 1.0, self.change)
        if fluid.has_filter:
            blend(u, 1.0, 1.0, fluid.filtered_change(self.change, slack, u))

    def response(self, force: Array) -> Array:
        """Roughly what this force would add to u½."""
        self._fluid.stokes.respond(force, self.change, math.inf)
        return self._fluid.filtered_change(self.change, math.inf)

    def _terms(self, changing: bool) -> list[ForceTerm]:
        """Those that the sweeps change, or the others."""
        terms = self._fluid.terms
        return [term for term in terms if (term.changes_within_step and term.follows_scalars) == changing]

    def _set_changing(self, out: Array, stage: StageState) -> None:
        fluid = self._fluid
        fluid.force(out, stage, terms=self._terms(changing=True))
        fluid.add_advection(out, 1.0, self._state.velocity)
