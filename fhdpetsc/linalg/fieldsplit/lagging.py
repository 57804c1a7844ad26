"""Decides when a preconditioner has fallen far enough behind its coefficients to be rebuilt."""

import numpy as np
from mpi4py import MPI

from fhdpetsc.compiled import Array
from fhdpetsc.linalg.fieldsplit.elliptic import Elliptic

_ALLOWED_CHANGE = 0.1


class LaggedCoefficients:
    """Each coefficient may move by a tenth of its size, or of its `negligible` value if that is more."""

    def __init__(self, operator: Elliptic, negligible: tuple[float, ...]) -> None:
        self._operator, self._negligible = operator, negligible
        self._earlier: list[Array] = []

    def catch_up(self) -> bool:
        """Whether it is time to rebuild. If so, the present values become the ones to compare with."""
        present = self._operator.coefficients
        is_stale = not self._earlier or any(
            np.any(np.abs(now - then) > _ALLOWED_CHANGE * np.maximum(np.abs(then), negligible))
            for now, then, negligible in zip(present, self._earlier, self._negligible, strict=True)
        )
        if is_stale := self._operator.grid.comm.allreduce(is_stale, MPI.LOR):
            self._earlier = list(map(np.copy, present))
        return is_stale
