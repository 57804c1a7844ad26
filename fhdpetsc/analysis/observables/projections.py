"""Each scalar's profile, its mean over x and z, and c⊥, its mean over y. The picture is the signal's c⊥."""

from typing import TYPE_CHECKING

import numpy as np

from fhdpetsc.analysis.record import Moment, Observable, Pool, RealizationRecord
from fhdpetsc.analysis.shells import cell_centres, heights
from fhdpetsc.analysis.signal import OF_SIGNAL, SIGNAL, subjects
from fhdpetsc.analysis.tally import Arrays
from fhdpetsc.case.schema.fields import signal_of
from fhdpetsc.compiled import Array, In3, Out1, Out2, kernel

if TYPE_CHECKING:
    from fhdpetsc.integrators import State


class Projections(Observable):
    """One pass over a field gives both of its means.

    Fluctuations can be 1e-9 of the mean, so each rank sums differences from its own first column.
    It sends that column, its sums over x and z, and its sums over y to rank 0 in one message.
    """

    is_collective = True

    def __init__(self, record: RealizationRecord) -> None:
        case, grid = record.case, record.grid
        self._comm, self._cells, self._latest = grid.comm, grid.cells, record.latest
        nx, ny, nz = grid.cells
        self._rows = {name: record.series(_profile_name(name), (ny,)) for name in record.scalars}
        self.subject, self._signal = subjects(case)[OF_SIGNAL], signal_of(case)
        self._latest["picture"] = np.zeros((0, 0))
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

    def observe(self, moment: Moment) -> None:
        moment.planes = self.planes(moment.state, moment.reference, moment.row)
        if moment.planes and (moment.row is not None or moment.is_sample):
            self._latest["picture"] = moment.planes[self.subject]

    def planes(self, state: "State", twin: "State | None", row: int | None = None) -> Arrays:
        """Collective. Each subject's δc⊥, on rank 0. With a row, it records the profiles too."""
        planes: Arrays = {}
        has_twin, is_row = twin is not None, row is not None
        for name, field in state.scalars.items():
            reference = field if twin is None else twin.scalars[name]
            _sum_both_ways(
                field, reference, has_twin, is_row, self._column, self._row_sums, self._column_sums
            )
            if self._comm.size > 1:
                self._comm.Gatherv(self._message, self._receive)
            if self._comm.rank == 0:
                planes[name] = self._fluctuation(has_twin)
                if is_row:
                    self._rows[name][row] = self._profile()
        if planes and self.subject == SIGNAL:
            planes[SIGNAL] = np.sum([factor * planes[name] for name, factor in self._signal.items()], 0)
        return planes

    def _fluctuation(self, has_reference: bool) -> Array:
        """δc⊥, shaped (nz, nx), about the reference if there was one. Its mean is removed."""
        sums = self._column_sums
        if self._comm.size > 1:
            sums = self._messages.take(self._sums_at)
            if not has_reference:
                sums += (self._messages.take(self._columns_at) - self._column).sum(axis=1).take(self._owner)
        return (sums - sums.sum() / sums.size) / self._cells[1]

    def _profile(self) -> Array:
        nx, ny, nz = self._cells
        offsets = self._areas[:, None] * (self._messages.take(self._columns_at) - self._column)
        return self._column + (offsets + self._messages.take(self._columns_at + ny)).sum(axis=0) / (nx * nz)

    @staticmethod
    def datasets(pool: Pool) -> Arrays:
        case, y = pool.case, heights(pool.case)
        datasets = {f"profile/{name}": pool.series(_profile_name(name), y.shape)[0] for name in pool.scalars}
        datasets["profile/y"] = y
        if pool.tallies:
            plane, main = pool.tallies[0].first["picture"], case.averagings[0]
            last_sample = main.steps(samples - 1) if (samples := main.count(pool.tallies[0].step)) else 0
            datasets["picture/time"] = np.array(max(pool.steps[-1], last_sample) * case.time.step)
            datasets["picture/fluctuation"] = plane if case.grid.dim == 3 else plane[0]
            for axis in range(0, case.grid.dim, 2):
                datasets[f"picture/{'xyz'[axis]}"] = cell_centres(case, axis)
        return datasets


def _profile_name(scalar: str) -> str:
    """The name in checkpoints and tallies. The file format has plain "profile" for the concentration."""
    return "profile" if scalar == "concentration" else f"profiles/{scalar}"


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
