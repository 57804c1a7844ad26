"""An approximate inverse of the pressure's Schur complement, −Gᵀ A⁻¹ G."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from fhdpetsc.compiled import Array
from fhdpetsc.linalg.fieldsplit.elliptic import DiffusionOperator, ViscousOperator
from fhdpetsc.linalg.fieldsplit.scalar_preconditioner import ScalarPreconditioner
from fhdpetsc.linalg.krylov import Krylov
from fhdpetsc.linalg.shell import Shell

# The Poisson solve is left out unless, for the longest wave, its term is this large beside the viscous one.
_WORTH_A_POISSON_SOLVE = 0.7


class SchurInverse:
    """−[2η + (inertia + drag) (−∇²)⁻¹], after Cahouet and Chabard. Exact in a uniform periodic box.

    η is the viscosity that a cell meets as it expands, which differs from its own only beside a jump. The
    drag is that of Poiseuille flow between no-slip walls. It rules the pressure waves that are longer than
    the gap, and without it the iterations would grow with the width of a channel. This is a Python PC.
    """

    def __init__(self, viscous: ViscousOperator, prefix: str) -> None:
        self._viscous, grid = viscous, viscous.grid
        self._viscous_weight = np.zeros(math.prod(grid.shape))
        self._poisson_weight = 0.0
        self._laplacian = laplacian = DiffusionOperator(grid, grid.mirror_rules)
        laplacian.weight, laplacian.coefficients = grid.finest_spacing**2, [1.0, 0.0]
        stencil = Shell(laplacian.apply, str(laplacian))
        self._poisson = Krylov(
            grid.comm, f"{prefix}poisson_", "preonly", laplacian.layout.size, stencil, grid.dm
        )
        self._poisson.operator.setNullSpace(PETSc.NullSpace().create(constant=True, comm=grid.comm))
        ScalarPreconditioner(self._poisson, laplacian, alias=f"{prefix}fieldsplit_pressure_").update()

    def update(self) -> None:
        viscous, grid = self._viscous, self._viscous.grid
        mean = grid.mean(viscous.eta[grid.interior])
        if mean and math.prod(grid.cells) > 1:
            uniform = viscous.on(grid)
            uniform.coefficients = [1.0]
            eta = _compliance(uniform) / _compliance(viscous)
            self._viscous_weight = -2 * viscous.weight / grid.finest_spacing**2 * eta
        drag = sum(
            12 * mean / ((2 * size / sum(held)) ** 2 + 2 * spacing**2)
            for size, spacing, held in zip(grid.size, grid.spacing, viscous.rules.held, strict=True)
            if any(held)
        )
        waves = [grid.size[a] * (2 if grid.walls[a] else 1) for a in range(grid.dim) if grid.cells[a] > 1]
        lowest_eigenvalue = (2 * math.pi / max(waves)) ** 2 if waves else math.inf
        resistance = viscous.mass + viscous.weight * drag
        worthwhile = resistance / lowest_eigenvalue > _WORTH_A_POISSON_SOLVE * 2 * viscous.weight * mean
        self._poisson_weight = -resistance if worthwhile else 0.0

    def apply(self, pc: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        residual, out = x.array_r, y.array_w
        if not self._poisson_weight:
            np.multiply(self._viscous_weight, residual, out=out)
            return
        self._poisson.ksp.solve(x, y)
        out *= self._poisson_weight
        out += self._viscous_weight * residual

    def view(self, pc: Any, viewer: PETSc.Viewer) -> None:
        use = "used" if self._poisson_weight else "skipped, as viscosity outweighs it in this case"
        viewer.printfASCII(f"  viscosity-weighted Schur approximation; its Poisson term is {use}:\n")
        viewer.pushASCIITab()
        self._poisson.ksp.view(viewer)
        viewer.popASCIITab()


def _compliance(viscous: ViscousOperator) -> Array:
    """How easily each cell expands: the diagonal of Gᵀ A⁻¹ G, with A's viscous part lumped."""
    grid, faces = viscous.grid, viscous.scratch[0]
    for axis, inverse in enumerate(viscous.inverse_spacing[: grid.dim]):
        faces[axis][grid.interior] = inverse**2 / viscous.row_sums(axis) if inverse else 0.0
    grid.fill_velocity_halo(faces)
    total = np.sum([low + np.roll(low, -1, 2 - axis) for axis, low in enumerate(faces)], axis=0)
    return np.ravel(total[grid.interior])
