"""The KSPs for a change δ in the scalars, together with the change δu that its weight makes in the flow:

(1 − ½Δt L) δ + ½Δt ∇·(c δu + δ u) = right side
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from fhdpetsc.case.schema.values import TEMPERATURE
from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.errors import RunError
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import blend
from fhdpetsc.grid.mixing import Mixer
from fhdpetsc.linalg.channel_krylov import ChannelKrylov
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.linalg.cross_diffusion import CrossDiffusion
from fhdpetsc.linalg.fourier.coupled import CoupledInverse
from fhdpetsc.linalg.krylov import Krylov
from fhdpetsc.linalg.options import steering_options
from fhdpetsc.linalg.protocols import Carried
from fhdpetsc.linalg.shell import Shell, set_shell
from fhdpetsc.operators.advection import advect_scalar
from fhdpetsc.operators.buoyancy import add_buoyancy
from fhdpetsc.operators.diffusion import Diffusion
from fhdpetsc.operators.soret import SoretFlux
from fhdpetsc.profiling import phase

_COUPLED = phase("Coupled")
_PREFIX = "coupled_"
# The next sweep takes up what a solve leaves, so this sets only how the work is split.
_REDUCTION = 1e-4
_MOST_ITERATIONS = 2000
_LEAST_SPREAD = 1e-12  # as a share of the mean
# GMRES's basis keeps near this many entries a rank, as stiff buoyancy suffers from early restarts.
_BASIS_ENTRIES, _SHORTEST_BASIS, _LONGEST_BASIS = 2**25, 20, 200


class CoupledSolver:
    """`flow_change` takes a force to δu, and is None if nothing has weight. `mixing` mixes the scalars' L.

    Vectors have an owned block for each scalar. The quick solve leaves out ∇·(δ u), and takes c and the
    coefficients at their lateral means. With no `bands` it leaves out δu and the Soret flux of δT too.
    The full solve is GMRES, with the quick one as its preconditioner.
    """

    def __init__(
        self,
        grid: Grid,
        solvers: Solvers,
        half_step: float,
        scalars: Sequence[Carried],
        mixing: np.ndarray,
        flow_change: Callable[[Array], Array] | None,
    ) -> None:
        self._grid, self._half_step, self._scalars, self._flow_change = grid, half_step, scalars, flow_change
        self._shape, self._mixer = (len(scalars), *grid.shape), Mixer(mixing)
        self._stencils = [(Diffusion(grid, each.rules), SoretFlux(grid, each.rules)) for each in scalars]
        # These are used only by the full solve.
        self._padded, self._force = (lazy_zeros((n, *grid.padded_shape)) for n in (len(scalars), grid.dim))
        self._block, self._unscaled = lazy_zeros(grid.shape), lazy_zeros(self._shape)
        self._units: Array | None = None  # of GMRES's vectors, if there are several scalars
        self._failure: RunError | None = None
        self.bands: CoupledInverse | None = None
        if solvers.couples_in_bands:
            self.bands = CoupledInverse(grid, solvers.transform, half_step, scalars, mixing)
        else:
            each = [solvers.helmholtz(half_step, c.rules, f"{c.name}_", False) for c in scalars]
            self._apart = CrossDiffusion(each, mixing)
        self.has_quick_solve = not steering_options(_PREFIX) and bool(self.bands or not flow_change)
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
            self._apart.set_coefficients(number, self._scalars[number].chi, self._scalars[number].drift)

    def solve(self, rhs: Array, out: Array, u: Array, quickly: bool) -> None:
        with _COUPLED:
            self._u, self._units = u, None
            if self.bands:
                self.bands.set_profiles()
            if not quickly and self._scalars:
                self._solve_fully(rhs, out)
            elif self.bands:
                self._direct.solve(rhs, out)
            else:
                self._invert(rhs, out)

    def _solve_fully(self, rhs: Array, out: Array) -> None:
        self._failure = None
        if len(self._scalars) > 1:
            self._units = self._units_for(rhs)
            rhs = rhs / self._units
        try:
            self._gmres.solve(rhs, out)
        except RunError as error:
            raise self._failure or error from None
        if self._units is not None:
            out *= self._units

    def _units_for(self, rhs: Array) -> Array:
        """Each scalar's own scale, or GMRES would see only the one with the largest numbers."""
        grid, units = self._grid, []
        for scalar, block in zip(self._scalars, rhs, strict=True):
            owned = scalar.values[grid.interior]
            mean = grid.mean(owned)
            spread = math.sqrt(grid.mean(np.square(owned - mean) + np.square(block)))
            units.append(spread + _LEAST_SPREAD * abs(mean) or 1.0)
        return np.reshape(units, (-1, 1, 1, 1))

    def _invert(self, rhs: Array, out: Array) -> None:
        (self.bands.apply if self.bands else self._apart.solve)(rhs, out)

    def _apply(self, changes: Array, out: Array) -> None:
        grid, half_step, block = self._grid, self._half_step, self._block
        self._padded[grid.interior] = changes
        self._force.fill(0.0)
        named = {scalar.name: padded for scalar, padded in zip(self._scalars, self._padded, strict=True)}
        for scalar in self._scalars:
            grid.fill_halo(named[scalar.name], scalar.rules)
            if scalar.weight:
                add_buoyancy(grid, self._force, scalar.weight, named[scalar.name])
        flow = self._flow_change(self._force) if self._flow_change else None
        for scalar, (diffusion, soret), rate in zip(self._scalars, self._stencils, out, strict=True):
            diffusion.apply(rate, -half_step, named[scalar.name], scalar.chi, scalar.drift)
            if scalar.soret:
                soret.apply(rate, -half_step, scalar.values, named[TEMPERATURE], scalar.chi, scalar.soret)
        if len(out) > 1:
            self._mixer.apply(out)
        for scalar, rate in zip(self._scalars, out, strict=True):
            advect_scalar(grid, block, rate, half_step, named[scalar.name], self._u)
            if flow is None:
                rate[...] = block
            else:
                advect_scalar(grid, rate, block, half_step, scalar.values, flow)
        blend(out, 1.0, 1.0, changes)

    def _precondition(self, rhs: Array, out: Array) -> None:
        self._guarded(self._invert, rhs, out)

    def _multiply(self, changes: Array, out: Array) -> None:
        self._guarded(self._apply, changes, out)

    def _guarded(self, action: Callable[[Array, Array], None], x: Array, out: Array) -> None:
        """An exception must not pass through PETSc. If an inner solve fails, NaN stops the outer one."""
        try:
            if self._units is None:
                action(x, out)
            else:
                action(np.multiply(x, self._units, out=self._unscaled), out)
                out /= self._units
        except RunError as error:
            self._failure = self._failure or error
            out.fill(np.nan)
