"""The predictor and corrector for the concentration, which all three algorithms share.

Each solves for an increment, so that round-off and solver tolerances scale with the change in c, not with c.
"""

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import add_block, blend
from fhdpetsc.integrators.solute import Solute
from fhdpetsc.integrators.state import State
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.operators.advection import advect_scalar
from fhdpetsc.profiling import phase

_UPDATE = phase("Update")


class Transport:
    def __init__(self, case: Case, grid: Grid, state: State, solute: Solute, solvers: Solvers) -> None:
        self._grid, self._state, self._solute, self._dt = grid, state, solute, case.time.step
        self._helmholtz = None
        if case.time.diffusion == "implicit":
            self._helmholtz = solvers.helmholtz(
                self._dt / 2, solute.rules, "concentration_", solute.operator_varies
            )
        self._operator_is_set = False
        # Then cᵖ enters the corrector through advection alone, which saves most of its work.
        self._corrects_from_start = solute.is_affine and self._helmholtz is not None
        self._sources, self._rhs, self._increment = (np.zeros(grid.shape) for _ in range(3))
        # One that a scheme never writes takes no memory.
        self._stages = {fraction: np.zeros(grid.padded_shape) for fraction in (0.5, 1.0)}
        self._known_stages: set[float] = set()

    def _stage(self, fraction: float) -> Array:
        field = self._stages[fraction]
        if fraction not in self._known_stages:
            with _UPDATE:
                add_block(field, self._state.concentration, fraction, self._increment)
            self._grid.fill_halo(field, self._solute.rules)
            self._known_stages.add(fraction)
        return field

    @property
    def predicted(self) -> Array:
        """cᵖ"""
        return self._stage(1.0)

    @property
    def midpoint(self) -> Array:
        """½(cⁿ + cᵖ)"""
        return self._stage(0.5)

    def _set_sources(self, out: Array, c: Array, stage: int) -> None:
        """out = Δt (R(c) + noise), and the implicit operator takes its coefficients from c."""
        solute, step = self._solute, self._state.step
        if not (solute.is_affine and self._operator_is_set):
            solute.evaluate_at(c, (step + stage) * self._dt)
        if self._helmholtz and (solute.operator_varies or not self._operator_is_set):
            self._helmholtz.set_coefficients(solute.chi.value, solute.drift)
        self._operator_is_set = True
        solute.diffuse(out, self._dt, c)
        solute.add_noise(out, self._dt, step)

    def _solve(self) -> None:
        if self._helmholtz:
            self._helmholtz.solve(self._rhs, self._increment)
        else:
            np.copyto(self._increment, self._rhs)

    def predict(self, u: Array) -> None:
        """(1 − ½Δt L)(cᵖ − cⁿ) = Δt (R(cⁿ) + noise − ∇·(cⁿ u))"""
        c = self._state.concentration
        self._set_sources(self._sources, c, stage=0)
        advect_scalar(self._grid, self._rhs, self._sources, -self._dt, c, u)
        self._solve()
        self._known_stages.clear()

    def correct_by_midpoint(self, u_half: Array) -> None:
        """cⁿ⁺¹, with the advective flux ½(cⁿ + cᵖ) u."""
        self._correct(1.0, self.midpoint, u_half)

    def correct_by_trapezoid(self, u_end: Array) -> None:
        """cⁿ⁺¹, with the mean of the predictor's advective flux and cᵖ u."""
        self._correct(0.5, self.predicted, u_end)

    def _correct(self, share: float, carried: Array, u: Array) -> None:
        """`share` of the advection is ∇·(carried u); the rest is the predictor's."""
        c = start = self._state.concentration
        sources, predictor_rhs, rest = self._sources, self._rhs, 1 - share
        if self._corrects_from_start:
            if rest:
                blend(sources, share, rest, predictor_rhs)
        else:
            # (1 − ½Δt Lᵖ)(cⁿ⁺¹ − cᵖ) = cⁿ − cᵖ + the mean of the sources at cⁿ and cᵖ − advection
            start = self.predicted
            blend(sources, 0.5 - rest, rest, predictor_rhs)
            blend(sources, 1.0, -1.0, self._increment)
            self._set_sources(self._rhs, start, stage=1)
            blend(sources, 1.0, 0.5, self._rhs)
        advect_scalar(self._grid, self._rhs, sources, -share * self._dt, carried, u)
        self._solve()
        with _UPDATE:
            add_block(c, start, 1.0, self._increment)
        self._grid.fill_halo(c, self._solute.rules)
