"""The predictor and the corrector of a family of scalars, which the paper's three algorithms share.

Each solves for a change in c, so that round-off and solver tolerances scale with the change, not with c.
S = Δt (R(c) + noise) are the sources, L is the linear part of R, and F is the corrector's advective flux.
A right side is made a batch of planes at a time, for the whole family, so that its terms meet in the cache.
"""

from collections.abc import Iterator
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
        # A solve's right side without its new advection, its whole right side, and cᵖ − cⁿ.
        self._known, self._rhs, self._change = (lazy_zeros((len(scalars), *grid.shape)) for _ in range(3))
        # A scheme may never ask for a stage.
        self._room = {at: lazy_zeros((len(scalars), *grid.padded_shape)) for at in (MIDPOINT, PREDICTED)}
        self._formed = {START: self._c}
        # No flow crosses a wall, so advection needs no rules for the ghosts there.
        self._carried = FleetingField(grid, len(scalars), np.zeros((0, 6)))

    def fields_at(self, fraction: float) -> dict[str, Array]:
        """cⁿ + fraction·(cᵖ − cⁿ), by name."""
        if fraction not in self._formed:
            self._formed[fraction] = self._with_change(self._room[fraction], fraction)
        return self._formed[fraction]

    def less_half_the_prediction(self) -> dict[str, Array]:
        """After the corrector, cⁿ⁺¹ − ½(cᵖ − cⁿ). It takes the midpoint's place."""
        return self._with_change(self._room[MIDPOINT], -0.5)

    def predict(self, start: StageState, u: Array) -> None:
        """(1 − ½Δt Lⁿ)(cᵖ − cⁿ) = Sⁿ − Δt ∇·(cⁿu)"""
        self._formed, family, known = {START: self._c}, self.family, self._known
        self._operator_is_set &= not self._is_scheduled
        self._evaluate_at(start)
        share = 0.5 if self.corrects_from == START else 1.0
        with family.at(start):
            for planes in self._grid.batches:
                family.set_rates(known, self._dt, planes)
                family.add_noise(known, self._dt, planes)
                for n, c in enumerate(self._c.values()):
                    advect_scalar(self._grid, self._rhs[n], known[n], -self._dt, c, u, planes)
                    if not self._by_midpoint:
                        blend(known[n, planes], 1 - share, share, self._rhs[n, planes])
                self._enter_basis(planes)
        self._solve_in_basis(self._change)
        if self.corrects_from == PREDICTED:
            self._formed[PREDICTED] = self._add(self._named(self._room[PREDICTED]), self._c, self._change)
        elif self._implicit:
            self._implicit.leave_basis(self._change)

    def correct(self, origin: StageState, u: Array) -> None:
        """(1 − ½Δt Lᵖ)(cⁿ⁺¹ − cᵖ) = ½Sⁿ − (cᵖ − cⁿ) + ½Sᵖ − Δt ∇·F

        If R is affine and implicit, this is (1 − ½Δt L)(cⁿ⁺¹ − cⁿ) = Sⁿ − Δt ∇·F, which needs no Sᵖ.
        The midpoint rule has F = ½(cⁿ + cᵖ) u. The trapezoidal rule has F = ½cⁿuⁿ + ½cᵖu, and takes the
        first half, along with Sⁿ, from the predictor's right side.
        """
        family, known = self.family, self._known
        share, stage = (1.0, MIDPOINT) if self._by_midpoint else (0.5, PREDICTED)
        if self.corrects_from == PREDICTED:
            self._evaluate_at(origin)
        with family.at(origin):
            for carried, planes in self._batches_at(stage):
                if self.corrects_from == PREDICTED:
                    family.set_rates(known, self._dt / 2, planes, keep=0.5, less=self._change)
                    family.add_noise(known, self._dt / 2, planes)
                for n, c in enumerate(carried):
                    advect_scalar(self._grid, self._rhs[n], known[n], -share * self._dt, c, u, planes)
                self._enter_basis(planes)
        self._solve_in_basis(known)
        self._add(self._c, origin.scalars, known)

    def _batches_at(self, fraction: float) -> Iterator[tuple[Array, slice]]:
        """The scalars of this stage, with the planes whose neighbours they hold."""
        if fraction in self._formed:
            return ((self._room[fraction], planes) for planes in self._grid.batches)
        return self._carried.batches(partial(self._write, fraction))

    def _write(self, fraction: float, stack: Array, planes: slice) -> None:
        with _UPDATE:
            for out, c, change in zip(stack, self._c.values(), self._change, strict=True):
                add_block(out, c, fraction, change, planes.start, planes.stop)

    def _with_change(self, stack: Array, fraction: float) -> dict[str, Array]:
        self._write(fraction, stack, slice(0, self._grid.count[2]))
        return self._with_halos(self._named(stack))

    def _named(self, stack: Array) -> dict[str, Array]:
        return dict(zip(self._c, stack, strict=True))

    def _with_halos(self, fields: dict[str, Array]) -> dict[str, Array]:
        for scalar, field in zip(self.family.scalars, fields.values(), strict=True):
            self._grid.fill_halo(field, scalar.rules)
        return fields

    def _evaluate_at(self, stage: StageState) -> None:
        """Give R and L the coefficients of this stage."""
        if not (self.family.is_affine and self._operator_is_set):
            self.family.evaluate_at(stage)
            for n, scalar in enumerate(self.family.scalars):
                if self._implicit and (scalar.operator_varies or not self._operator_is_set):
                    self._implicit.set_coefficients(n, scalar.chi.value, scalar.implicit_drift)
        self._operator_is_set = True

    def _enter_basis(self, planes: slice) -> None:
        if self._implicit:
            self._implicit.enter_basis(self._rhs, planes)

    def _solve_in_basis(self, change: Array) -> None:
        if self._implicit:
            self._implicit.solve_in_basis(self._rhs, change)
        else:
            np.copyto(change, self._rhs)

    def _add(self, out: dict[str, Array], base: dict[str, Array], change: Array) -> dict[str, Array]:
        """Set and return out = base + change. The change leaves the solver's basis on the way."""
        for planes in self._grid.batches:
            if self._implicit:
                self._implicit.leave_basis(change, planes)
            with _UPDATE:
                for n, name in enumerate(out):
                    add_block(out[name], base[name], 1.0, change[n], planes.start, planes.stop)
        return self._with_halos(out)
