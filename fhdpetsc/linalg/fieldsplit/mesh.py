"""The geometry of one multigrid level, and the rule that makes the next."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from fhdpetsc.grid import Grid

# An axis is halved only while its cells are this close to the finest: point smoothers need near-cubic cells.
_COARSENING_ASPECT = 1.45
# Below this many cells, messages cost more than doing the whole level on every rank.
_REPLICATED_CELLS = 4096


@dataclass(frozen=True)
class Axis:
    """One direction of a uniform mesh. This rank owns cells cuts[position]:cuts[position + 1]."""

    length: float
    periodic: bool
    cuts: tuple[int, ...]
    position: int = 0

    @property
    def cells(self) -> int:
        return self.cuts[-1]

    @property
    def spacing(self) -> float:
        return self.length / self.cells

    @property
    def ranks(self) -> int:
        return len(self.cuts) - 1

    @property
    def start(self) -> int:
        return self.cuts[self.position]

    @property
    def count(self) -> int:
        return self.cuts[self.position + 1] - self.start

    def at_wall(self, side: int) -> bool:
        return not self.periodic and self.position == (0, self.ranks - 1)[side]

    def halved(self) -> Axis:
        """An odd count rounds up, so the coarse cells stay uniform but no longer nest in the fine ones.

        A coarse cell goes to the rank that owns its centre, which keeps interpolation within one ghost layer.
        """
        fine, coarse = self.cells, (self.cells + 1) // 2
        return replace(self, cuts=tuple((2 * cut * coarse + fine - 1) // (2 * fine) for cut in self.cuts))

    def whole(self) -> Axis:
        return replace(self, cuts=(0, self.cells), position=0)


@dataclass(frozen=True)
class Mesh:
    """Two or three axes, x first, and the ranks that share them (x varies fastest, as in DMStag)."""

    axes: tuple[Axis, ...]
    comm: Any

    @classmethod
    def of(cls, grid: Grid) -> tuple[Mesh, float]:
        """The grid in units of its finest spacing, and that unit."""
        dims = range(grid.dim)
        unit = min([grid.spacing[a] for a in dims if grid.cells[a] > 1] or grid.spacing[: grid.dim])
        axes = []
        for a in dims:
            cuts = (0, *np.cumsum(grid.ownership[a]).tolist())
            length = grid.cells[a] * grid.spacing[a] / unit
            axes.append(Axis(length, grid.walls[a] is None, cuts, cuts.index(grid.start[a])))
        return cls(tuple(axes), grid.comm), unit

    @property
    def dim(self) -> int:
        return len(self.axes)

    @property
    def cells(self) -> int:
        return math.prod(axis.cells for axis in self.axes)

    @property
    def distributed(self) -> bool:
        return bool(self.comm.size > 1)

    def neighbour(self, a: int, side: int) -> int:
        axis = self.axes[a]
        if axis.at_wall(side):
            return int(MPI.PROC_NULL)
        stride = math.prod(lower.ranks for lower in self.axes[:a])
        return int(self.comm.rank + stride * ((axis.position + 2 * side - 1) % axis.ranks - axis.position))

    def coarsened(self) -> Mesh:
        finest = min(axis.spacing for axis in self.axes if axis.cells > 1)
        axes = tuple(
            axis.halved() if axis.spacing <= _COARSENING_ASPECT * finest else axis for axis in self.axes
        )
        coarse = Mesh(axes, self.comm)
        idle_rank = any(len(set(axis.cuts)) < len(axis.cuts) for axis in axes)
        if idle_rank or coarse.cells <= _REPLICATED_CELLS:
            return Mesh(tuple(axis.whole() for axis in axes), MPI.COMM_SELF)
        return coarse
