"""Guesses the next solution from earlier ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from fhdpetsc.compiled import Array, In1, In2, Out2, reduction

# Up to a dozen changes are kept, as far as they fit in this many entries a rank.
_ENTRIES, _MOST_CHANGES = 2**22, 12
_CHUNK = 256
# Directions this close to the span of the others hold only round-off.
_INDEPENDENT = 1e-12


@reduction
def _triangularise(images: In2, residual: In1, work: Out2, triangle: Out2) -> None:
    """R of the QR factors of [images, residual], by modified Gram-Schmidt on R so far and one chunk more."""
    columns, chunk = work.shape
    for start in range(0, residual.size, chunk - columns):
        for c in range(columns):
            source = images[c, start:] if c < columns - 1 else residual[start:]
            taken = min(source.size, chunk - columns)
            for i in range(taken):
                work[c, i] = source[i]
            for i in range(taken, chunk):
                work[c, i] = triangle[i - taken, c] if i - taken < columns else 0.0
        for c in range(columns):
            squared = 0.0
            for later in range(c, columns):
                product = 0.0
                for i in range(chunk):
                    product += work[c, i] * work[later, i]
                if later == c:
                    squared = product if product > 1e-300 else np.inf
                triangle[c, later] = product / np.sqrt(squared)
                if later > c:
                    share = product / squared
                    for i in range(chunk):
                        work[later, i] -= share * work[c, i]


class History:
    """Directions in which x may move, each with its image under K: the latest changes of x, and a few spares.

    In a smooth flow the best mix of them extrapolates in time. Under white noise it finds what is steady.
    """

    def __init__(self, comm: Any, size: int, spares: int) -> None:
        self._comm, self._spares = comm, spares
        self._depth = min(max(_ENTRIES * comm.size // comm.allreduce(size), 1), _MOST_CHANGES)
        self.directions, self.images = (np.zeros((spares + self._depth, size)) for _ in range(2))
        self.count = 0

    def row(self, age: int) -> int:
        """Where the change made `age` solves ago is kept. The next, of age 0, replaces the oldest."""
        return self._spares + (self.count - age) % self._depth

    def fit(self, residual: Array, out: Array) -> None:
        """The move that leaves the least residual. By QR, as successive changes are nearly parallel."""
        images = self.images[: self._spares + min(self.count, self._depth)]
        columns = len(images) + 1
        triangle, triangles = np.zeros((columns, columns)), np.empty((self._comm.size, columns, columns))
        _triangularise(images, residual, np.empty((columns, _CHUNK)), triangle)
        self._comm.Allgather(triangle, triangles)
        reduced = triangles.reshape(-1, columns)
        lengths = np.linalg.norm(reduced[:, :-1], axis=0)
        lengths[lengths == 0] = 1.0
        weights = np.linalg.lstsq(reduced[:, :-1] / lengths, reduced[:, -1], rcond=_INDEPENDENT)[0]
        np.dot(weights / lengths, self.directions[: len(images)], out=out)
