"""Implicit diffusion of several scalars, which a constant matrix may couple."""

from collections.abc import Sequence

import numpy as np

from fhdpetsc.case.schema.mixture import linked_groups
from fhdpetsc.compiled import Array
from fhdpetsc.grid.arithmetic import blend
from fhdpetsc.grid.mixing import Mixer
from fhdpetsc.linalg.protocols import Helmholtz
from fhdpetsc.profiling import phase

_UPDATE = phase("Update")
# Eigenvectors spare the back-substitution, but they multiply round-off by their condition number.
_WORST_CONDITION = 100.0


def triangular_form(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """V and an upper triangular U with matrix = V U V⁻¹. The eigenvalues must be real to round-off."""
    rates, basis = np.linalg.eig(matrix)
    if np.isrealobj(rates) and np.linalg.cond(basis) < _WORST_CONDITION:
        return basis, np.diag(rates)
    # The Schur form. LAPACK's would keep a 2×2 block where round-off has made a double eigenvalue complex.
    basis = np.eye(len(matrix))
    for first in range(len(matrix) - 1):
        rest = basis[:, first:].T @ matrix @ basis[:, first:]
        shifts = np.linalg.eigvals(rest).real[:, None, None] * np.eye(len(rest))
        _, sizes, directions = np.linalg.svd(rest - shifts)
        # The first new column is the best of the real eigenvectors.
        basis[:, first:] = basis[:, first:] @ directions[sizes[:, -1].argmin(), ::-1].T
    return basis, np.triu(basis.T @ matrix @ basis)


class CrossDiffusion:
    """(1 − weight·mixing·L) x = rhs, with a solver for each scalar's own L.

    The scalars that `mixing` couples must have the same walls. Their L is the Laplacian, with no drift.
    """

    def __init__(self, solvers: Sequence[Helmholtz], mixing: np.ndarray) -> None:
        self._solvers, basis, self._upper = solvers, np.eye(len(mixing)), np.eye(len(mixing))
        self._coupled: list[int] = []
        for group in linked_groups(mixing):
            if len(group) > 1:
                block = np.ix_(group, group)
                basis[block], self._upper[block] = triangular_form(mixing[block])
                self._coupled += group
        self._into_basis, self._out_of_basis = Mixer(np.linalg.inv(basis)), Mixer(basis)
        for number in self._coupled:
            solvers[number].set_coefficients(self._upper[number, number], 0.0)

    def set_coefficients(self, number: int, chi: float | Array, drift: float | Array) -> None:
        if number not in self._coupled:
            self._solvers[number].set_coefficients(chi, drift)

    def solve(self, rhs: Array, out: Array) -> None:
        """Both have an owned block for each scalar. If there are several, rhs may be overwritten."""
        self.enter_basis(rhs)
        self.solve_in_basis(rhs, out)
        self.leave_basis(out)

    def enter_basis(self, rhs: Array, planes: slice = slice(None)) -> None:
        """The three parts of `solve`, for a caller that has some planes in the cache."""
        if self._coupled:
            with _UPDATE:
                self._into_basis.apply(rhs, planes)

    def solve_in_basis(self, rhs: Array, out: Array) -> None:
        for number in reversed(range(len(rhs))):
            self._solvers[number].solve(rhs[number], out[number])
            if above := [row for row in range(number) if self._upper[row, number]]:
                blend(rhs[number], -1.0, 1.0, out[number])  # This is weight·Uₙₙ·L xₙ, with no stencil.
            for row in above:
                blend(rhs[row], 1.0, self._upper[row, number] / self._upper[number, number], rhs[number])

    def leave_basis(self, out: Array, planes: slice = slice(None)) -> None:
        if self._coupled:
            with _UPDATE:
                self._out_of_basis.apply(out, planes)
