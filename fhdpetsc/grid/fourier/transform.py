"""The distributed real FFT over x and z, which hands out the modes a cache-sized tile at a time."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from ducc0 import fft

from fhdpetsc.case.planning.decomposition import deal_modes, shares
from fhdpetsc.compiled import Array, ComplexArray, aligned_zeros
from fhdpetsc.grid.communicators import kept_split
from fhdpetsc.grid.fourier.lines import LineTransforms
from fhdpetsc.grid.fourier.transpose import NoSharedMemoryError, Transpose
from fhdpetsc.grid.grid import Grid
from fhdpetsc.profiling import phase

_FFT = phase("FFT")
_MODES_IN_CACHE = 16384


@dataclass(frozen=True)
class Tile:
    """Some modes, with all of y, in a layer for each slot. The tiles of a transform share their memory."""

    kx: slice
    kz: slice
    modes: ComplexArray  # [layer, y, kx, kz]
    layers: Array  # the same as real numbers, [layer, y, lane], with spare lanes up to a multiple of 16
    rows: Array  # the first layer, which is all that a lone field uses
    k_squared: Array  # k̃² in each lane, and 0 in the spare ones


class LateralTransform:
    """Takes `slots` fields through `put`, `visit` and `take`. It is unnormalised both ways.

    Between the FFTs along x and z, the teams split kx, and each holds its share as [kx, z, y] in shared
    memory. So a field crosses the network once. Where x is split, each row of ranks first trades x for y.
    """

    def __init__(self, grid: Grid, slots: int, whole_slabs: bool = False) -> None:
        """With `whole_slabs`, each rank's tiles hold every kz."""
        nx, ny, nz = grid.cells
        self._grid, self._lines = grid, LineTransforms(nx, nz)
        try:
            self._share_among(grid.leaders, slots)
        except NoSharedMemoryError:  # Every rank is then a team of its own, and all goes by messages.
            self._share_among(range(grid.comm.size), slots)

        first, team = self._slabs[0].share.start, self._slabs[0].team
        deal = deal_modes(self._slabs[0].share.stop - first, ny, nz, team.size, team.rank, whole_slabs)
        self._shared_columns = deal.columns
        depth = max(_MODES_IN_CACHE // (ny * nz), 1)
        pieces = [
            (slice(kx, min(kx + depth, deal.slabs.stop)), slice(0, nz))
            for kx in range(deal.slabs.start, deal.slabs.stop, depth)
        ]
        self._whole_tiles = len(pieces)
        pieces += [(slice(kx, kx + 1), kz) for kx, kz in deal.modes]
        self._places, self._has_shared_slabs = pieces, deal.has_leftovers
        memory = aligned_zeros((slots * ny * _pitch(min(depth, nx) * nz),))
        self.tiles = [self._tile(memory, slice(first + kx.start, first + kx.stop), kz) for kx, kz in pieces]
        for slabs in self._slabs:
            slabs.whole[deal.slabs] = 0.0  # Memory is placed near the core that first touches it.
            slabs.wait()

    def _share_among(self, leaders: Sequence[int], slots: int) -> None:
        grid = self._grid
        (nx, ny, nz), along_x = grid.cells, grid.ranks[0]
        x, y, z = (slice(start, start + count) for start, count in zip(grid.start, grid.count, strict=True))
        self._rows: list[Transpose] = []
        if along_x > 1:
            row = grid.comm.rank // along_x
            comm = kept_split(grid.comm, ("row", along_x), row)
            own, box = leaders[row * along_x : (row + 1) * along_x], (slice(0, grid.count[2]), y, x)
            failed = False
            try:
                shape = (grid.count[2], ny, nx)
                self._rows = [Transpose(comm, own, shape, float, box, 1) for _ in range(slots)]
            except NoSharedMemoryError:
                failed = True
            if grid.comm.allreduce(failed):  # The other rows must fall back too.
                raise NoSharedMemoryError
            team, share = self._rows[0].team, self._rows[0].share
            self._own_rows = shares(share.stop - share.start, [1] * team.size)[team.rank]
            y = slice(share.start + self._own_rows.start, share.start + self._own_rows.stop)
        shape, box = (nx // 2 + 1, nz, ny), (slice(0, nx // 2 + 1), z, y)
        self._slabs = [Transpose(grid.comm, leaders, shape, complex, box, 0) for _ in range(slots)]

    def _tile(self, memory: Array, kx: slice, kz: slice) -> Tile:
        (nx, ny, nz), (dx, _, dz) = self._grid.cells, self._grid.spacing
        squares = np.add.outer(modified_squared(np.r_[kx], nx, dx), modified_squared(np.r_[kz], nz, dz))
        slots, pitch = len(self._slabs), _pitch(squares.size)
        layers = memory[: slots * ny * pitch].reshape(slots, ny, pitch)
        modes = layers.view(complex)[..., : squares.size].reshape(slots, ny, *squares.shape)
        k_squared = np.pad(squares.repeat(2), (0, pitch - 2 * squares.size))
        return Tile(kx, kz, modes, layers, layers[0], k_squared)

    def put(self, slot: int, block: Array, planes: slice = slice(None)) -> None:
        """Hand in these planes of an owned block."""
        with _FFT:
            if self._rows:
                np.copyto(self._rows[slot].part[planes], block)
            else:
                self._lines.forward_x(block, self._slabs[slot].part[:, planes])

    def take(self, slot: int, block: Array, planes: slice = slice(None)) -> None:
        with _FFT:
            if self._rows:
                np.copyto(block, self._rows[slot].part[planes])
            else:
                self._lines.backward_x(self._slabs[slot].part[:, planes], block)

    def visit(self, *slots: int, blank: Container[int] = (), backward: bool = True) -> Iterator[int]:
        """Yields the number of each of `tiles`, while its layers hold the modes of these slots, in order.

        Every rank must exhaust this, even one with no tiles, and before it starts another visit. The caller
        fills the layers of the `blank` slots. With no `backward` transform, `take` gives nothing.
        """
        for slot in slots:
            if slot in blank:
                self._slabs[slot].wait()  # A teammate may still be taking the last field.
            else:
                self._gather(slot)
        for number, (tile, place) in enumerate(zip(self.tiles, self._places, strict=True)):
            pairs = [(self._slabs[slot].whole[place], tile.modes[layer]) for layer, slot in enumerate(slots)]
            needs_fft = number < self._whole_tiles and self._grid.cells[2] > 1
            for slot, (slab, modes) in zip(slots, pairs, strict=True):
                if slot not in blank:
                    with _FFT:
                        if needs_fft:
                            self._lines.forward_z(slab, modes)
                        else:
                            np.copyto(modes, slab.transpose(2, 0, 1))
            yield number
            for slab, modes in pairs if backward else ():
                with _FFT:
                    if needs_fft:
                        self._lines.backward_z(modes, slab)
                    else:
                        np.copyto(slab, modes.transpose(1, 2, 0))
        for slot in slots:
            if backward:
                self._scatter(slot)
            else:
                self._slabs[slot].wait()  # The next `put` overwrites what a teammate may still be reading.

    def _gather(self, slot: int) -> None:
        slabs = self._slabs[slot]
        if self._rows:
            self._rows[slot].gather()
            with _FFT:
                self._lines.forward_x(self._rows[slot].whole[:, self._own_rows], slabs.part)
        slabs.gather()
        if self._has_shared_slabs:
            self._transform_shared_slabs(slabs, forward=True)
            slabs.wait()

    def _scatter(self, slot: int) -> None:
        slabs = self._slabs[slot]
        if self._has_shared_slabs:
            slabs.wait()
            self._transform_shared_slabs(slabs, forward=False)
        slabs.scatter()
        if self._rows:
            with _FFT:
                self._lines.backward_x(slabs.part, self._rows[slot].whole[:, self._own_rows])
            self._rows[slot].scatter()

    def _transform_shared_slabs(self, slabs: Transpose, forward: bool) -> None:
        with _FFT:
            for kx, y in self._shared_columns:
                columns = slabs.whole[kx, :, y]
                fft.c2c(columns, axes=(0,), forward=forward, out=columns)


def _pitch(modes: int) -> int:
    """The lanes in a tile's row: an odd multiple of 16, which spreads the rows over the cache."""
    return 16 * (-(-modes // 8) | 1)


def modified_squared(mode: np.ndarray, cells: int, spacing: float) -> Array:
    """The eigenvalue of minus the second difference along a periodic axis."""
    return (2 / spacing * np.sin(np.pi * np.minimum(mode, cells - mode) / cells)) ** 2
