"""How a grid is shared among ranks. It needs no MPI, so a case can be checked for any rank count."""

import math
import os
from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

from fhdpetsc.case.wording import shape
from fhdpetsc.errors import InputError

SHARING = "FHDPETSC_RANKS_SHARING"
_MOST_SLABS = 128  # With more ranks, pencils have far fewer ghosts.
_MODES_WORTH_A_BARRIER = 4096
_MODES_IN_A_CACHE_LINE = 4


def even_split(count: int, parts: int) -> tuple[int, ...]:
    return tuple(count // parts + (part < count % parts) for part in range(parts))


def shares(count: int, weights: Sequence[int]) -> list[slice]:
    """Consecutive pieces of range(count), in proportion to the weights."""
    total = sum(weights)
    return [slice(*ends) for ends in pairwise(count * cut // total for cut in accumulate(weights, initial=0))]


def most_ranks_sharing() -> int | None:
    """The user's limit on how many ranks of a node work in the same memory."""
    if not (text := os.environ.get(SHARING, "").strip()):
        return None
    if not (text.isdecimal() and len(text) < 10 and int(text)):
        raise InputError(f"{SHARING} must be a whole number of ranks, at least 1, not {text!r:.40}")
    return int(text)


def process_grid(cells: Sequence[int], ranks: int, nodes: Sequence[int] = ()) -> tuple[int, int]:
    """Ranks along x and z. y is never split, because the direct solver sweeps along it.

    `nodes` names each rank's node. Where it can be, each row of ranks along x is kept within one.
    """
    nx, nz = cells[0], cells[2] if len(cells) == 3 else 1
    # Slabs need one transpose and pencils two, but slabs of a thin grid would be mostly ghosts.
    if ranks <= min(nz, nx // 2 + 1, _MOST_SLABS):
        return 1, ranks
    fitting = [
        (px, ranks // px) for px in range(1, min(nx, ranks) + 1) if ranks % px == 0 and ranks // px <= nz
    ]
    if not fitting:
        rule = f"x is split, so at most {nx} fit"
        if len(cells) == 3:
            rule = (
                f"x and z are split, so the count must be a product of a number up to {nx} and one up to {nz}"
            )
        raise InputError(
            f"too many ranks for the grid: {ranks} ranks cannot share grid.cells = {shape(cells)}; {rule}"
        )
    together = math.gcd(*(len(list(run)) for _, run in groupby(nodes)))
    return min(fitting, key=lambda split: (together % split[0] > 0, nx / split[0] + nz / split[1], split[0]))


class Deal(NamedTuple):
    """One rank's work on its team's slabs, each of which is one kx with all of z and y."""

    slabs: slice  # those that it takes alone
    has_leftovers: bool  # whether the team splits the others
    columns: list[tuple[int, slice]]  # the kx and y of those for which it does the FFT along z
    modes: list[tuple[int, slice]]  # and the kx and kz for which it solves along y


def deal_modes(slabs: int, ny: int, nz: int, ranks: int, rank: int, whole: bool = False) -> Deal:
    """Splitting the slabs that are left over keeps all ranks busy, even if they outnumber the slabs."""
    each, left = divmod(slabs, ranks)
    if whole or not left or nz == 1 or (1 - left / ranks) * ny * nz < _MODES_WORTH_A_BARRIER:
        return Deal(shares(slabs, [1] * ranks)[rank], False, [], [])

    def pieces(length: int, grain: int) -> Iterator[tuple[int, slice]]:
        grains = -(-length // grain)
        own = shares(left * grains, [1] * ranks)[rank]
        for slab in range(left):
            low, high = max(own.start - slab * grains, 0), min(own.stop - slab * grains, grains)
            if low < high:
                yield each * ranks + slab, slice(low * grain, min(high * grain, length))

    columns, modes = (list(pieces(length, _MODES_IN_A_CACHE_LINE)) for length in (ny, nz))
    return Deal(slice(each * rank, each * (rank + 1)), True, columns, modes)
