"""The FFTs of one rank along x and along z. They are unnormalised, and a rerun gives the same bits."""

import numpy as np
from ducc0 import fft

from fhdpetsc.compiled import Array, ComplexArray, aligned_zeros
from fhdpetsc.grid.fourier import butterflies


def _plan(length: int) -> tuple[np.ndarray, ...] | None:
    """The radices, the row in which each mode ends, the twiddle factors, and room to work. None if unfit."""
    radices, rest = [], length
    for radix in (5, 3, 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest > 1 or length < 4:
        return None
    places = np.append(np.arange(length).reshape(radices).T, 0)  # The last is for the mode −0.
    angles = 2 * np.pi * np.arange(length) / length
    twiddles = np.stack([np.cos(angles), np.sin(angles), -np.sin(angles)], axis=1)
    return np.array(radices), places, twiddles, aligned_zeros((length, 8))


def _have_no_gaps(one: np.ndarray, other: np.ndarray) -> bool:
    """Along their last axes, from which the butterflies load whole vectors."""
    return one.strides[2] == one.itemsize and other.strides[2] == other.itemsize


class LineTransforms:
    """Our butterflies where they apply, and ducc0 for other lengths, for few rows and for strided arrays."""

    def __init__(self, nx: int, nz: int) -> None:
        self._nx, self._along_x, self._along_z = nx, _plan(nx), _plan(nz)

    def forward_x(self, lines: Array, modes: ComplexArray) -> None:
        """From [z, y, x] to [kx, z, y]."""
        if self._along_x and lines.shape[1] >= 8 and _have_no_gaps(lines, modes):
            butterflies.forward_x(lines, modes, *self._along_x)
        elif lines.size:
            fft.r2c(lines, axes=(2,), out=modes.transpose(1, 2, 0))

    def backward_x(self, modes: ComplexArray, lines: Array) -> None:
        if self._along_x and lines.shape[1] >= 8 and _have_no_gaps(lines, modes):
            butterflies.backward_x(modes, lines, *self._along_x)
        elif lines.size:
            fft.c2r(modes.transpose(1, 2, 0), axes=(2,), lastsize=self._nx, forward=False, out=lines)

    def forward_z(self, modes: ComplexArray, tile: ComplexArray) -> None:
        """From [kx, z, y] to [y, kx, kz]."""
        if self._along_z and len(tile) >= 4 and _have_no_gaps(tile, modes):
            butterflies.forward_z(modes, tile, *self._along_z)
        else:
            fft.c2c(modes.transpose(2, 0, 1), axes=(2,), out=tile)

    def backward_z(self, tile: ComplexArray, modes: ComplexArray) -> None:
        if self._along_z and len(tile) >= 4 and _have_no_gaps(tile, modes):
            butterflies.backward_z(tile, modes, *self._along_z)
        else:
            fft.c2c(tile, axes=(2,), forward=False, out=modes.transpose(2, 0, 1))
