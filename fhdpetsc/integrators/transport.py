"""The predictor and the corrector of a family of scalars, which the paper's three algorithms share.

Each solves for a change in c, so that round-off and solver tolerances scale with the change, not with c.
S = Δt (R(c) + noise) are the sources, L is the linear part of R, and F is the corrector's advective flux.
"""

from functools import partial

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import add_block, blend
from fhdpetsc.grid.fleeting import FleetingField
from fhdpetsc.integrators.family import Family
from fhdpetsc.integrators.state import MIDPOINT, PREDICTED, START, StageState, State
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.linalg.cross_diffusion import CrossDiffusion
from fhdpetsc.operators.advection import advect_scalar
from fhdpetsc.profiling import phase

_UPDATE = phase("Update")


class Transport:
    def __init__(self, case: Case, grid: Grid, state: State, family: Family, solvers: Solvers) -> None:
        self._grid, self.family, self._dt, scalars = grid, family, case.time.step, family.scalars
        self._c = {scalar.name: state.scalars[scalar.name] for scalar in scalars}
        self._by_midpoint = case.time.corrector == "midpoint"
        self._implicit, self._operator_is_set = None, False
        if not case.time.diffuses_explicitly:
            each = [
                solvers.helmholtz(self._dt / 2, c.rules, f"{c.name}_", c.operator_varies) for c in scalars
            ]
            self._implicit = CrossDiffusion(each, family.mixing)
        self.corrects_from = START if family.is_affine and self._implicit else PREDICTED
        self._is_scheduled = any(scalar.is_scheduled for scalar in scalars)
        # A solve's right side without its new advection, its whole right side, and its solution.
        self._known, self._rhs, self._change = (np.zeros((len(scalars), *grid.shape)) for _ in range(3))
        # A scheme may never ask for a stage.
        self._room = {at: lazy_zeros((len(scalars), *grid.padded_shape)) for at in (MIDPOINT, PREDICTED)}
        self._formed = {START: self._c}
        self._carried = [FleetingField(grid, 1, scalar.rules.table) for scalar in scalars]

    def fields_at(self, fraction: float) -> dict[str, Array]:
        """cⁿ + fraction·(cᵖ − cⁿ), by name."""
        if fraction not in self._formed:
            self._formed[fraction] = dict(zip(self._c, self._room[fraction], strict=True))
            self._add_change(self._formed[fraction], self._c, fraction)
        return self._formed[fraction]

    def predict(self, start: StageState, u: Array) -> None:
        """(1 − ½Δt Lⁿ)(cᵖ − cⁿ) = Sⁿ − Δt ∇·(cⁿu)"""
        self._formed = {START: self._c}
        self._operator_is_set &= not self._is_scheduled
        self._evaluate_at(start)
        self.family.set_sources(self._known, self._dt, start)
        for rhs, sources, c in zip(self._rhs, self._known, self._c.values(), strict=True):
            advect_scalar(self._grid, rhs, sources, -self._dt, c, u)
        if not self._by_midpoint:
            share = 0.5 if self.corrects_from == START else 1.0
            blend(self._known, 1 - share, share, self._rhs)
        self._solve()

    def correct(self, origin: StageState, u: Array) -> None:
        """(1 − ½Δt Lᵖ)(cⁿ⁺¹ − cᵖ) = ½Sⁿ − (cᵖ − cⁿ) + ½Sᵖ − Δt ∇·F

        If R is affine and implicit, this is (1 − ½Δt L)(cⁿ⁺¹ − cⁿ) = Sⁿ − Δt ∇·F, which needs no Sᵖ.
        The midpoint rule has F = ½(cⁿ + cᵖ) u. The trapezoidal rule has F = ½cⁿuⁿ + ½cᵖu, and takes the
        first half, along with Sⁿ, from the predictor's right side.
        """
        rhs, known = self._rhs, self._known
        share, stage = (1.0, MIDPOINT) if self._by_midpoint else (0.5, PREDICTED)
        if self.corrects_from == PREDICTED:
            self._evaluate_at(origin)
            self.family.set_sources(known, self._dt / 2, origin, keep=0.5, less=self._change)
        for n, name in enumerate(self._c):
            advect = partial(advect_scalar, self._grid, rhs[n], known[n], -share * self._dt)
            if stage in self._formed:
                advect(self._formed[stage][name], u)
            else:
                for (c,), planes in self._carried[n].batches(partial(self._write_carried, n, name, stage)):
                    advect(c, u, planes)
        self._solve()
        self._add_change(self._c, origin.scalars, 1.0)

    def _write_carried(self, n: int, name: str, fraction: float, stack: Array, planes: slice) -> None:
        with _UPDATE:
            add_block(stack[0], self._c[name], fraction, self._change[n], planes.start, planes.stop)

    def _evaluate_at(self, stage: StageState) -> None:
        """Give R and L the coefficients of this stage."""
        if not (self.family.is_affine and self._operator_is_set):
            self.family.evaluate_at(stage)
            for n, scalar in enumerate(self.family.scalars):
                if self._implicit and (scalar.operator_varies or not self._operator_is_set):
                    self._implicit.set_coefficients(n, scalar.chi.value, scalar.implicit_drift)
        self._operator_is_set = True

    def _solve(self) -> None:
        if self._implicit:
            self._implicit.solve(self._rhs, self._change)
        else:
            np.copyto(self._change, self._rhs)

    def _add_change(self, out: dict[str, Array], base: dict[str, Array], weight: float) -> None:
        for scalar, change in zip(self.family.scalars, self._change, strict=True):
            with _UPDATE:
                add_block(out[scalar.name], base[scalar.name], weight, change, 0, len(change))
            self._grid.fill_halo(out[scalar.name], scalar.rules)
