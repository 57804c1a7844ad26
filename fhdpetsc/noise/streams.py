"""Gives each cell, or each Fourier mode, its random numbers.

A number is a pure function of seed, realisation, step, draw and site. A ghost has the site of the cell that
it copies, so ranks agree on a shared face with no message, and a checkpoint needs no generator state.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.noise.philox import fill_normals


class Draw(IntEnum):
    """Each gives up to four normals a cell. Its value is in the counter: a new value changes every run."""

    STRESS = 0  # xx, yy, xy, zz
    STRESS_Z = 1  # xz, yz
    MASS = 2  # x, y, z
    START = 3  # x, y, z
    POLOIDAL = 4  # The last three take the place of the stress, when it is drawn mode by mode.
    TOROIDAL = 5
    MEAN_FLOW = 6


def flux_draw(scalar: int) -> int:
    """The draw for the scalar of this number. The counter has room for 16 of them."""
    return Draw.MASS + 16 * scalar


def site_labels(grid: Grid, axis: int, by_rank: bool = False) -> tuple[NDArray[np.int64], int]:
    """The site's index along an axis for each padded layer, and how many indices all ranks can use."""
    if axis >= grid.dim:
        return np.zeros(1, dtype=np.int64), 1
    cells, counts = grid.cells[axis], grid.ownership[axis]
    index = grid.start[axis] + np.arange(-1, grid.count[axis] + 1)
    if not grid.walls[axis]:
        index %= cells
    if not by_rank:
        return index + 1, cells + 2
    starts = np.cumsum((0, *counts[:-1]))
    owner = np.maximum(np.searchsorted(starts, index, side="right") - 1, 0)
    span = max(counts) + 2
    return owner * span + index - starts[owner] + 1, len(counts) * span


class Stream:
    """With by_rank, a site is the owning rank and the index there; otherwise it is the global index."""

    def __init__(self, grid: Grid, seed: int, by_rank: bool) -> None:
        self._seed = seed
        self._ranks = grid.comm.size if by_rank else 0
        (x, row), (y, _), (self._planes, _) = (site_labels(grid, axis, by_rank) for axis in range(3))
        self._sites = np.add.outer(y * row, x).ravel()
        self._words = np.zeros(5, dtype=np.int64)
        self.begin(0)

    def begin(self, realization: int) -> None:
        key = np.random.SeedSequence(self._seed, spawn_key=(realization, self._ranks))
        self._words[3:] = key.generate_state(2)

    def _words_for(self, step: int, draw: int, plane: int = 0) -> NDArray[np.int64]:
        words = self._words
        words[0], words[1], words[2] = plane, step, (step >> 32 << 8) + draw
        return words

    def fill(self, out: Array, step: int, draw: int, plane: int) -> None:
        """Normals for one padded z plane: out has shape (2 or 4, cells of the plane)."""
        fill_normals(out, self._sites, self._words_for(step, draw, self._planes[plane]))

    def fill_modes(self, out: Array, step: int, draw: int, sites: NDArray[np.int64]) -> None:
        """A column of normals along y for each of the sites. out has a multiple of four rows."""
        fill_normals(out, sites, self._words_for(step, draw))
