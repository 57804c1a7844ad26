"""The Stokes KSPs for periodic x and z, preconditioned by the direct solver on the mean viscosity."""

import math
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import add_block, blend
from fhdpetsc.grid.fleeting import Writer
from fhdpetsc.grid.fourier.transform import LateralTransform
from fhdpetsc.linalg.channel_krylov import ChannelKrylov
from fhdpetsc.linalg.fourier.stokes import StokesInverse
from fhdpetsc.linalg.fourier.thermal import RandomForce
from fhdpetsc.linalg.options import given_options, steering_options
from fhdpetsc.operators.viscous import add_viscous_force
from fhdpetsc.profiling import phase

_STOKES, _REFINEMENT = phase("Stokes"), phase("Refinement")
_MOST_DIRECT_SOLVES = 4  # beyond which GMRES repays its vector operations


class DirectStokes:
    """Exact for a viscosity that depends on y alone. Its vectors are padded fields, to save copies."""

    iterations = 1

    def __init__(
        self, grid: Grid, transform: LateralTransform, inertia: float, eta: float, prefix: str
    ) -> None:
        self._grid, self._transform, self._inertia = grid, transform, inertia
        self.inverse = StokesInverse(grid, transform, inertia, eta)
        shape = (grid.dim, *grid.padded_shape)
        self._ksp = ChannelKrylov(grid, prefix, "preonly", 1e-9, shape, self._multiply, self._invert)
        self._right_side = lazy_zeros(shape)  # used only if a monitor needs the noise in it

    @cached_property
    def _projection(self) -> StokesInverse:
        return StokesInverse(self._grid, self._transform, 1.0, 0.0)

    def remove_gradient(self, force: Array) -> None:
        """With no pressure among the unknowns, a residual means something only after this."""
        self._grid.fill_velocity_halo(force)
        self._projection.apply(force, force)

    def set_viscosity(self, eta: Array) -> None:
        """Takes its lateral mean."""
        self.inverse.set_viscosity(eta)

    @property
    def padded_profile(self) -> Array:
        eta = self.inverse.profile
        return np.concatenate((eta[:1], eta, eta[-1:]))[:, None]

    def _multiply(self, v: Array, out: Array) -> None:
        """Only PETSc's monitors call this. It includes the pressure gradient that best fits the force."""
        residual = self._watched - self._inertia * v
        add_viscous_force(self._grid, residual, 1.0, np.zeros(v.shape[1:]) + self.padded_profile, v)
        self.remove_gradient(residual)
        np.subtract(self._watched, residual, out=out)

    def _invert(self, _: Array, out: Array) -> None:
        self.inverse.apply(self._force, out, self._noise)

    def solve(self, force: Array, out: Array, base: Array | None = None, weight: float = 1.0) -> None:
        self.solve_with_noise(force, out)

    def respond(self, force: Array, out: Array, slack: float, base: Array | None = None) -> None:
        self.solve(force, out)

    def solve_with_noise(
        self, force: Array | Writer | None, out: Array, noise: RandomForce | None = None
    ) -> None:
        """The preconditioner draws the noise as it goes: by planes if `force` writes it, or by modes."""
        with _STOKES:
            self._force, self._noise, self._watched = force, noise, self._right_side
            if isinstance(force, np.ndarray):
                self._grid.fill_velocity_halo(force)
            if isinstance(force, np.ndarray) and not noise:
                self._watched = force
            elif self._ksp.is_watched:
                self._projection.apply(force, self._watched, noise)
            self._ksp.solve(self._watched, out)


