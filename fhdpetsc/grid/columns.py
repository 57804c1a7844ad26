"""The FFT along x, together with the transpose that makes z whole."""

from collections.abc import Sequence

import numpy as np
from ducc0 import fft
from mpi4py import MPI

from fhdpetsc.case.planning.decomposition import even_split
from fhdpetsc.compiled import Array
from fhdpetsc.profiling import Traffic, phase, traffic

_TRANSPOSE = phase("Transpose")
_MODES_IN_CACHE = 8192


class Columns:
    """From lines [own z, y, all x] to `modes` [all z, y, own kx], and back.

    A few planes at a time are transformed in cache and dealt out from there: this rank's share straight into
    `modes`, the others' into contiguous messages. That is over twice as fast as leaving the packing to MPI.
    """

    def __init__(self, comm: MPI.Comm, planes: Sequence[int], rows: int, nx: int) -> None:
        self._comm, self._nx = comm, nx
        width, own_planes = nx // 2 + 1, planes[comm.rank]
        widths = even_split(width, comm.size)
        first_kx, first_plane = (np.cumsum((0, *counts)).tolist() for counts in (widths, planes))
        self.kx = np.arange(first_kx[comm.rank], first_kx[comm.rank + 1])
        self.modes = np.zeros((sum(planes), rows, self.kx.size), dtype=complex)
        if comm.size == 1:
            return

        sent = [own_planes * rows * count * (peer != comm.rank) for peer, count in enumerate(widths)]
        received = [count * rows * self.kx.size * (peer != comm.rank) for peer, count in enumerate(planes)]
        packed, offsets = np.zeros(sum(sent), dtype=complex), np.cumsum((0, *sent)).tolist()
        places = [plane * rows * self.kx.size for plane in first_plane[:-1]]
        self._packed = [packed, (sent, offsets[:-1]), MPI.C_DOUBLE_COMPLEX]
        self._placed = [self.modes, (received, places), MPI.C_DOUBLE_COMPLEX]
        self._costs = [Traffic(int(np.count_nonzero(each)), 16 * sum(each)) for each in (sent, received)]

        shares = [
            self.modes[first_plane[peer] : first_plane[peer + 1]]
            if peer == comm.rank
            else packed[offsets[peer] : offsets[peer + 1]].reshape(own_planes, rows, count)
            for peer, count in enumerate(widths)
        ]
        depth = min(max(_MODES_IN_CACHE // max(rows * width, 1), 1), own_planes)
        buffer = np.zeros((depth, rows, width), dtype=complex)
        # For each batch of planes: its slice, its spectrum, and for each rank its modes and where they go.
        self._batches = []
        for first in range(0, own_planes if rows else 0, depth):
            batch, spectrum = slice(first, first + depth), buffer[: own_planes - first]
            parts = [
                (spectrum[..., first_kx[peer] : first_kx[peer + 1]], share[batch])
                for peer, share in enumerate(shares)
            ]
            self._batches.append((batch, spectrum, parts))

    def forward(self, lines: Array) -> None:
        if self._comm.size == 1:
            if lines.size:
                fft.r2c(lines, axes=(2,), out=self.modes)
            return
        for batch, spectrum, parts in self._batches:
            fft.r2c(lines[batch], axes=(2,), out=spectrum)
            for part, home in parts:
                home[...] = part
        with _TRANSPOSE:
            self._comm.Alltoallv(self._packed, self._placed)
            traffic.add(self._costs[0])

    def backward(self, lines: Array) -> None:
        if self._comm.size == 1:
            if lines.size:
                fft.c2r(self.modes, axes=(2,), lastsize=self._nx, forward=False, out=lines)
            return
        with _TRANSPOSE:
            self._comm.Alltoallv(self._placed, self._packed)
            traffic.add(self._costs[1])
        for batch, spectrum, parts in self._batches:
            for part, home in parts:
                part[...] = home
            fft.c2r(spectrum, axes=(2,), lastsize=self._nx, forward=False, out=lines[batch])
