"""The predictor and the corrector of one scalar, which the paper's three algorithms share.

Each solves for a change in c, so that round-off and solver tolerances scale with the change, not with c.
S = Δt (R(c) + noise) are the sources, L is the linear part of R, and F is the corrector's advective flux.
"""

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import add_block, combine
from fhdpetsc.grid.fleeting import FleetingField
from fhdpetsc.integrators.scalar import Scalar
from fhdpetsc.integrators.state import MIDPOINT, PREDICTED, START, StageState, State
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.operators.advection import advect_scalar
from fhdpetsc.profiling import phase

_UPDATE = phase("Update")


class Transport:
    def __init__(self, case: Case, grid: Grid, state: State, scalar: Scalar, solvers: Solvers) -> None:
        self._grid, self._scalar, self.name, self._dt = grid, scalar, scalar.name, case.time.step
        self._c, self._by_midpoint = state.scalars[self.name], case.time.corrector == "midpoint"
        self._helmholtz, self._operator_is_set = None, False
        if not case.time.diffuses_explicitly:
            prefix = f"{self.name}_"
            self._helmholtz = solvers.helmholtz(self._dt / 2, scalar.rules, prefix, scalar.operator_varies)
        self.corrects_from = START if scalar.is_affine and self._helmholtz else PREDICTED
        # A solve's right side without its new advection, its whole right side, and its solution.
        self._known, self._rhs, self._change = (np.zeros(grid.shape) for _ in range(3))
        # A scheme may never ask for a stage.
        self._fields = {fraction: lazy_zeros(grid.padded_shape) for fraction in (MIDPOINT, PREDICTED)}
        self._carried = FleetingField(grid, 1, scalar.rules.table)

    def field_at(self, fraction: float) -> Array:
        """cⁿ + fraction·(cᵖ − cⁿ)"""
        return self._c if fraction == START else self._add_change(self._fields[fraction], self._c, fraction)

    def predict(self, start: StageState, u: Array) -> None:
        """(1 − ½Δt Lⁿ)(cᵖ − cⁿ) = Sⁿ − Δt ∇·(cⁿu)"""
        advect_scalar(self._grid, self._rhs, self._sources_at(start), -self._dt, self._c, u)
        self._solve()

    def correct(self, origin: StageState, carried: StageState | None, u: Array) -> None:
        """(1 − ½Δt Lᵖ)(cⁿ⁺¹ − cᵖ) = ½Sⁿ − (cᵖ − cⁿ) + ½Sᵖ − Δt ∇·F

        If R is affine and implicit, this is (1 − ½Δt L)(cⁿ⁺¹ − cⁿ) = Sⁿ − Δt ∇·F, which needs no Sᵖ.
        The midpoint rule has F = ½(cⁿ + cᵖ) u. The trapezoidal rule has F = ½cⁿuⁿ + ½cᵖu, and takes the
        first half, along with ½Sⁿ, from the predictor's right side. `carried` is the stage of F's c, if it
        has been formed.
        """
        rhs, known = self._rhs, self._known
        from_predictor, share = (known, 1.0) if self._by_midpoint else (rhs, 0.5)
        if self.corrects_from == PREDICTED:
            old_terms = combine(rhs, 0.5, from_predictor, -1.0, self._change)  # This borrows rhs's memory.
            new_sources = self._sources_at(origin)
            combine(known, 0.5, new_sources, 1.0, old_terms)
        elif not self._by_midpoint:
            combine(known, 0.5, known, 0.5, from_predictor)
        if carried:
            advect_scalar(self._grid, rhs, known, -share * self._dt, carried.scalars[self.name], u)
        else:
            for (c,), planes in self._carried.batches(self._write_carried):
                advect_scalar(self._grid, rhs, known, -share * self._dt, c, u, planes)
        self._solve()
        self._add_change(self._c, origin.scalars[self.name], 1.0)

    def _write_carried(self, stack: Array, planes: slice) -> None:
        with _UPDATE:
            fraction = MIDPOINT if self._by_midpoint else PREDICTED
            add_block(stack[0], self._c, fraction, self._change, planes.start, planes.stop)

    def _sources_at(self, stage: StageState) -> Array:
        """S at this stage. L takes its coefficients from there too."""
        scalar = self._scalar
        if not (scalar.is_affine and self._operator_is_set):
            scalar.evaluate_at(stage)
        if self._helmholtz and (scalar.operator_varies or not self._operator_is_set):
            self._helmholtz.set_coefficients(scalar.chi.value, scalar.drift)
        self._operator_is_set = True
        scalar.set_sources(self._known, self._dt, stage)
        return self._known

    def _solve(self) -> None:
        if self._helmholtz:
            self._helmholtz.solve(self._rhs, self._change)
        else:
            np.copyto(self._change, self._rhs)

    def _add_change(self, out: Array, c: Array, weight: float) -> Array:
        with _UPDATE:
            add_block(out, c, weight, self._change, 0, len(self._change))
        self._grid.fill_halo(out, self._scalar.rules)
        return out
