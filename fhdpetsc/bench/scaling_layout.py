"""Who sends what to whom in a halo update and in an FFT, on any ranks, for periodic x and z.

It shares only the decomposition with the halos and transposes, so counted runs check it.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fhdpetsc.case.planning.decomposition import deal_modes, even_split, process_grid, shares

_REAL, _COMPLEX = 8, 16


class Exchange(NamedTuple):
    """One entry for each message. A forward transpose goes this way, and a backward one the other."""

    senders: NDArray
    receivers: NDArray
    bytes: NDArray

    def reversed(self) -> "Exchange":
        return Exchange(self.receivers, self.senders, self.bytes)


class Transposition(NamedTuple):
    exchange: Exchange
    copied: NDArray  # bytes that each rank copies into its own team's memory


def leaders_of(ranks: int, on_node: int, most_sharing: int | None = None) -> list[int]:
    """The lowest rank of each rank's team, when the ranks fill the nodes in turn."""
    return [rank - rank % on_node % (most_sharing or on_node) for rank in range(ranks)]


class Layout:
    """`leaders` names each rank's team. Arrays with no other name have one entry for each rank."""

    def __init__(self, cells: Sequence[int], leaders: Sequence[int]) -> None:
        nx, ny, nz = (*cells, 1)[:3]
        self.ranks, self._leaders = len(leaders), np.array(leaders)
        self.along_x, self.along_z = process_grid(cells, self.ranks, leaders)
        everyone = np.arange(self.ranks)
        self.largest_team = int(np.bincount(leaders).max())
        x = np.tile(even_split(nx, self.along_x), self.along_z)
        z = np.repeat(even_split(nz, self.along_z), self.along_x)
        self.halo = self._halo(x * ny * _REAL, z * ny * _REAL, ny * _REAL * (len(cells) == 3))

        # A row of ranks along x first trades x for y, and passes its blocks through a copy to do so.
        self.transpositions: list[Transposition] = []
        self.staged = x * ny * z * _REAL * (self.along_x > 1)
        y = np.full(self.ranks, ny)
        if self.along_x > 1:
            for team, rows in self._transpose(np.split(everyone, self.along_z), ny, x * z * _REAL):
                y[team] = [_length(own) for own in shares(rows, [1] * team.size)]

        modes, self.splits_slabs = 0, False
        for team, slabs in self._transpose([everyone], nx // 2 + 1, y * z * _COMPLEX):
            for rank in range(team.size):
                deal = deal_modes(slabs, ny, nz, team.size, rank)
                modes = max(modes, _length(deal.slabs) * nz + sum(_length(kz) for _, kz in deal.modes))
                self.splits_slabs |= deal.has_leftovers
        # The largest shares of the cells, of the lines along x, and of the Fourier modes.
        self.busiest = np.array(
            [(x * z).max() / (nx * nz), (y * z).max() / (ny * nz), modes / (nz * (nx // 2 + 1))]
        )

    def _halo(self, along_x: NDArray, along_z: NDArray, corner: int) -> Exchange:
        """One field's. A rank that has all of x fills the ends of its rows itself, corners included."""
        ranks = np.arange(self.ranks)
        row, column = np.divmod(ranks, self.along_x)
        pairs, sizes = [], []
        for up, right in product((-1, 0, 1), (-1, 0, 1) if self.along_x > 1 else (0,)):
            neighbours = (row + up) % self.along_z * self.along_x + (column + right) % self.along_x
            size = np.full(self.ranks, corner) if up and right else along_x if up else along_z
            pairs.append(ranks * self.ranks + neighbours)
            sizes.append(size * (neighbours != ranks))
        # All that goes to one neighbour is one message.
        distinct, which = np.unique(np.concatenate(pairs), return_inverse=True)
        return _exchange([(*np.divmod(distinct, self.ranks), np.bincount(which, np.concatenate(sizes)))])

    def _transpose(self, groups: list[NDArray], length: int, item: NDArray) -> list[tuple[NDArray, int]]:
        """Each group's teams share out an axis. A rank has `item` bytes at each of its `length` places.

        Returns every team with the length of its share.
        """
        dealt, messages, copied = [], [], np.zeros(self.ranks)
        for group in groups:
            leaders = self._leaders[group]
            teams = [group[leaders == leader] for leader in dict.fromkeys(leaders.tolist())]
            for team, share in zip(teams, shares(length, [team.size for team in teams]), strict=True):
                outsiders = group[leaders != self._leaders[team[0]]]
                messages.append(
                    (outsiders, np.resize(team, outsiders.size), item[outsiders] * _length(share))
                )
                copied[team] = item[team] * _length(share) * (len(teams) > 1)
                dealt.append((team, _length(share)))
        self.transpositions.append(Transposition(_exchange(messages), copied))
        return dealt


def _exchange(pieces: Sequence[tuple[NDArray, ...]]) -> Exchange:
    senders, receivers, sizes = map(np.concatenate, zip(*pieces, strict=True))
    return Exchange(senders[sizes > 0], receivers[sizes > 0], sizes[sizes > 0])


def _length(piece: slice) -> int:
    return piece.stop - piece.start
