"""Symmetric positive matrices: factors, solves, and the test for a singular one."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fhdpetsc.sde.algebra import Array, adjoint, times

# Up to this size, Cholesky's method on whole columns of paths beats LAPACK's one call a path.
LARGEST_UNROLLED = 5
# A pivot below this share of its diagonal entry is round-off, so the matrix counts as singular.
ROUND_OFF = 1e-14
# Eigenvalues cost more than a step, so the starting checks look at no more paths than this.
PATHS_EXAMINED = 64


class SingularMatrix(Exception):
    """The driver adds the step, and turns this into an InputError or a RunError."""


class DenseCholesky:
    def __init__(self, matrix: Array, complaint: str) -> None:
        try:
            self.lower = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise SingularMatrix(complaint) from None
        if (_diagonal(self.lower) ** 2 <= ROUND_OFF * _diagonal(matrix)).any():
            raise SingularMatrix(complaint)
        self._matrix = matrix

    @cached_property
    def _inverse(self) -> Array:
        # NumPy has no triangular solve, and the inverse serves every later right-hand side.
        return np.linalg.inv(self._matrix)

    def solve(self, vectors: Array) -> Array:
        return times(self._inverse, vectors)


class UnrolledCholesky:
    """Each entry of the factor is an array over the paths."""

    def __init__(self, entry: Callable[[int, int], Array], size: int, complaint: str) -> None:
        self._rows: list[list[Array]] = []
        for i in range(size):
            row: list[Array] = []
            for j, above in enumerate(self._rows):
                row.append(_less_products(entry(i, j), row, above[:j]) / above[j])
            diagonal = entry(i, i)
            pivot = _less_products(diagonal, row, row)
            if (pivot <= ROUND_OFF * diagonal).any():
                raise SingularMatrix(complaint)
            self._rows.append([*row, np.sqrt(pivot)])

    @property
    def lower(self) -> Array:
        size = len(self._rows)
        lower = np.zeros((size, size, len(self._rows[0][0])))
        for i, row in enumerate(self._rows):
            for j, entry in enumerate(row):
                lower[i, j] = entry
        return np.ascontiguousarray(lower.transpose(2, 0, 1))

    def solve(self, vectors: Array) -> Array:
        values: list[Array] = []
        for i, row in enumerate(self._rows):
            values.append(_less_products(vectors[:, i], row[:i], values) / row[i])
        for i in reversed(range(len(values))):
            column = [row[i] for row in self._rows[i + 1 :]]
            values[i] = _less_products(values[i], column, values[i + 1 :]) / self._rows[i][i]
        return np.stack(values, axis=1)


Cholesky = DenseCholesky | UnrolledCholesky


def factorize(matrix: Array, complaint: str) -> Cholesky:
    """Reads the lower triangle only."""
    if _unrolls(matrix):
        return UnrolledCholesky(lambda i, j: matrix[:, i, j], matrix.shape[1], complaint)
    return DenseCholesky(matrix, complaint)


def factorize_gram(half: Array, complaint: str) -> Cholesky:
    """Factorise H H*."""
    if _unrolls(half):
        return UnrolledCholesky(
            lambda i, j: np.einsum("pk,pk->p", half[:, i], half[:, j]), half.shape[1], complaint
        )
    return DenseCholesky(half @ adjoint(half), complaint)


def examined(matrix: Array) -> Array:
    """The matrices of a few paths, spread over the batch."""
    return matrix[:: -(-len(matrix) // PATHS_EXAMINED)] if matrix.ndim == 3 else matrix


def is_definite(matrix: Array) -> bool:
    """Test by eigenvalues. That is slower than Cholesky's pivots, but safe for an ill-conditioned matrix."""
    diagonal = _diagonal(matrix)
    if (diagonal <= 0).any():
        return False
    scale = diagonal**-0.5
    eigenvalues = np.linalg.eigvalsh(matrix * scale[..., :, None] * scale[..., None, :])
    return bool((eigenvalues > ROUND_OFF * matrix.shape[-1]).all())


def require_full_rank(half: Array, complaint: str) -> None:
    few = examined(half)
    if not is_definite(few @ adjoint(few)):
        raise SingularMatrix(complaint)


def symmetric_root(matrix: Array, complaint: str) -> Array:
    """The root of a semi-definite matrix. Unlike a Cholesky factor it is smooth at any constant rank."""
    try:
        eigenvalues, vectors = np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:
        raise SingularMatrix(complaint) from None
    round_off = ROUND_OFF * matrix.shape[-1] * np.abs(eigenvalues).max(axis=-1, keepdims=True)
    if (eigenvalues < -100 * round_off).any():
        raise SingularMatrix(complaint)
    roots = np.sqrt(np.where(eigenvalues > round_off, eigenvalues, 0.0))
    return (vectors * roots[..., None, :]) @ adjoint(vectors)


def agree(first: Array, second: Array) -> bool:
    """Are two square matrices equal, to single precision on the scale of each row and column?"""
    scale = np.sqrt(np.maximum(np.abs(_diagonal(first)), np.abs(_diagonal(second))))
    allowed = 1e-6 * scale[..., :, None] * scale[..., None, :] + ROUND_OFF * np.abs(first).max()
    return bool((np.abs(first - second) <= allowed).all())


def _unrolls(matrix: Array) -> bool:
    return matrix.ndim == 3 and 0 < matrix.shape[1] <= LARGEST_UNROLLED


def _diagonal(matrix: Array) -> Array:
    return matrix.diagonal(axis1=-2, axis2=-1)


def _less_products(value: Array, first: list[Array], second: list[Array]) -> Array:
    for a, b in zip(first, second, strict=True):
        value = value - a * b
    return value
