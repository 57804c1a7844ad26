"""Decides when a preconditioner has fallen far enough behind its coefficients to be rebuilt."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from fhdpetsc.linalg.fieldsplit.blocks import Block

_ALLOWED_CHANGE = 0.1


class LaggedCoefficients:
    """Each coefficient may move by a tenth of its size, or of its `negligible` value if that is more."""

    def __init__(self, block: Block, negligible: tuple[float, ...]) -> None:
        self._comm = block.space.mesh.comm
        self._present = block.coefficients.reshape(len(negligible), -1)
        self._negligible = np.array(negligible)[:, None]
        self._lowest, self._highest = np.zeros((2, *self._present.shape))
        self._outside = np.empty(self._present.shape, bool)

    def is_stale(self) -> bool:
        stale = (
            np.less(self._present, self._lowest, out=self._outside).any()
            or np.greater(self._present, self._highest, out=self._outside).any()
        )
        return bool(self._comm.allreduce(bool(stale), MPI.LOR))

    def catch_up(self) -> None:
        allowed = _ALLOWED_CHANGE * np.maximum(np.abs(self._present), self._negligible)
        np.subtract(self._present, allowed, out=self._lowest)
        np.add(self._present, allowed, out=self._highest)
