"""A model of a step on any rank count: exact counts of messages and bytes, and a time on an assumed network.

It shares no code with the halos and transposes, so counted runs check it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fhdpetsc.case import Case
from fhdpetsc.case.planning.decomposition import even_split, process_grid

_REAL, _COMPLEX = 8, 16


@dataclass(frozen=True)
class Counted:
    """A counted step: traffic summed over the ranks, and the calls that caused it."""

    ranks: int
    messages: float
    bytes: float
    halo_updates: float
    transposes: float


@dataclass(frozen=True)
class Operations:
    """What a step does, whatever the grid and the rank count. An FFT counts once each way."""

    halo_updates: float
    halo_fields: float
    transforms: float


@dataclass(frozen=True)
class Network:
    latency: float  # seconds a message
    bandwidth: float  # bytes a second, shared by the ranks of a node
    ranks_per_node: int


class RankPattern:
    """Each rank's messages and bytes in a field's halo update and in an FFT, indexed [z rank, x rank]."""

    def __init__(self, case: Case, ranks: int) -> None:
        nx, ny, nz = (*case.grid.cells, 1)[:3]
        self.along_x, self.along_z = process_grid(case.grid.cells, ranks)
        self._shape = (self.along_z, self.along_x)
        x, y = (np.array([even_split(count, self.along_x)]) for count in (nx, ny))
        z, kx = (np.array([even_split(count, self.along_z)]).T for count in (nz, nx // 2 + 1))
        self.halo = self._halo(x, z, ny if case.boundary.walls(1) else ny + 2, case.grid.dim)

        self.transform = np.zeros((2, *self._shape))
        self.transposes = 0
        modes = kx * nz
        if self.along_z > 1:
            self._add_transpose(0, z, kx, y * _COMPLEX)
        if self.along_x > 1:
            self._add_transpose(1, x, y, z * _REAL)
            # The last transpose joins y and splits kz, or splits kx if that gives more ranks a share.
            by_kz = nz >= np.minimum(self.along_x, kx + 1)
            split, whole = np.where(by_kz, nz, kx), np.where(by_kz, kx, nz)
            shares = np.array([even_split(int(count), self.along_x) for count in split[:, 0]])
            self._add_transpose(1, y, shares, whole * _COMPLEX)
            modes = shares * whole
        # The others wait for whoever has most cells, or most Fourier modes.
        self.busiest_share = max((x * z).max() / (nx * nz), modes.max() / (nz * (nx // 2 + 1)))

    def step(self, operations: Operations) -> NDArray:
        """The messages and bytes of each rank in a step."""
        halos = np.array([operations.halo_updates, operations.halo_fields])[:, None, None]
        return halos * self.halo + operations.transforms * self.transform

    def _halo(self, x: NDArray, z: NDArray, rows: int, dim: int) -> NDArray:
        across_x, across_z = self.along_x > 1, self.along_z > 1
        corners = 4 * (dim == 3 and (across_x or across_z))
        columns = 2 * z * across_x + 2 * x * across_z + corners
        neighbours = min(self.along_x, 3) * min(self.along_z, 3) - 1
        return np.stack([np.full(self._shape, neighbours), columns * rows * _REAL])

    def _add_transpose(self, axis: int, joined: NDArray, split: NDArray, item: NDArray) -> None:
        """Rank i sends rank j joined[i] × split[j] items, and gets them back: half of that is one way."""
        joined, split, item = np.broadcast_arrays(joined, split, item)

        def of_others(counts: NDArray) -> NDArray:
            return counts.sum(axis, keepdims=True) - counts

        for mine, theirs in ((joined, split), (split, joined)):
            self.transform[0] += 0.5 * (mine * item > 0) * of_others((theirs > 0).astype(int))
            self.transform[1] += 0.5 * mine * item * of_others(theirs)
        self.transposes += 1


def operations_in(case: Case, counted: Counted) -> Operations:
    """What a step does, from one counted run on several ranks."""
    layout = RankPattern(case, counted.ranks)
    transforms = counted.transposes / layout.transposes
    halo_bytes = counted.bytes - transforms * layout.transform[1].sum()
    return Operations(counted.halo_updates, halo_bytes / layout.halo[1].sum(), transforms)


def total_traffic(case: Case, ranks: int, operations: Operations) -> tuple[float, float]:
    """Messages and bytes of a step, summed over the ranks."""
    messages, volume = RankPattern(case, ranks).step(operations).sum(axis=(1, 2))
    return float(messages), float(volume)


def step_seconds(
    case: Case, ranks: int, operations: Operations, seconds_per_cell: float, network: Network
) -> tuple[float, float]:
    """The busiest rank's time computing and communicating, with no overlap of the two."""
    layout = RankPattern(case, ranks)
    messages, volume = layout.step(operations)
    bandwidth = network.bandwidth / min(ranks, network.ranks_per_node)
    computing = seconds_per_cell * math.prod(case.grid.cells) * layout.busiest_share
    return float(computing), float((messages * network.latency + volume / bandwidth).max())
