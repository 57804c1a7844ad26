"""The KSPs for periodic x and z, preconditioned by the direct solver on the coefficients' lateral means."""

import numpy as np
from petsc4py import PETSc

from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import blend
from fhdpetsc.grid.transform import LateralTransform
from fhdpetsc.linalg.fourier.helmholtz import HelmholtzInverse
from fhdpetsc.linalg.fourier.stokes import StokesInverse
from fhdpetsc.linalg.shell import ShellKSP
from fhdpetsc.operators.diffusion import Diffusion
from fhdpetsc.operators.viscous import add_viscous_force
from fhdpetsc.profiling import phase

_STOKES, _HELMHOLTZ = phase("Stokes"), phase("Helmholtz")


class DirectStokes:
    """Constant viscosity: the preconditioner is exact. Its vectors are padded fields, to save copies."""

    iterations = 1

    def __init__(
        self, grid: Grid, transform: LateralTransform, inertia: float, eta: float, prefix: str
    ) -> None:
        self._grid = grid
        self._inverse = inverse = StokesInverse(grid, transform, inertia)
        inverse.set_viscosity(eta)
        shape = (grid.dim, *grid.padded_shape)
        self._ksp = ShellKSP(grid.comm, prefix, shape, self._multiply, inverse.apply, "preonly", 1e-9)
        self._inertia, self._eta = inertia, eta

    def _multiply(self, v: Array, out: Array) -> None:
        """Only PETSc's monitors call this."""
        np.multiply(v, self._inertia, out=out)
        add_viscous_force(self._grid, out, -self._eta, np.ones(self._grid.padded_shape), v)
        self._grid.fill_velocity_halo(out)

    def set_viscosity(self, eta: Array) -> None:
        raise TypeError("the direct solver is exact only for a constant viscosity")

    def solve(self, force: Array, out: Array) -> None:
        with _STOKES:
            self._grid.fill_velocity_halo(force)
            self._ksp.solve(force, out)


class IterativeStokes:
    """GMRES with no pressure: the preconditioner returns only divergence-free velocities."""

    def __init__(
        self,
        grid: Grid,
        transform: LateralTransform,
        inertia: float,
        eta: float,
        tolerance: float,
        prefix: str,
    ) -> None:
        self._grid, self._inertia = grid, inertia
        self._inverse = StokesInverse(grid, transform, inertia)
        self._inverse.set_viscosity(eta)
        self._eta, self._excess, self._varies = np.full(grid.padded_shape, eta), grid.scalar(), False
        self._source, self._result = grid.vector(), grid.vector()
        self._rhs, self._change = np.zeros((2, grid.dim, *grid.shape))
        self._ksp = ShellKSP(
            grid.comm, prefix, self._rhs.shape, self._multiply, self._precondition, "gmres", tolerance
        )
        self.iterations = 0

        # The preconditioner ignores the pressure gradient in a residual. Other norms need it projected out.
        self._projection = None
        ksp = self._ksp.ksp
        if ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED or ksp.getPC().getType() != "python":
            self._projection = StokesInverse(grid, transform, 1.0)
            self._projection.set_viscosity(0.0)

    def set_viscosity(self, eta: Array) -> None:
        self._inverse.set_viscosity(eta)
        self._eta, self._varies = eta, True
        profile = np.pad(self._inverse.profile, 1, mode="edge")
        np.subtract(eta, profile[:, None], out=self._excess)

    def _padded(self, block: Array) -> Array:
        self._source[self._grid.interior] = block
        self._grid.fill_velocity_halo(self._source)
        return self._source

    def _store_force(self, force: Array, block: Array) -> None:
        self._grid.fill_velocity_halo(force)
        if self._projection:
            self._projection.apply(force, self._source)
            force = self._source
        block[...] = force[self._grid.interior]

    def _multiply(self, v: Array, out: Array) -> None:
        np.multiply(self._padded(v), self._inertia, out=self._result)
        add_viscous_force(self._grid, self._result, -1.0, self._eta, self._source)
        self._store_force(self._result, out)

    def _precondition(self, residual: Array, out: Array) -> None:
        self._inverse.apply(self._padded(residual), self._result)
        out[...] = self._result[self._grid.interior]

    def solve(self, force: Array, out: Array) -> None:
        """With no inertia, out is the guess, and the tolerance applies to its change."""
        grid, ksp = self._grid, self._ksp.ksp
        with _STOKES:
            remainder = self._result
            np.copyto(remainder, force)
            if self._inertia:
                out.fill(0.0)
            else:
                add_viscous_force(grid, remainder, 1.0, self._eta, out)
            if self._varies:
                # After one direct solve, no large gradient is left whose round-off could stall GMRES.
                grid.fill_velocity_halo(remainder)
                self._inverse.apply(remainder, self._source)
                blend(out, 1.0, 1.0, self._source)
                owned = self._source[grid.interior]
                size = np.sqrt(grid.comm.allreduce(np.einsum("akji,akji->", owned, owned)))
                if not self._projection and np.isfinite(size):
                    ksp.setTolerances(atol=ksp.getTolerances()[0] * size)
                remainder.fill(0.0)
                add_viscous_force(grid, remainder, 1.0, self._excess, self._source)
            self._store_force(remainder, self._rhs)
            self.iterations = self._varies + self._ksp.solve(self._rhs, self._change)
            out[grid.interior] += self._change
            grid.fill_velocity_halo(out)


class ChannelHelmholtz:
    """Direct for constant coefficients; flexible GMRES otherwise."""

    def __init__(
        self,
        grid: Grid,
        transform: LateralTransform,
        weight: float,
        exact: bool,
        tolerance: float,
        prefix: str,
    ) -> None:
        self._grid, self._weight = grid, weight
        self._inverse = HelmholtzInverse(grid, transform, weight)
        self._diffusion = Diffusion(grid)
        self._padded = np.zeros(grid.padded_shape)  # takes no memory until an iteration writes to it
        method = "preonly" if exact else "fgmres"
        self._ksp = ShellKSP(
            grid.comm, prefix, grid.shape, self._multiply, self._inverse.apply, method, tolerance
        )
        closed = all(wall.fixed_value is None for wall in grid.walls[1] or ())
        self._restores_total = closed and self._ksp.ksp.getType() != "preonly"
        self.iterations = 0

    def set_coefficients(self, chi: float | Array, drift: float | Array) -> None:
        self._chi, self._drift = chi, drift
        self._inverse.set_coefficients(chi, drift)

    def _multiply(self, x: Array, out: Array) -> None:
        self._padded[self._grid.interior] = x
        self._grid.fill_concentration_halo(self._padded, increment=True)
        self._diffusion.apply(out, -self._weight, self._padded, self._chi, self._drift)
        blend(out, 1.0, 1.0, x)

    def solve(self, rhs: Array, out: Array) -> None:
        with _HELMHOLTZ:
            self.iterations = self._ksp.solve(rhs, out)
            if self._restores_total:
                out += self._grid.mean(rhs) - self._grid.mean(out)
