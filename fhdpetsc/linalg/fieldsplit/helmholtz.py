"""Implicit diffusion with variable coefficients and any walls: flexible GMRES with multigrid."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.linalg.fieldsplit.blocks import Diffusion
from fhdpetsc.linalg.fieldsplit.lagging import LaggedCoefficients
from fhdpetsc.linalg.fieldsplit.mesh import Mesh
from fhdpetsc.linalg.fieldsplit.scalar import ScalarPreconditioner
from fhdpetsc.linalg.fieldsplit.sequence import SolveSequence
from fhdpetsc.linalg.fieldsplit.space import Space, wall_signs
from fhdpetsc.profiling import phase

_HELMHOLTZ = phase("Helmholtz")


class MultigridHelmholtz:
    """(1 − weight·L) x = rhs, divided by its largest diagonal entry, in units of the finest spacing."""

    def __init__(self, grid: Grid, weight: float, rules: WallRules, tolerance: float, prefix: str) -> None:
        mesh, self._unit = Mesh.of(grid)
        self._space = space = Space(mesh, wall_signs(grid, rules.holds))
        self._weight = weight / self._unit**2
        self._block = Diffusion(space, drifts=True)
        self._lagged = LaggedCoefficients(self._block, negligible=(0.0, 1 / mesh.axes[1].length))
        self._sequence = SolveSequence(
            grid.comm, prefix, tolerance, self._block.apply, space.size, space.size
        )
        self._preconditioner = ScalarPreconditioner(self._sequence.ksp, "fgmres", self._block, singular=False)
        self.set_coefficients(1.0, 0.0)

    @property
    def iterations(self) -> int:
        return self._sequence.iterations

    def set_coefficients(self, chi: float | Array, drift: float | Array) -> None:
        block = self._block
        scaled_chi, scaled_drift = block.coefficient_space.padded(block.coefficients)
        np.multiply(chi, self._weight * block.mass, out=scaled_chi)
        np.multiply(drift, self._unit, out=scaled_drift)
        block.skip_zero_drift()
        if block.mass and not self._lagged.is_stale():
            return
        largest = self._space.mesh.comm.allreduce(float(np.max(chi)), MPI.MAX)
        mass = 1 / (1 + self._weight * largest * self._space.laplacian_diagonal)
        if not mass / 2 < block.mass < 2 * mass:
            block.mass = mass
            np.multiply(chi, self._weight * mass, out=scaled_chi)
            self._sequence.forget()
        self._lagged.catch_up()
        with _HELMHOLTZ:
            self._preconditioner.update()

    def solve(self, rhs: Array, out: Array) -> None:
        sequence, mesh = self._sequence, self._space.mesh
        np.multiply(rhs.reshape(-1), self._block.mass, out=sequence.rhs)
        total = float(rhs.sum())
        with _HELMHOLTZ:
            sequence.solve()
        out[...] = sequence.solution.reshape(out.shape)
        if self._space.free_components:
            out += mesh.comm.allreduce(total - float(out.sum())) / mesh.cells