class IterativeStokes:
    """GMRES with no pressure: the preconditioner returns only divergence-free velocities.

    If η is within a fraction q of its lateral mean, each direct solve for what the last one left cuts the
    error by q in the energy norm. With weak noise two of them meet the tolerance, and GMRES is not needed.
    """

    def __init__(
        self,
        grid: Grid,
        transform: LateralTransform,
        inertia: float,
        eta: float,
        tolerance: float,
        prefix: str,
    ) -> None:
        self._grid, self._inertia, self._tolerance = grid, inertia, tolerance
        self._user_steers = bool(steering_options(prefix))
        # GMRES may be skipped, so the options that only report go to the direct solver's KSP too.
        is_apart = self._user_steers or any(name.startswith(f"{prefix}mean_") for name in given_options())
        self._direct = DirectStokes(grid, transform, inertia, eta, f"{prefix}mean_" if is_apart else prefix)
        self._eta, self._excess = np.full(grid.padded_shape, eta), grid.scalar()
        self._source, self._result = grid.vector(), grid.vector()
        self._rhs, self._change = np.zeros((2, grid.dim, *grid.shape))
        self._ksp = ChannelKrylov(
            grid, prefix, "gmres", tolerance, self._rhs.shape, self._multiply, self._precondition
        )
        self._spread, self.iterations = math.inf, 0

        # The preconditioner ignores the pressure gradient in a residual. Other norms need it projected out.
        ksp = self._ksp.ksp
        unpreconditioned = ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
        self._projects = unpreconditioned or ksp.getPC().getType() != "python"

    def set_viscosity(self, eta: Array) -> None:
        self._eta = eta
        self._direct.set_viscosity(eta)
        mean = self._direct.padded_profile
        np.subtract(eta, mean, out=self._excess)
        spread = max(self._excess.max(), -self._excess.min()) / mean.min()
        self._spread = self._grid.comm.allreduce(float(spread), MPI.MAX)

    def _padded(self, block: Array) -> Array:
        self._source[self._grid.interior] = block
        self._grid.fill_velocity_halo(self._source)
        return self._source

    def _store_force(self, force: Array, block: Array) -> None:
        if self._projects:
            self._direct.remove_gradient(force)
        block[...] = force[self._grid.interior]

    def _multiply(self, v: Array, out: Array) -> None:
        np.multiply(self._padded(v), self._inertia, out=self._result)
        add_viscous_force(self._grid, self._result, -1.0, self._eta, self._source)
        self._store_force(self._result, out)
        if self._ksp.only_reports():
            residual = self._padded(self._rhs - out)
            self._direct.remove_gradient(residual)
            np.subtract(self._rhs, residual[self._grid.interior], out=out)

    def _precondition(self, residual: Array, out: Array) -> None:
        self._direct.inverse.apply(self._padded(residual), self._result)
        out[...] = self._result[self._grid.interior]

    def solve(self, force: Array, out: Array, base: Array | None = None, weight: float = 1.0) -> None:
        """With no inertia, out is the guess, and the tolerance applies to its change."""
        self._solve(force, out, 1.0)

    def respond(self, force: Array, out: Array, slack: float, base: Array | None = None) -> None:
        self._solve(force, out, min(slack, self._tolerance**-0.5))

    def _solve(self, force: Array, out: Array, slack: float) -> None:
        grid, change, remainder, spread = self._grid, self._source, self._result, self._spread
        allowed = 0.0 if self._user_steers else slack * self._tolerance * (1 - spread)
        enough = next((n for n in range(1, _MOST_DIRECT_SOLVES + 1) if spread**n < allowed), 0)
        # Always begin with a direct solve. It removes any large gradient, whose round-off could stall GMRES.
        self.iterations = max(enough, 1)
        with _REFINEMENT:
            if self._inertia:
                out.fill(0.0)
            else:
                np.copyto(remainder, force)
                add_viscous_force(grid, remainder, 1.0, self._eta, out)
                force = remainder
            for solves_left in reversed(range(self.iterations)):
                self._direct.solve(force, change)
                blend(out, 1.0, 1.0, change)
                if solves_left or not enough:
                    force = remainder
                    force.fill(0.0)
                    add_viscous_force(grid, force, 1.0, self._excess, change)
            if not enough:
                self._iterate(force, out, slack * grid.norm(change))

    def _iterate(self, force: Array, out: Array, size: float) -> None:
        """Add the response to force, to within the tolerance times `size`, the norm of the part known."""
        ksp = self._ksp.ksp
        if size and math.isfinite(size) and not self._projects:
            ksp.setTolerances(atol=ksp.getTolerances()[0] * size)
        self._store_force(force, self._rhs)
        self.iterations += self._ksp.solve(self._rhs, self._change)
        for component, change in zip(out, self._change, strict=True):
            add_block(component, component, 1.0, change, 0, len(change))
        self._grid.fill_velocity_halo(out)
