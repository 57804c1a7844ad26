"""Products with a matrix for each path, (paths, rows, columns), or with one that all paths share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# A batch of matrices, one shared matrix, or one shared SciPy sparse matrix.
Matrix = Any
Terms = list[tuple[float, Array]]  # Weights and arrays, for `combination`.


def is_sparse(matrix: object) -> bool:
    return hasattr(matrix, "tocsc")


def times(matrix: Matrix, vectors: Array) -> Array:
    """M v for each path, as a new array."""
    if not isinstance(matrix, np.ndarray):
        return (matrix @ vectors.T).T
    if matrix.shape[-1] == 1:
        return matrix[..., 0] * vectors
    if matrix.ndim == 2:
        return vectors @ matrix.T
    return np.einsum("pij,pj->pi", matrix, vectors)


def adjoint(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def gram_times(half: Array, vectors: Array) -> Array:
    """H H* v, without forming H H*."""
    return times(half, times(adjoint(half), vectors))


def combination(*terms: tuple[float, Array]) -> Array:
    """Σ weight × array, as a new array. The first term has the shape of the result."""
    (weight, array), *others = terms
    total = weight * array
    for weight, array in others:
        total += array if weight == 1 else weight * array
    return total


def row_size(matrix: Matrix) -> float:
    """The root mean square of the rows' lengths: how large an entry of M w is, for unit noise w."""
    entries = matrix.data if is_sparse(matrix) else matrix
    return float(np.sqrt(np.square(entries).sum() / np.prod(matrix.shape[:-1])))
