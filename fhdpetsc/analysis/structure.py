"""Structure factors of c and of each velocity component, summed on the ranks where the FFT leaves them."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from ducc0 import fft
from mpi4py import MPI

from fhdpetsc.analysis.averages import PowerAverage
from fhdpetsc.analysis.box import BoxShells, field_names
from fhdpetsc.analysis.tally import Arrays
from fhdpetsc.case import Case
from fhdpetsc.compiled import Array, In1, In2, Integers2, Out1, Out2, kernel
from fhdpetsc.grid import Grid
from fhdpetsc.grid.transform import LateralTransform

# The longest waves are the slow ones, so only their amplitudes are followed for the error bars.
_MOST_PROBED_MODES = 200

# The z and the x indices of a rank's piece of a [z, y, x] array.
_Piece = tuple[np.ndarray, np.ndarray]


class StructureFactors:
    """`shell_average` is on the grid's rank 0 only. All methods but `begin` and `finish` are collective."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, self._names = grid, field_names(case)
        self._transform = transform = LateralTransform(grid)
        self._block = np.zeros(grid.shape)
        self._scale = math.sqrt(case.grid.volume) / math.prod(grid.cells) / (case.noise.amplitude or 1.0)
        box = BoxShells(case)
        self._count = box.count
        self._shell = box.index(transform.kz, transform.kx).reshape(
            transform.kz.size * grid.cells[1], transform.kx.size
        )
        self._x_weights = box.x_weights[transform.kx]
        self._current, self._finished = np.zeros((2, len(self._names), *transform.modes.shape))

        probe_shell, probe_weight = self._choose_probes(box)
        self._message = np.zeros((len(self._names), 2 * probe_shell.size + len(box) + 1))
        self._probe_parts, self._shell_sums = np.hsplit(self._message, [2 * probe_shell.size])
        self.shell_average = None
        if grid.comm.rank == 0:
            shells = (probe_shell + len(box) * np.arange(len(self._names))[:, None]).ravel()
            shares = np.tile(probe_weight / box.count[probe_shell], len(self._names))
            self.shell_average = PowerAverage(len(self._names) * len(box), shells, shares)

    def _choose_probes(self, box: BoxShells) -> tuple[np.ndarray, np.ndarray]:
        """Number the modes of the first shells in an order that does not depend on the ranks."""
        probed = np.searchsorted(np.cumsum(box.count), _MOST_PROBED_MODES, side="right")
        self._probes = np.flatnonzero(self._shell < probed)
        z, y, x = np.unravel_index(self._probes, self._transform.modes.shape)
        nx, ny, _ = self._grid.cells
        labels = (self._transform.kz[z] * ny + y) * nx + self._transform.kx[x]
        everyone = np.hstack(self._grid.comm.allgather(np.stack([labels, self._shell.take(self._probes)])))
        all_labels, shells = everyone[:, np.argsort(everyone[0])]
        self._probe_places = np.searchsorted(all_labels, labels)
        return shells, box.x_weights[all_labels % nx]

    def begin(self) -> None:
        self._current.fill(0)

    def finish(self) -> None:
        self._finished += self._current
        self.begin()

    def add(self, fields: list[Array], references: list[Array] | None) -> None:
        """Take one sample of the padded c and velocity components."""
        grid = self._grid
        blocks = [field[grid.interior] for field in fields]
        if references is None:
            # Any value near the mean will do, if all ranks take the same: it changes only k = 0.
            subtracted = grid.comm.bcast([block[0, 0, 0] for block in blocks])
        else:
            subtracted = [reference[grid.interior] for reference in references]
        self._message.fill(0)
        for field, block in enumerate(blocks):
            modes = self._transform.forward(np.subtract(block, subtracted[field], out=self._block))
            if modes.size:
                fft.c2c(modes, axes=(1,), out=modes)
                parts = modes.view(float).reshape(len(self._shell), -1)
                sums = self._current[field].reshape(self._shell.shape)
                _add_power(parts, self._scale, self._shell, self._x_weights, sums, self._shell_sums[field])
                self._probe_parts[field].view(complex)[self._probe_places] = self._scale * modes.take(
                    self._probes
                )
        _sum_to_first(grid.comm, self._message)
        if self.shell_average is not None:
            power = self._shell_sums[:, :-1] / self._count
            self.shell_average.add(power.ravel(), self._probe_parts.ravel().view(complex))

    def fields(self) -> Arrays:
        """The current sums as owned blocks, with kx in place of x, so that they are stored like any field."""
        blocks = np.zeros((len(self._names), *self._grid.shape))
        _move(self._grid.comm, self._current, self._spectral_piece(), blocks, self._owned_piece())
        return dict(zip(self._names, blocks, strict=True))

    def restore(self, fields: Mapping[str, np.ndarray]) -> None:
        blocks = np.stack([fields[name] for name in self._names])
        _move(self._grid.comm, blocks, self._owned_piece(), self._current, self._spectral_piece())

    def planes(self, world: MPI.Comm, samples: int) -> Iterator[tuple[str, tuple[int, ...], int, np.ndarray]]:
        """Yield the averages on world's rank 0, a piece at a time: a plane in 3D, a row in 2D."""
        nx, ny, nz = self._grid.cells
        place = {z: index for index, z in enumerate(self._transform.kz)}
        for field, name in enumerate(self._names):
            for z in range(nz):
                plane = np.zeros((ny, nx // 2 + 1))
                if z in place:
                    plane[:, self._transform.kx] = (
                        self._current[field, place[z]] + self._finished[field, place[z]]
                    )
                _sum_to_first(world, plane)
                if world.rank == 0:
                    plane /= samples or np.nan
                    if self._grid.dim == 3:
                        yield f"structure_factor/{name}", (nz, *plane.shape), z, plane
                    else:
                        yield from (
                            (f"structure_factor/{name}", plane.shape, *row) for row in enumerate(plane)
                        )

    def _spectral_piece(self) -> _Piece:
        return self._transform.kz, self._transform.kx

    def _owned_piece(self) -> _Piece:
        start, count = self._grid.start, self._grid.count
        return start[2] + np.arange(count[2]), start[0] + np.arange(count[0])


def _sum_to_first(comm: MPI.Comm, values: np.ndarray) -> None:
    if comm.rank == 0:
        comm.Reduce(MPI.IN_PLACE, values)
    else:
        comm.Reduce(values, None)


def _move(comm: MPI.Comm, source: np.ndarray, held: _Piece, target: np.ndarray, wanted: _Piece) -> None:
    """Copy a stack of distributed arrays into another distribution, wherever both have the index."""

    def overlap(own: _Piece, other: _Piece) -> tuple[np.ndarray, ...]:
        z, x = (np.flatnonzero(np.isin(*pair)) for pair in zip(own, other, strict=True))
        return np.ix_(z, np.arange(source.shape[2]), x)

    all_held, all_wanted = zip(*comm.allgather((held, wanted)), strict=True)
    for from_field, to_field in zip(source, target, strict=True):
        received = comm.alltoall([from_field[overlap(held, other)] for other in all_wanted])
        for other, values in zip(all_held, received, strict=True):
            to_field[overlap(wanted, other)] = values


@kernel
def _add_power(
    parts: In2, scale: float, shell: Integers2, x_weights: In1, sums: Out2, shell_sums: Out1
) -> None:
    """The last entry of `shell_sums` stands for k = 0, which is left out."""
    for row in range(sums.shape[0]):
        for i in range(sums.shape[1]):
            if shell[row, i] < shell_sums.size - 1:
                power = (scale * parts[row, 2 * i]) ** 2 + (scale * parts[row, 2 * i + 1]) ** 2
                sums[row, i] += power
                shell_sums[shell[row, i]] += x_weights[i] * power
