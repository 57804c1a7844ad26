"""Fourier modes of c⊥, the shells that they are averaged over, and when a run is observed."""

import math

import numpy as np
from ducc0 import fft

from fhdpetsc.case import Case

# Modes that sit exactly on a shell's edge must not fall to either side by round-off.
_EDGE = 1e-9


def modified_wavenumber(k: np.ndarray, spacing: float) -> np.ndarray:
    return 2 / spacing * np.sin(k * spacing / 2)


def shell_number(k: np.ndarray, width: float) -> np.ndarray:
    """The n with n − ½ ≤ k/width < n + ½."""
    return np.floor(k / width + 0.5 + _EDGE).astype(np.int64)


def half_spectrum_weights(cells: int) -> np.ndarray:
    """How many modes of the full spectrum each entry of a real FFT stands for."""
    index = np.arange(cells // 2 + 1)
    return np.where((index == 0) | (2 * index == cells), 1.0, 2.0)


class Shells:
    """The lateral modes of a case, sorted by shell. Index 0 is shell 1.

    One entry a shell: `k`, `k_modified`, and `count`, its modes in the full plane. That is also its number
    of independent real amplitudes, as a conjugate pair has two and a self-conjugate or cosine mode has one.
    One entry a stored mode: `mode_shell`, `mode_kx`, `mode_kz`, `mode_k_modified`, and `mode_weight`, its
    share of its shell's mean. Shell i holds the modes `starts[i]:starts[i + 1]`.
    """

    def __init__(self, case: Case) -> None:
        grid = case.grid
        # The axes of c⊥ are [z, x]. One that is a single cell thick has no waves.
        cells = (grid.cells[2] if grid.dim == 3 else 1, grid.cells[0])
        sizes = (grid.size[2] if grid.dim == 3 else 1.0, grid.size[0])
        resolved = [axis for axis in (0, 1) if cells[axis] > 1]
        self._walled = [axis for axis in resolved if case.boundary.walls((2, 0)[axis]) is not None]
        self._periodic = [axis for axis in resolved if axis not in self._walled]
        self.k = grid.shell_width * np.arange(1, grid.shell_count + 1)

        (kz, z_weights), (kx, x_weights) = (
            self._axis_modes(axis, cells[axis], sizes[axis]) for axis in (0, 1)
        )
        shell = shell_number(np.hypot(kz[:, None], kx), grid.shell_width).ravel() - 1
        kept = np.flatnonzero((shell >= 0) & (shell < len(self)))
        self._index = kept[np.argsort(shell[kept], kind="stable")]
        row, column = np.divmod(self._index, kx.size)
        weights = z_weights[row] * x_weights[column]

        self.mode_shell = shell[self._index]
        self.starts = np.searchsorted(self.mode_shell, np.arange(len(self) + 1))
        self.count = np.bincount(self.mode_shell, weights, len(self)).astype(np.int64)
        self.mode_weight = weights / self.count[self.mode_shell]
        self.mode_kx, self.mode_kz = kx[column], kz[row]
        self.mode_k_modified = np.hypot(
            modified_wavenumber(self.mode_kx, sizes[1] / cells[1]),
            modified_wavenumber(self.mode_kz, sizes[0] / cells[0]),
        )
        self.k_modified = self.average(self.mode_k_modified)
        # The cosine transform is orthonormal and the FFT is not.
        unitary = math.prod(cells) * math.prod(cells[axis] for axis in self._periodic)
        self._scale = np.sqrt(self.mode_weight * grid.volume / unitary)

    def __len__(self) -> int:
        return self.k.size

    def average(self, values: np.ndarray) -> np.ndarray:
        """Shell means of values whose last axis runs over the stored modes."""
        return np.add.reduceat(values * self.mode_weight, self.starts[:-1], axis=-1)

    def amplitudes(self, plane: np.ndarray) -> np.ndarray:
        """The stored modes of a (nz, nx) plane, scaled so that a shell's squared moduli add up to its S."""
        if self._walled:
            plane = fft.dct(plane, type=2, axes=self._walled, inorm=1)
        if self._periodic:
            plane = fft.r2c(plane, axes=self._periodic)
        return (plane.take(self._index) * self._scale).astype(complex, copy=False)

    def power(self, amplitudes: np.ndarray) -> np.ndarray:
        """Each shell's S, from what `amplitudes` gave."""
        return np.add.reduceat(np.square(amplitudes.view(float)), 2 * self.starts[:-1])

    def _axis_modes(self, axis: int, cells: int, size: float) -> tuple[np.ndarray, np.ndarray]:
        if axis in self._walled:
            return np.pi / size * np.arange(cells), np.ones(cells)
        if self._periodic and axis == self._periodic[-1]:
            return 2 * np.pi / size * np.arange(cells // 2 + 1), half_spectrum_weights(cells)
        return 2 * np.pi * np.fft.fftfreq(cells, size / cells), np.ones(cells)


def record_steps(case: Case) -> np.ndarray:
    """The steps that are rows of the time series: every `record_interval`, the first and the last."""
    return np.append(np.arange(0, case.time.steps, case.record_interval), case.time.steps)


def lag_times(case: Case) -> np.ndarray:
    """The lags of S(k, t): 0, sample_every·Δt, ... up to `max_lag`. Empty if no modes are asked for."""
    return case.analysis.sample_every * case.time.step * np.arange(case.lag_count)


def window_edges(case: Case) -> dict[str, np.ndarray]:
    """The datasets windows/N/start and windows/N/end."""
    return {
        averaging.prefix + name: np.array(time)
        for averaging, times in zip(case.averagings[1:], case.analysis.windows, strict=True)
        for name, time in zip(("start", "end"), times, strict=True)
    }


def cell_centres(case: Case, axis: int) -> np.ndarray:
    return (np.arange(case.grid.cells[axis]) + 0.5) * case.grid.spacing[axis]


def heights(case: Case) -> np.ndarray:
    """The y of each entry of a profile."""
    return cell_centres(case, 1)
