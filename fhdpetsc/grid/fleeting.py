"""A field that one stencil makes only for the next to read, a few planes at a time, in the cache."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.grid.grid import Grid

# Writes these owned planes into a stack of padded blocks. Padded plane p goes to p modulo the stack's planes.
Writer = Callable[[Array, slice], None]


class FleetingField:
    """The two end planes are written first. While their halo travels, the others pass through a short ring.

    A block that is small, or has neighbours along x or walls along z, is stored whole.
    """

    def __init__(self, grid: Grid, components: int, wall_rules: Array) -> None:
        self._grid, self._rules = grid, wall_rules
        shape, depth = (components, *grid.padded_shape), grid.batches[0].stop
        self._ring = None
        if grid.count[2] < 3 * depth or grid.ranks[0] > 1 or grid.walls[2]:
            self._whole = lazy_zeros(shape)
            return
        self._whole = lazy_zeros(shape, huge_pages=False)  # Only its ends are written.
        self._ring = np.zeros((components, 2 * depth, *shape[2:]))
        # The padded planes from 3 up to the last owned one, in runs that do not wrap round the ring.
        cuts = {3, max(depth, 3), *range(2 * depth, grid.count[2], depth), grid.count[2]}
        self._runs = list(pairwise(sorted(cuts)))

    def batches(self, write: Writer) -> Iterator[tuple[Array, slice]]:
        """Yields stacks, each with the owned planes whose neighbours it holds. Every rank must exhaust it."""
        halo, whole, ring, last = self._grid.halo, self._whole, self._ring, self._grid.count[2]
        if ring is None:
            write(whole, slice(0, last))
            halo.update(whole, self._rules)
            yield from ((whole, planes) for planes in self._grid.batches)
            return
        write(whole, slice(last - 1, last))
        write(whole, slice(0, 2))
        halo.begin(whole)
        size = ring.shape[1]
        ring[:, 1:3] = whole[:, 1:3]
        halo.fill_own(ring, self._rules, 1, 3)
        for first, stop in self._runs:
            write(ring, slice(first - 1, stop - 1))
            halo.fill_own(ring, self._rules, first % size, first % size + stop - first)
            halo.keep_moving()
            yield ring, slice(first - 2, stop - 2)
        for plane in (last - 2, last - 1):
            whole[:, plane] = ring[:, plane % size]
        halo.end(whole)
        halo.fill_own(whole, self._rules, 0, 3)
        halo.fill_own(whole, self._rules, last, last + 2)
        yield whole, slice(0, 1)
        yield whole, slice(last - 2, last)
