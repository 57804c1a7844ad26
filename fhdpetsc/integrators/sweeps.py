"""Judges the sweeps of one step: whether they have converged, are slow, or never will."""

import math
from typing import NamedTuple

import numpy as np

from fhdpetsc.compiled import Array
from fhdpetsc.errors import RunError
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import add_row_moments

_ROUND_OFF = 2 * math.ulp(1.0)
# Changes that no longer fall are accepted this far above the estimate of round-off.
_ROUND_OFF_MARGIN = 1000
# The error left is estimated from the last two changes, as if the next fell so many times more slowly.
_CAUTION = 3
# Sweeps whose changes fall by less than this factor cost more than a Krylov method.
_SLOW = 0.3
_MOST_SWEEPS, _MOST_WITHOUT_GAIN = 200, 8


def sizes(grid: Grid, fields: Array) -> Array:
    """For each owned or padded block, the r.m.s. of its lateral mean, and that of the rest."""
    (nx, ny, nz), z_ghosts = grid.cells, (fields.shape[1] - grid.count[2]) // 2
    means = np.zeros((len(fields), ny))
    for _ in range(2):  # About the mean, as the fluctuations may be far below its round-off when squared.
        moments = np.zeros((len(fields), 2, ny))
        for out, field, centres in zip(moments, fields, means, strict=True):
            add_row_moments(out, field, centres, z_ghosts)
        moments = grid.sum_over_ranks(moments) / (nx * nz)
        means += moments[:, 0]
    moments[:, 0] = means * means
    return np.sqrt(moments.sum(axis=2) / ny)


class Change(NamedTuple):
    """Rows of `sizes` for what a sweep has changed and for what that is part of, and each row's magnitude."""

    last: Array
    whole: Array
    magnitude: Array  # which sets the round-off


class Sweeps:
    """The tolerance holds for the fluctuations apart from the lateral mean, which may dwarf them."""

    def __init__(self, tolerance: float, may_alternate: bool) -> None:
        """Where the flow lags a sweep behind, a great gain and a small one may come in turn."""
        self._tolerance, self._may_alternate = tolerance, may_alternate
        self._changes: list[Array] = []
        self.are_slow = False
        self.gain = 1.0  # how many times smaller the last change was than the largest

    @property
    def count(self) -> int:
        return len(self._changes)

    def have_converged(self, change: Change) -> bool:
        """Call it after each sweep. Raises RunError if they will not."""
        self._changes.append(change.last)
        if not math.isfinite(change.last.sum()):
            raise RunError("the fields are no longer finite")
        # One sweep alone would lose the Stratonovich drift.
        if self.count < 2:
            return False
        round_off = _ROUND_OFF * change.magnitude[:, None] + np.finfo(float).tiny
        allowed = np.maximum(self._tolerance * np.cumsum(change.whole[:, ::-1], axis=1)[:, ::-1], round_off)
        *earlier, excess = (np.array(self._changes) / allowed).max(axis=(1, 2)).tolist()
        if excess <= 1:
            return True
        ratio = excess / earlier[-1] if earlier[-1] else math.inf
        before = earlier[-1] / earlier[-2] if self.count > 2 and earlier[-2] else math.inf
        if _CAUTION * (max(ratio, before) if self._may_alternate else ratio) * (excess + 1) <= 1:
            return True
        if ratio > _SLOW and (change.last <= np.maximum(allowed, _ROUND_OFF_MARGIN * round_off)).all():
            return True
        # The second change may be as large as the first, if the fluctuations had to wait for the mean.
        self.are_slow, self.gain = ratio > _SLOW and self.count > 2, max(*earlier, excess) / excess
        if self.count >= _MOST_SWEEPS or self.count - np.argmin([*earlier, excess]) > _MOST_WITHOUT_GAIN:
            raise RunError(f"the fields still change by {excess:.1g} times solver.tolerance")
        return False
