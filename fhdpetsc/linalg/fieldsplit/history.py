"""Guesses the next solution from earlier ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from fhdpetsc.compiled import Array

# Up to a dozen changes are kept, as far as they fit in this many entries a rank.
_ENTRIES, _MOST_CHANGES = 2**22, 12
_CHUNK = 8192
# Directions this close to the span of the others hold only round-off.
_INDEPENDENT = 1e-12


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
        triangles = [
            np.linalg.qr(np.vstack([images[:, i : i + _CHUNK], residual[i : i + _CHUNK]]).T, mode="r")
            for i in range(0, residual.size, _CHUNK)
        ]
        reduced = np.vstack(self._comm.allgather(np.linalg.qr(np.vstack(triangles), mode="r")))
        lengths = np.linalg.norm(reduced[:, :-1], axis=0)
        lengths[lengths == 0] = 1.0
        weights = np.linalg.lstsq(reduced[:, :-1] / lengths, reduced[:, -1], rcond=_INDEPENDENT)[0]
        np.dot(weights / lengths, self.directions[: len(images)], out=out)
