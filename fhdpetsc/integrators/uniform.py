"""The uniformly accurate scheme: the implicit midpoint rule for the whole coupled system.

With x½ = ½(xⁿ + xⁿ⁺¹), and every coefficient at the half step,

    (2ρ/Δt − ∇·η(∇ + ∇ᵀ)) v½ + ∇π = (2ρ/Δt) vⁿ + forces − ρ∇·(v½ ⊗ v½)
    c½ − cⁿ = ½Δt (R(c½) + noise − ∇·(c½ u½))

The first gives v½ for any c½, so the sweeps correct c½, and the flow follows.
"""

import math
from contextlib import suppress
from itertools import accumulate, pairwise, starmap

import numpy as np

from fhdpetsc.case.advice.stability import nonlinear_terms
from fhdpetsc.case.schema.schedule import at_time
from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.errors import RunError
from fhdpetsc.grid.arithmetic import add_block, blend
from fhdpetsc.integrators.base import Integrator
from fhdpetsc.integrators.half_flow import HalfStepFlow
from fhdpetsc.integrators.state import MIDPOINT, StageState
from fhdpetsc.integrators.sweeps import Change, Sweeps, sizes
from fhdpetsc.linalg.coupled import CoupledSolver
from fhdpetsc.linalg.protocols import Carried
from fhdpetsc.operators.advection import advect_scalar
from fhdpetsc.profiling import phase

_UPDATE = phase("Update")


