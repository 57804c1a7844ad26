"""An approximate inverse of the pressure's Schur complement, −Gᵀ A⁻¹ G."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from fhdpetsc.compiled import Array
from fhdpetsc.linalg.fieldsplit.blocks import Diffusion, Viscous
from fhdpetsc.linalg.fieldsplit.saddle import Saddle
from fhdpetsc.linalg.fieldsplit.scalar import ScalarPreconditioner
from fhdpetsc.linalg.lifetime import hold

# The Poisson solve is left out unless, for the longest wave, its term is this large beside the viscous one.
_WORTH_A_POISSON_SOLVE = 0.7


class SchurInverse:
    """−[2η + (inertia + drag) (−∇²)⁻¹], after Cahouet and Chabard. Exact in a uniform periodic box.

    η is the viscosity that a cell meets as it expands, which differs from its own only beside a jump. The
    drag is that of Poiseuille flow between no-slip walls. It rules the pressure waves that are longer than
    the gap, and without it the iterations would grow with the width of a channel.
    """

    def __init__(self, saddle: Saddle, prefix: str) -> None:
        self._saddle, space = saddle, saddle.pressure
        comm = space.mesh.comm
        self._viscous_weight, self._potential = np.zeros(space.size), np.zeros(space.size)
        self._poisson_weight = 0.0
        uniform = saddle.viscous.on(space.mesh)
        uniform.coefficients.fill(1.0)
        self._unit_compliance = _compliance(uniform)
        laplacian = Diffusion(space, drifts=False)
        laplacian.coefficients.fill(1.0)
        self._poisson = PETSc.KSP().create(comm)
        hold(self._poisson, self, comm)
        self._poisson.setOptionsPrefix(prefix)
        ScalarPreconditioner(self._poisson, "preonly", laplacian, singular=True).update()
        self._source = PETSc.Vec().createMPI((space.size, None), comm=comm)
        self._result = PETSc.Vec().createWithArray(self._potential, (space.size, None), comm=comm)

    def __str__(self) -> str:
        if not self._poisson_weight:
            return "viscosity-weighted Schur approximation"
        solver = (
            f"{self._poisson.getOptionsPrefix()}: {self._poisson.getType()}, {self._poisson.pc.getType()}"
        )
        return f"viscosity-weighted Schur approximation plus a pressure-Poisson term ({solver})"

    def update(self) -> None:
        viscous, space = self._saddle.viscous, self._saddle.pressure
        mesh = space.mesh
        mean = mesh.comm.allreduce(float(space.owned(viscous.coefficients).sum())) / mesh.cells
        if mean and mesh.cells > 1:
            np.divide(-2 * self._unit_compliance, _compliance(viscous), out=self._viscous_weight)
        drag = sum(
            12 * mean / ((2 * axis.length / signs.count(-1)) ** 2 + 2 * axis.spacing**2)
            for axis, signs in zip(mesh.axes, viscous.space.signs, strict=False)
            if -1 in signs
        )
        waves = [axis.length * (1 if axis.periodic else 2) for axis in mesh.axes if axis.cells > 1]
        lowest_eigenvalue = (2 * math.pi / max(waves)) ** 2 if waves else math.inf
        resistance = viscous.mass + drag
        worthwhile = resistance / lowest_eigenvalue > _WORTH_A_POISSON_SOLVE * 2 * mean
        self._poisson_weight = -resistance if worthwhile else 0.0

    def apply(self, residual: Array, out: Array) -> None:
        np.multiply(self._viscous_weight, residual, out=out)
        if self._poisson_weight:
            np.multiply(residual, self._poisson_weight, out=self._source.array_w)
            self._poisson.solve(self._source, self._result)
            out += self._potential


def _compliance(viscous: Viscous) -> Array:
    """How easily each cell expands: the diagonal of Gᵀ A⁻¹ G, with A's viscous part lumped."""
    space = viscous.space
    faces, total = space.field(), np.zeros(space.shape[1:])
    for a in range(space.components):
        if inverse := space.inverse_spacing[a]:
            space.owned(faces)[a] = inverse**2 / viscous.row_sums(a)
    space.fill_halo(faces)
    for a in range(space.components):
        total += space.owned(faces)[a] + space.owned(np.roll(faces, -space.strides[a]))[a]
    return total.ravel()
