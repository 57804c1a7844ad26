"""Structure factors of each scalar and velocity component, summed on the ranks where the FFT leaves them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from ducc0 import fft

from fhdpetsc.analysis.box import BoxShells, field_names
from fhdpetsc.analysis.record import Moment, Observable, Pool, RealizationRecord
from fhdpetsc.analysis.tally import Arrays, Plane, prefixed
from fhdpetsc.compiled import In1, In2, Integers2, Out1, Out2, kernel

# The longest waves are the slow ones, so only their amplitudes are followed for the error bars.
_MOST_PROBED_MODES = 200

# The z and the x indices of a rank's piece of a [z, y, x] array.
_Piece = tuple[np.ndarray, np.ndarray]


class StructureFactors(Observable):
    is_collective = True

    def __init__(self, record: RealizationRecord) -> None:
        from fhdpetsc.grid.fourier.transform import LateralTransform

        record.grid_sums.append(self)
        case, grid = record.case, record.grid
        self._grid, self._scalars, self.names = grid, record.scalars, field_names(case, record.scalars)
        self._transform = LateralTransform(grid, slots=1, whole_slabs=True)
        kx = [index for tile in self._transform.tiles for index in range(tile.kx.start, tile.kx.stop)]
        self._spectral = self._kz, self._kx = np.arange(grid.cells[2]), np.array(kx, int)
        self._modes = np.zeros((self._kz.size, grid.cells[1], self._kx.size), complex)
        self._owned = grid.start[2] + np.arange(grid.count[2]), grid.start[0] + np.arange(grid.count[0])
        self._block = np.zeros(grid.shape)
        self._scale = math.sqrt(case.grid.volume) / math.prod(grid.cells) / (case.noise.amplitude or 1.0)
        box = BoxShells(case)
        self._count = box.count
        self._shell = box.index(self._kz, self._kx).reshape(self._kz.size * grid.cells[1], self._kx.size)
        self._x_weights = box.x_weights[self._kx]
        self._current, self._finished = np.zeros((2, len(self.names), *self._modes.shape))

        probe_shell, probe_weight = self._choose_probes(box)
        self._message = np.zeros((len(self.names), 2 * probe_shell.size + len(box) + 1))
        self._probe_parts, self._shell_sums = np.hsplit(self._message, [2 * probe_shell.size])
        if grid.comm.rank == 0:
            shells = (probe_shell + len(box) * np.arange(len(self.names))[:, None]).ravel()
            shares = np.tile(probe_weight / box.count[probe_shell], len(self.names))
            self._shell_average = record.average("box", len(self.names) * len(box), shells, shares)

    def _choose_probes(self, box: BoxShells) -> tuple[np.ndarray, np.ndarray]:
        """Number the modes of the first shells in an order that does not depend on the ranks."""
        probed = np.searchsorted(np.cumsum(box.count), _MOST_PROBED_MODES, side="right")
        self._probes = np.flatnonzero(self._shell < probed)
        z, y, x = np.unravel_index(self._probes, self._modes.shape)
        nx, ny, _ = self._grid.cells
        labels = (z * ny + y) * nx + self._kx[x]
        everyone = np.hstack(self._grid.comm.allgather(np.stack([labels, self._shell.take(self._probes)])))
        all_labels, shells = everyone[:, np.argsort(everyone[0])]
        self._probe_places = np.searchsorted(all_labels, labels)
        return shells, box.x_weights[all_labels % nx]

    def finish(self) -> None:
        self._finished += self._current
        self._current.fill(0)

    def _blocks(self, state: Any) -> list[np.ndarray]:
        fields = [*(state.scalars[name] for name in self._scalars), *state.velocity_at_step]
        return [field[self._grid.interior] for field in fields]

    def _transformed(self, block: np.ndarray) -> np.ndarray:
        """This rank's modes along all three axes, as [kz, ky, kx]."""
        self._transform.put(0, block)
        for number in self._transform.visit(0, backward=False):
            tile, first = self._transform.tiles[number], self._kx[0]
            own = self._modes[..., tile.kx.start - first : tile.kx.stop - first]
            fft.c2c(tile.modes[0], axes=(0,), out=own.transpose(1, 2, 0))
        return self._modes

    def observe(self, moment: Moment) -> None:
        if not moment.is_sample:
            return
        grid, blocks, twin = self._grid, self._blocks(moment.state), moment.reference
        # With no twin, any value near the mean will do if all ranks take the same: it changes only k = 0.
        subtracted = self._blocks(twin) if twin else grid.comm.bcast([block[0, 0, 0] for block in blocks])
        self._message.fill(0)
        for field, block in enumerate(blocks):
            modes = self._transformed(np.subtract(block, subtracted[field], out=self._block))
            if modes.size:
                parts = modes.view(float).reshape(len(self._shell), -1)
                sums = self._current[field].reshape(self._shell.shape)
                _add_power(parts, self._scale, self._shell, self._x_weights, sums, self._shell_sums[field])
                self._probe_parts[field].view(complex)[self._probe_places] = self._scale * modes.take(
                    self._probes
                )
        grid.comm.Reduce(self._message.copy(), self._message)
        if grid.comm.rank == 0:
            power = self._shell_sums[:, :-1] / self._count
            self._shell_average.add(power.ravel(), self._probe_parts.ravel().view(complex))

    def fields(self) -> Arrays:
        """The current sums as owned blocks, with kx in place of x, so that they are stored like any field."""
        blocks = np.zeros((len(self.names), *self._grid.shape))
        _move(self._grid.comm, self._current, self._spectral, blocks, self._owned)
        return dict(zip(self.names, blocks, strict=True))

    def restore(self, fields: Mapping[str, np.ndarray]) -> None:
        blocks = np.stack([fields[name] for name in self.names])
        _move(self._grid.comm, blocks, self._owned, self._current, self._spectral)

    def planes(self, world: Any, samples: int) -> Iterator[Plane]:
        """Yield the averages on world's rank 0, a piece at a time: a plane in 3D, a row in 2D."""
        nx, ny, nz = self._grid.cells
        for field, name in enumerate(self.names):
            for z in range(nz):
                plane = np.zeros((ny, nx // 2 + 1))
                plane[:, self._kx] = self._current[field, z] + self._finished[field, z]
                world.Reduce(plane.copy(), plane)
                if world.rank == 0:
                    plane /= samples or np.nan
                    shape = (nz, *plane.shape)[-self._grid.dim :]
                    for index, piece in [(z, plane)] if self._grid.dim == 3 else enumerate(plane):
                        yield f"structure_factor/{name}", shape, index, piece

    @staticmethod
    def datasets(pool: Pool) -> Arrays:
        box, names = BoxShells(pool.case), field_names(pool.case, pool.scalars)
        datasets = {f"k{axis}": k for axis, k in zip("xyz"[: pool.case.grid.dim], box.axes, strict=False)}
        datasets |= {"shells/k": box.k, "shells/count": box.count}
        values, errors = np.reshape(
            pool.power("box", np.tile(box.count, len(names))), (2, len(names), len(box))
        )
        for name, value, error in zip(names, values, errors, strict=True):
            datasets |= {f"shells/{name}": value, f"shells/{name}_error": error}
        return prefixed("structure_factor", datasets)


def _move(comm: Any, source: np.ndarray, held: _Piece, target: np.ndarray, wanted: _Piece) -> None:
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
