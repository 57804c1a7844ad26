"""The KSPs for a change δ in the scalars, together with the change δu that its weight makes in the flow:

(1 − ½Δt L) δ + ½Δt ∇·(c δu + δ u) = right side
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.errors import RunError
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import blend
from fhdpetsc.linalg.channel_krylov import ChannelKrylov
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.linalg.fourier.coupled import CoupledInverse
from fhdpetsc.linalg.krylov import Krylov
from fhdpetsc.linalg.options import steering_options
from fhdpetsc.linalg.protocols import Carried
from fhdpetsc.linalg.shell import Shell, set_shell
from fhdpetsc.operators.advection import advect_scalar
from fhdpetsc.operators.buoyancy import add_buoyancy
from fhdpetsc.operators.diffusion import Diffusion
from fhdpetsc.profiling import phase

_COUPLED = phase("Coupled")
_PREFIX = "coupled_"
# The next sweep takes up what a solve leaves, so this sets only how the work is split.
_REDUCTION = 1e-4
_MOST_ITERATIONS = 2000
# GMRES's basis keeps near this many entries a rank, as stiff buoyancy suffers from early restarts.
_BASIS_ENTRIES, _SHORTEST_BASIS, _LONGEST_BASIS = 2**25, 20, 200


class CoupledSolver:
    """`flow_change` takes a force to δu. Vectors have an owned block for each scalar.

    The quick solve leaves out ∇·(δ u), and takes c and the coefficients at their lateral means. With no
    `bands` it leaves out δu too. The full solve is GMRES, with the quick one as its preconditioner.
    """

    def __init__(
        self,
        grid: Grid,
        solvers: Solvers,
        half_step: float,
        scalars: Sequence[Carried],
        flow_change: Callable[[Array], Array],
    ) -> None:
        self._grid, self._half_step, self._scalars, self._flow_change = grid, half_step, scalars, flow_change
        self._shape, self._has_weight = (len(scalars), *grid.shape), any(each.weight for each in scalars)
        self._diffusions = [Diffusion(grid, each.rules) for each in scalars]
        # These are used only by the full solve.
        self._padded, self._force = (lazy_zeros((n, *grid.padded_shape)) for n in (len(scalars), grid.dim))
        self._block = lazy_zeros(grid.shape)
        self._failure: RunError | None = None
        self.bands: CoupledInverse | None = None
        if solvers.couples_in_bands:
            self.bands = CoupledInverse(grid, solvers.transform, half_step, scalars)
        else:
            self._apart = [solvers.helmholtz(half_step, c.rules, f"{c.name}_", False) for c in scalars]
        self.has_quick_solve = not steering_options(_PREFIX) and bool(self.bands or not self._has_weight)
        if self.bands and self.has_quick_solve:
            self._direct = ChannelKrylov(
                grid, _PREFIX, "preonly", _REDUCTION, self._shape, self._multiply, self.bands.apply
            )

    @cached_property
    def _gmres(self) -> Krylov:
        grid, size = self._grid, math.prod(self._shape)
        operator = Shell(self._multiply, "the scalars' stencils and the flow's response", self._shape)
        krylov = Krylov(grid.comm, _PREFIX, "gmres", size, operator)
        basis = _BASIS_ENTRIES * grid.comm.size // grid.comm.allreduce(size)
        krylov.ksp.setGMRESRestart(min(max(basis, _SHORTEST_BASIS), _LONGEST_BASIS))
        krylov.ksp.setTolerances(rtol=_REDUCTION, atol=0.0, max_it=_MOST_ITERATIONS)
        description = "the direct coupled solver" if self.bands else "each scalar's Helmholtz solve"
        set_shell(krylov.ksp.pc, Shell(self._precondition, description, self._shape))
        krylov.ksp.setFromOptions()
        return krylov

    def set_diffusion(self, number: int) -> None:
        """Call it when this scalar's χ or drift has changed."""
        if self.bands:
            self.bands.set_diffusion(number)
        else:
            self._apart[number].set_coefficients(self._scalars[number].chi, self._scalars[number].drift)

    def solve(self, rhs: Array, out: Array, u: Array, quickly: bool) -> None:
        with _COUPLED:
            self._u = u
            if self.bands:
                self.bands.set_profiles()
            if not quickly:
                self._solve_fully(rhs, out)
            elif self.bands:
                self._direct.solve(rhs, out)
            else:
                self._invert(rhs, out)

    def _solve_fully(self, rhs: Array, out: Array) -> None:
        self._failure = None
        try:
            self._gmres.solve(rhs, out)
        except RunError as error:
            raise self._failure or error from None

    def _invert(self, rhs: Array, out: Array) -> None:
        if self.bands:
            self.bands.apply(rhs, out)
        else:
            for helmholtz, block, change in zip(self._apart, rhs, out, strict=True):
                helmholtz.solve(block, change)

    def _apply(self, changes: Array, out: Array) -> None:
        grid, half_step, block = self._grid, self._half_step, self._block
        self._padded[grid.interior] = changes
        self._force.fill(0.0)
        for scalar, padded in zip(self._scalars, self._padded, strict=True):
            grid.fill_halo(padded, scalar.rules)
            if scalar.weight:
                add_buoyancy(grid, self._force, scalar.weight, padded)
        flow = self._flow_change(self._force) if self._has_weight else None
        for n, (scalar, padded) in enumerate(zip(self._scalars, self._padded, strict=True)):
            self._diffusions[n].apply(out[n], -half_step, padded, scalar.chi, scalar.drift)
            advect_scalar(grid, block, out[n], half_step, padded, self._u)
            if flow is None:
                out[n] = block
            else:
                advect_scalar(grid, out[n], block, half_step, scalar.values, flow)
        blend(out, 1.0, 1.0, changes)

    def _precondition(self, rhs: Array, out: Array) -> None:
        self._guarded(self._invert, rhs, out)

    def _multiply(self, changes: Array, out: Array) -> None:
        self._guarded(self._apply, changes, out)

    def _guarded(self, action: Callable[[Array, Array], None], x: Array, out: Array) -> None:
        """An exception must not pass through PETSc. If an inner solve fails, NaN stops the outer one."""
        try:
            action(x, out)
        except RunError as error:
            self._failure = self._failure or error
            out.fill(np.nan)
