"""Implicit diffusion with variable coefficients and any walls: flexible GMRES with multigrid."""

import numpy as np
from mpi4py import MPI

from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.linalg.fieldsplit.elliptic import DiffusionOperator
from fhdpetsc.linalg.fieldsplit.lagging import LaggedCoefficients
from fhdpetsc.linalg.fieldsplit.scalar_preconditioner import ScalarPreconditioner
from fhdpetsc.linalg.fieldsplit.sequence import SolveSequence
from fhdpetsc.profiling import phase

_HELMHOLTZ = phase("Helmholtz")


class MultigridHelmholtz:
    """(1 − weight·L) x = rhs, divided by its largest diagonal entry."""

    def __init__(self, grid: Grid, weight: float, rules: WallRules, tolerance: float, prefix: str) -> None:
        self._grid, self._weight = grid, weight
        self._operator = DiffusionOperator(grid, rules)
        self._lagged = LaggedCoefficients(self._operator, negligible=(0.0, 1 / grid.size[1]))
        self._sequence = SolveSequence(self._operator, grid.dm, prefix, tolerance)
        self._preconditioner = ScalarPreconditioner(self._sequence.krylov, self._operator)

    @property
    def iterations(self) -> int:
        return self._sequence.iterations

    def set_coefficients(self, chi: float | Array, drift: float | Array) -> None:
        operator = self._operator
        operator.coefficients = [chi, drift]
        if not self._lagged.catch_up():
            return
        largest = self._grid.comm.allreduce(float(np.max(chi)), MPI.MAX)
        mass = 1 / (1 + self._weight * largest * operator.laplacian_diagonal)
        self._sequence.forget_guesses()
        if not mass / 2 < operator.mass < 2 * mass:
            operator.mass, operator.weight = mass, mass * self._weight
            self._sequence.forget()
        with _HELMHOLTZ:
            self._preconditioner.update()

    def solve(self, rhs: Array, out: Array) -> None:
        np.multiply(rhs.reshape(-1), self._operator.mass, out=self._sequence.rhs)
        with _HELMHOLTZ:
            out[...] = self._sequence.solve().reshape(out.shape)
        if self._operator.rules.free_components:
            out += self._grid.mean(rhs) - self._grid.mean(out)
