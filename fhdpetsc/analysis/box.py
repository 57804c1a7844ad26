"""The wavevectors of a periodic box, and the spherical shells that structure factors are averaged over."""

from collections.abc import Iterable, Iterator

import numpy as np

from fhdpetsc.analysis.shells import half_spectrum_weights, modified_wavenumber, shell_number
from fhdpetsc.case import Case
from fhdpetsc.case.schema.fields import fields_of

_MOST_SHELLS = 256


def field_names(case: Case, scalars: Iterable[str] = ()) -> tuple[str, ...]:
    """The fields whose structure factors the case asks for, in the order in which they are summed."""
    names = sorted({*scalars, *(field.name for field in fields_of(case))})
    velocity = [f"velocity_{axis}" for axis in "xyz"[: case.grid.dim]]
    return (*names, *velocity) if case.analysis.structure_factors else ()


class BoxShells:
    """Every wavevector but k = 0 is in one shell. `k` is each shell's mean |k|, and `count` its modes.

    `axes` holds kx, ky and kz in the order of `numpy.fft.rfftn` on [z, y, x] arrays, so kx ≥ 0.
    """

    def __init__(self, case: Case) -> None:
        cells, size = (*case.grid.cells, 1)[:3], (*case.grid.size, 1.0)[:3]
        frequencies = (np.fft.rfftfreq, np.fft.fftfreq, np.fft.fftfreq)
        self.axes = [
            2 * np.pi * of(n, length / n) for of, n, length in zip(frequencies, cells, size, strict=True)
        ]
        self.x_weights = half_spectrum_weights(cells[0])
        longest = max((length for n, length in zip(cells, size, strict=True) if n > 1), default=1.0)
        corner = float(np.linalg.norm([np.abs(k).max() for k in self.axes]))
        self._width = max(2 * np.pi / longest, corner / _MOST_SHELLS)

        count, total = np.zeros((2, _MOST_SHELLS + 1))
        all_x = np.arange(self.axes[0].size)
        for z in range(cells[2]):
            k = self._magnitudes(np.array([z]), all_x)
            number, weights = self._numbers(k).ravel(), np.broadcast_to(self.x_weights, k.shape).ravel()
            count += np.bincount(number, weights, count.size)
            total += np.bincount(number, weights * k.ravel(), count.size)
        occupied = 1 + np.flatnonzero(count[1:])
        self.count = count[occupied].astype(np.int64)
        self.k = total[occupied] / count[occupied]
        self._index = np.full(count.size, occupied.size)
        self._index[occupied] = np.arange(occupied.size)

    def __len__(self) -> int:
        return self.k.size

    def index(self, z: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The shell of each mode with these z and x indices, as (z, ny, x). For k = 0 it is `len(self)`."""
        return self._index[self._numbers(self._magnitudes(z, x))]

    def transverse_shares(self, spacing: tuple[float, ...]) -> np.ndarray:
        """For each axis, the shell means of 1 − k̃ₐ²/k̃²: that velocity's S at equilibrium, over k_BT/ρ."""
        shares = np.zeros((len(spacing), len(self)))
        for shell, weight, _, along in self.planes(spacing):
            for share, part in zip(shares, along, strict=True):
                share += np.bincount(shell, weight * (1 - part), share.size)
        return shares

    def planes(self, spacing: tuple[float, ...]) -> Iterator[tuple[np.ndarray, ...]]:
        """For the stored modes of each kz: their shell, their share of its mean, k̃, and k̃ₐ²/k̃² by axis."""
        kx, ky, kz = (
            modified_wavenumber(k, h) ** 2 for k, h in zip(self.axes, (*spacing, 1.0), strict=False)
        )
        for z in range(kz.size):
            shell = self.index(np.array([z]), np.arange(kx.size))[0]
            y, x = np.nonzero(shell < len(self))
            squares = np.array([kx[x], ky[y], np.full(x.size, kz[z])])[: len(spacing)]
            total = squares.sum(axis=0)
            yield shell[y, x], self.x_weights[x] / self.count[shell[y, x]], np.sqrt(total), squares / total

    def _magnitudes(self, z: np.ndarray, x: np.ndarray) -> np.ndarray:
        kx, ky, kz = self.axes
        return np.sqrt(kz[z, None, None] ** 2 + ky[:, None] ** 2 + kx[x] ** 2)

    def _numbers(self, k: np.ndarray) -> np.ndarray:
        return np.maximum(shell_number(k, self._width), k > 0)
