"""One pass over the concentration gives both its mean over y, c⊥, and its mean over x and z, the profile."""

import numpy as np

from fhdpetsc.compiled import Array, In3, Out1, Out2, kernel
from fhdpetsc.grid import Grid


class Projection:
    """Fluctuations can be 1e-9 of the mean, so each rank sums differences from its own first column.

    It sends that column, its sums over x and z, and its sums over y to rank 0 in one message.
    """

    def __init__(self, grid: Grid) -> None:
        self._comm, self._cells = grid.comm, grid.cells
        nx, ny, nz = grid.cells
        self._message = np.zeros(2 * ny + grid.shape[0] * grid.shape[2])
        self._column, self._row_sums = self._message[: 2 * ny].reshape(2, ny)
        self._column_sums = self._message[2 * ny :].reshape(grid.shape[::2])
        self._receive: list[np.ndarray] | None = None

        pieces = grid.comm.gather((grid.start, grid.count))
        if pieces is not None:
            self._areas = np.array([count[0] * count[2] for _, count in pieces])
            sizes = 2 * ny + self._areas
            firsts = np.cumsum(sizes) - sizes
            self._messages = np.zeros(sizes.sum()) if len(pieces) > 1 else self._message
            self._receive = [self._messages, sizes]
            self._columns_at = firsts[:, None] + np.arange(ny)
            self._owner, self._sums_at = np.empty((2, nz, nx), np.int64)
            for rank, ((x, _, z), (lx, _, lz)) in enumerate(pieces):
                piece = np.s_[z : z + lz, x : x + lx]
                self._owner[piece] = rank
                self._sums_at[piece] = firsts[rank] + 2 * ny + np.arange(lz * lx).reshape(lz, lx)

    def gather(self, concentration: Array, reference: Array | None, with_profile: bool) -> None:
        """Collective. Rank 0 may then ask for the fluctuation, and with `with_profile` for the profile."""
        self._has_reference = reference is not None
        _sum_both_ways(
            concentration,
            concentration if reference is None else reference,
            self._has_reference,
            with_profile,
            self._column,
            self._row_sums,
            self._column_sums,
        )
        if self._comm.size > 1:
            self._comm.Gatherv(self._message, self._receive)

    def fluctuation(self) -> Array:
        """δc⊥, shaped (nz, nx), about the reference if there was one. Its mean is removed."""
        sums = self._column_sums
        if self._comm.size > 1:
            sums = self._messages.take(self._sums_at)
            if not self._has_reference:
                sums += (self._messages.take(self._columns_at) - self._column).sum(axis=1).take(self._owner)
        return (sums - sums.sum() / sums.size) / self._cells[1]

    def profile(self) -> Array:
        nx, ny, nz = self._cells
        offsets = self._areas[:, None] * (self._messages.take(self._columns_at) - self._column)
        return self._column + (offsets + self._messages.take(self._columns_at + ny)).sum(axis=0) / (nx * nz)


@kernel
def _sum_both_ways(
    field: In3,
    reference: In3,
    has_reference: bool,
    with_rows: bool,
    column: Out1,
    row_sums: Out1,
    column_sums: Out2,
) -> None:
    nz, nx = column_sums.shape
    ghosts = (field.shape[0] - nz) // 2
    for j in range(column.size):
        column[j] = field[ghosts, j + 1, 1]
        row_sums[j] = 0.0
    for k in range(nz):
        for i in range(nx):
            column_sums[k, i] = 0.0
        for j in range(column.size):
            offset = column[j]
            if has_reference:
                for i in range(nx):
                    column_sums[k, i] += field[k + ghosts, j + 1, i + 1] - reference[k + ghosts, j + 1, i + 1]
            else:
                for i in range(nx):
                    column_sums[k, i] += field[k + ghosts, j + 1, i + 1] - offset
            if with_rows:
                total = 0.0
                for i in range(nx):
                    total += field[k + ghosts, j + 1, i + 1] - offset
                row_sums[j] += total
