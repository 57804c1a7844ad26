"""The distributed real FFT over x and z, which leaves y whole on every rank."""

import numpy as np
from ducc0 import fft
from mpi4py import MPI

from fhdpetsc.case.planning.decomposition import even_split
from fhdpetsc.compiled import Array, ComplexArray
from fhdpetsc.grid.columns import Columns
from fhdpetsc.grid.grid import Grid
from fhdpetsc.grid.transpose import Transpose, line_of_ranks
from fhdpetsc.profiling import phase

_FFT = phase("FFT")
_Z, _Y, _X = 0, 1, 2


class LateralTransform:
    """Unnormalised both ways. The modes of this rank are kz × kx, in an array indexed [kz, y, kx].

    Slabs need one transpose, between the two FFTs. Pencils first trade x for y, and last y for kz; in 2D
    the last one trades y for kx. ducc0 plans without timing, so a rerun gives the same bits.
    """

    def __init__(self, grid: Grid) -> None:
        nx, ny, nz = grid.cells
        along_x, _, along_z = grid.ranks
        place_x = grid.comm.rank % along_x
        rows = even_split(ny, along_x)
        self._has_z = nz > 1
        self._to_lines = self._to_modes = None

        shape: tuple[int, ...] = grid.shape
        if along_x > 1:
            row_comm = line_of_ranks(grid.comm, along_x, axis=0)
            self._to_lines = Transpose(row_comm, shape, float, join=(_X, grid.ownership[0]), split=(_Y, rows))
            shape = self._to_lines.shape
            self._block, self._lines = np.zeros(grid.shape), np.zeros(shape)
        column_comm = line_of_ranks(grid.comm, along_x, axis=2) if along_z > 1 else MPI.COMM_SELF
        self._along_x = Columns(column_comm, grid.ownership[2], shape[_Y], nx)
        self.kx, self.kz = self._along_x.kx, np.arange(nz)
        self.modes = self._columns = self._along_x.modes
        if along_x > 1:
            axis = _Z if nz >= min(along_x, self.kx.size + 1) else _X
            counts = even_split(self._columns.shape[axis], along_x)
            self._to_modes = Transpose(
                row_comm, self._columns.shape, complex, join=(_Y, rows), split=(axis, counts)
            )
            if axis == _Z:
                self.kz = np.array_split(self.kz, along_x)[place_x]
            else:
                self.kx = np.array_split(self.kx, along_x)[place_x]
            self.modes = np.zeros(self._to_modes.shape, dtype=complex)

        along = [modified_squared(k, grid.cells[a], grid.spacing[a]) for k, a in ((self.kz, 2), (self.kx, 0))]
        self.k_squared = np.add.outer(*along)

    def forward(self, block: Array) -> ComplexArray:
        """The modes of an owned block, in a buffer that the next call overwrites."""
        with _FFT:
            if self._to_lines:
                if not block.flags.c_contiguous:
                    np.copyto(self._block, block)
                    block = self._block
                self._to_lines.forward(block, self._lines)
                block = self._lines
            self._along_x.forward(block)
            if self._has_z and self._columns.size:
                fft.c2c(self._columns, axes=(_Z,), out=self._columns)
            if self._to_modes:
                self._to_modes.forward(self._columns, self.modes)
        return self.modes

    def backward(self, block: Array) -> None:
        """Turn `modes`, which this spoils, into an owned block."""
        with _FFT:
            if self._to_modes:
                self._to_modes.backward(self.modes, self._columns)
            if self._has_z and self._columns.size:
                fft.c2c(self._columns, axes=(_Z,), forward=False, out=self._columns)
            lines = self._lines if self._to_lines else block
            self._along_x.backward(lines)
            if self._to_lines:
                self._to_lines.backward(lines, block if block.flags.c_contiguous else self._block)
                if not block.flags.c_contiguous:
                    np.copyto(block, self._block)


def modified_squared(mode: np.ndarray, cells: int, spacing: float) -> Array:
    """The eigenvalue of minus the second difference along a periodic axis."""
    return (2 / spacing * np.sin(np.pi * np.minimum(mode, cells - mode) / cells)) ** 2