class UniformScheme(Integrator):
    def _prepare(self) -> None:
        grid, fluid, count = self.grid, self.case.fluid, len(self.scalars)
        self.state.velocity_at_step = grid.vector()
        self._flow = HalfStepFlow(grid, self.fluid, self.state, fluid.advection)
        self._carried = [Carried(each.name, each.rules.for_changes()) for each in self.scalars]
        ends = list(accumulate((len(family.scalars) for family in self.families), initial=0))
        self._blocks = dict(zip(self.families, starmap(slice, pairwise(ends)), strict=True))
        mixing = np.zeros((count, count))
        for family, block in self._blocks.items():
            mixing[block, block] = family.mixing
        response = self._flow.response if fluid.gravity and any(c.expansion for c in self.scalars) else None
        self._solver = CoupledSolver(grid, self.solvers, self.dt / 2, self._carried, mixing, response)
        self._halfway = {each.name: grid.scalar() for each in self.scalars}
        # c½ − cⁿ, what the equation still lacks, and a sweep's correction.
        self._change, self._residual, self._correction = np.zeros((3, count, *grid.shape))
        self._sources, self._noise = (lazy_zeros((count, *grid.shape)) for _ in range(2))
        self._holds_plain_drifts, self._root_of_cells = False, math.sqrt(math.prod(grid.cells))
        self.sweeps = 0  # of the last step

    def _advance(self, v: Array) -> None:
        self._start = StageState(self.state.step, self.time(MIDPOINT), self.state.scalars)
        fluid, gravity = self.case.fluid, at_time(self.case.fluid.gravity, self._start.time)
        for scalar, carried in zip(self.scalars, self._carried, strict=True):
            carried.weight, carried.soret = fluid.density * scalar.expansion * gravity, scalar.soret
            self._holds_plain_drifts &= not scalar.is_scheduled
        for family, block in self._blocks.items():
            if family.has_fixed_noise:
                self._noise[block] = 0.0
                with family.at(self._start):
                    family.add_noise(self._noise[block], self.dt / 2, slice(0, self.grid.count[2]))
        with np.errstate(over="ignore", invalid="ignore"):
            self._find_half_step()
        with _UPDATE:
            blend(self.state.velocity_at_step, -1.0, 2.0, v)
            for scalar, change in zip(self.scalars, self._change, strict=True):
                c = self.state.scalars[scalar.name]
                add_block(c, c, 2.0, change, 0, len(change))
                self.grid.fill_halo(c, scalar.rules)

    def _find_half_step(self) -> None:
        """By quick solves, or if the nonlinear terms are too strong for them, anew by Newton's method."""
        self.sweeps = 0
        if not (self.scalars or self.case.fluid.advection):
            self._flow.solve(self._start, will_follow=False)
            return
        if self._solver.has_quick_solve:
            with suppress(RunError):  # They may have strayed to where a coefficient is not valid.
                if self._sweep(*self._begin(quickly=True), quickly=True):
                    return
            self.state.velocity.fill(0.0)
        stage, u = self._begin(quickly=False)
        try:
            self._sweep(stage, u, quickly=False)
        except RunError as error:
            raise RunError(
                f"the sweeps did not converge: in sweep {self.sweeps}, {error}. The likely cause is a "
                f"time.step ({self.dt:g}) too long for {' or '.join(nonlinear_terms(self.case))}"
            ) from None

    def _begin(self, quickly: bool) -> tuple[StageState, Array]:
        """Take cⁿ for c½. Returns that stage, and its u½."""
        stage, bands = self._start, self._solver.bands
        self._bands_with_flow = bands if quickly and self._flow.follows_weight_alone else None
        if bands:
            bands.keeps_flow = bool(self._bands_with_flow)
        u = self._flow.solve(stage, will_follow=not self._bands_with_flow)
        self._linearise(stage, quickly)
        return stage, u

    def _sweep(self, stage: StageState, u: Array, quickly: bool) -> bool:
        """Correct c½ and v½ until they converge. Gives up, with False, if quick solves are too slow."""
        grid, sweeps = self.grid, Sweeps(self.case.solver.tolerance, not self._flow.follows_weight_alone)
        magnitudes = np.array([grid.norm(c[None]) for c in stage.scalars.values()]) / self._root_of_cells
        if not quickly:  # The flow may be fast enough for the round-off in its fluxes to count.
            magnitudes *= 1 + self.dt * grid.norm(u) / self._root_of_cells / grid.finest_spacing
        while True:
            self.sweeps += 1
            is_first = not sweeps.count
            correction = self._change if is_first else self._correction
            self._set_residual(stage, u, is_first)
            self._solver.solve(self._residual, correction, u, quickly)
            stage = self._correct(stage, is_first)
            if self._bands_with_flow:
                self._bands_with_flow.add_flow(u)
            else:
                self._flow.follow(stage, u, sweeps.gain)
            last = sizes(grid, correction)
            if is_first:
                whole = last
            elif (last > 0.1 * whole).any():
                whole = sizes(grid, self._change)
            if sweeps.have_converged(self._with_velocity(Change(last, whole, magnitudes))):
                return True
            if quickly and sweeps.are_slow:
                return False
            self._linearise(stage, quickly)

    def _linearise(self, stage: StageState, quickly: bool) -> None:
        """Give the solver the coefficients and the fields of this stage."""
        is_new, self._holds_plain_drifts = not (quickly and self._holds_plain_drifts), quickly
        for number, (scalar, carried) in enumerate(zip(self.scalars, self._carried, strict=True)):
            scalar.evaluate_at(stage)
            carried.values, carried.chi = stage.scalars[scalar.name], scalar.chi.value
            carried.drift = scalar.implicit_drift if quickly else scalar.linearised_drift(stage)
            if is_new or scalar.operator_varies:
                self._solver.set_diffusion(number)
        if self._solver.bands and (is_new or self.fluid.eta.varies):
            self._solver.bands.set_viscosity(self.fluid.inertia, self.fluid.eta.value)

    def _set_residual(self, stage: StageState, u: Array, is_first: bool) -> None:
        """½Δt (R(c½) + noise − ∇·(c½ u½)) − (c½ − cⁿ)"""
        half_step = self.dt / 2
        for family, block in self._blocks.items():
            sources, less = self._sources[block], None if is_first else self._change[block]
            with family.at(stage):
                for planes in self.grid.batches:
                    family.set_rates(sources, half_step, planes, 0.0, less)
                    if not family.has_fixed_noise:
                        family.add_noise(sources, half_step, planes)
                    for n, scalar in enumerate(family.scalars, block.start):
                        known, c = self._sources[n], stage.scalars[scalar.name]
                        if family.has_fixed_noise:
                            with _UPDATE:
                                blend(known[planes], 1.0, 1.0, self._noise[n, planes])
                        advect_scalar(self.grid, self._residual[n], known, -half_step, c, u, planes)

    def _correct(self, stage: StageState, is_first: bool) -> StageState:
        with _UPDATE:
            if not is_first:
                blend(self._change, 1.0, 1.0, self._correction)
            for scalar, change in zip(self.scalars, self._change, strict=True):
                c = self._halfway[scalar.name]
                add_block(c, self.state.scalars[scalar.name], 1.0, change, 0, len(change))
                self.grid.fill_halo(c, scalar.rules)
        return stage._replace(scalars=self._halfway)

    def _with_velocity(self, scalars: Change) -> Change:
        """With v·∇v the velocity is an unknown of its own. Otherwise it is as accurate as the scalars."""
        if not self.case.fluid.advection:
            return scalars
        last, whole = (
            np.linalg.norm(sizes(self.grid, each), axis=0, keepdims=True)
            for each in (self._flow.change, self.state.velocity)
        )
        # Round-off in a scalar's weight moves the fluid too.
        lift = np.abs([each.weight for each in self._carried]) @ scalars.magnitude / self.fluid.inertia
        return Change(
            *map(np.concatenate, zip(scalars, (last, whole, whole.sum(axis=1) + lift), strict=True))
        )
