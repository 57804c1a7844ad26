"""The force of the stochastic stress, drawn mode by mode as the right sides of the two potentials.

Its covariance is 2k_B/ΔtΔV times the viscous operator with ηT in place of η. That stays true for each mode of
each potential, so a Cholesky factor of the mode's bands turns white noise into it.
"""

import math

import numpy as np

from fhdpetsc.compiled import Array, aligned_zeros
from fhdpetsc.grid import Grid
from fhdpetsc.grid.fourier.transform import LateralTransform, Tile
from fhdpetsc.linalg.fourier.modal import profile_of, sound_k_squared
from fhdpetsc.linalg.fourier.potentials import operators_of, viscosity_on_faces
from fhdpetsc.linalg.fourier.sweeps import colour_banded, colour_by_symbol, solve_coloured
from fhdpetsc.noise.streams import Draw, Stream
from fhdpetsc.profiling import phase

_NOISE, _SWEEPS = phase("Noise"), phase("Sweeps")


class RandomForce:
    """`strength` is 2k_B/ΔtΔV. The force is `weight` times that of `step`."""

    def __init__(self, grid: Grid, transform: LateralTransform, stream: Stream, strength: float) -> None:
        self._grid, self._transform, self._stream, self._strength = grid, transform, stream, strength
        self._tiles, self._work = transform.tiles, aligned_zeros((grid.cells[1], 32))
        self.step, self.weight = 0, 1.0
        self._lanes = [(sound_k_squared(tile.k_squared, grid), self._sizes(tile)) for tile in self._tiles]
        # A draw gives four normals, which go to four rows.
        rows = 4 * math.ceil(grid.cells[1] / 4)
        memory = aligned_zeros([rows * max((tile.k_squared.size for tile in self._tiles), default=0)])
        self._white = [memory[: rows * tile.k_squared.size].reshape(rows, -1) for tile in self._tiles]
        # A site numbers the real or the imaginary part of a mode among all ranks' modes.
        firsts = [2 * (tile.kx.start * grid.cells[2] + tile.kz.start) for tile in self._tiles]
        self._sites = [
            first + np.arange(white.shape[1]) for first, white in zip(firsts, self._white, strict=True)
        ]
        self._faces = np.arange(max(grid.cells[1] + 1, 8))

    def _sizes(self, tile: Tile) -> Array:
        """What multiplies a normal in each lane, in the unnormalised transform."""
        nx, ny, nz = self._grid.cells
        variances = 0.5 * self._strength * nx * nz * (1 if self._grid.walls[1] else ny) * tile.k_squared
        # On these lines a mode's conjugate is drawn apart from it. The inverse FFT along x keeps only the
        # real part, which averages the two, and so halves their variance.
        holds_conjugates = (2 * np.r_[tile.kx] % nx == 0).repeat(2 * tile.modes.shape[-1])
        variances[np.flatnonzero(holds_conjugates)] *= 2
        return np.sqrt(variances)

    def set_coefficients(self, eta: float | Array, temperature: float | Array) -> None:
        """η must be uniform, and T must depend on y alone."""
        product = profile_of(self._grid, eta) * profile_of(self._grid, temperature)
        self.uniform_temperature = None if isinstance(temperature, np.ndarray) else temperature
        self._on_faces = viscosity_on_faces(self._grid, product)
        self._operators = operators_of(self._grid, 0.0, product, self._on_faces)
        if self._grid.walls[1]:
            _, constant, lateral, above = self._operators[1]
            self._operators[1] = np.array([constant, lateral, 0 * above, above, 0 * above, 0 * above])

    def add(self, slot: int, number: int, adds: bool) -> None:
        """A `Source` for ψ, in slot 0, and for φ."""
        with _NOISE:
            tile, white, (k_squared, size) = self._tiles[number], self._white[number], self._lanes[number]
            self._stream.fill_modes(white, self.step, Draw.POLOIDAL + slot, self._sites[number])
            arguments = tile.rows, adds, white, k_squared, self.weight * size, self._operators[slot]
            if self._grid.walls[1]:
                colour_banded(*arguments, 1 - slot)  # ψ has no unknown on the wall
            else:
                colour_by_symbol(*arguments)

    def solve_steady(self, slot: int, temperature: float) -> None:
        """A modal solve with no inertia and no other force, whose bands are the covariance's over T."""
        scale = self.weight * temperature / (self._grid.cells[0] * self._grid.cells[2])
        for number in self._transform.visit(slot, blank=[slot]):
            rows, white = self._tiles[number].rows, self._white[number]
            k_squared, size = self._lanes[number]
            with _NOISE:
                self._stream.fill_modes(white, self.step, Draw.POLOIDAL + slot, self._sites[number])
            with _SWEEPS:
                size = scale * size / k_squared
                solve_coloured(rows, white, k_squared, size, self._operators[slot], 1 - slot, self._work)

    def lateral_mean(self) -> Array:
        """The mode k = 0: the divergence of the mean shear stress on each y face."""
        grid, white = self._grid, np.empty((4, self._faces.size))
        self._stream.fill_modes(white, self.step, Draw.MEAN_FLOW, self._faces)
        white = white[: grid.dim, : grid.cells[1] + 1]
        if not grid.walls[1]:
            white[:, -1] = white[:, 0]
        size = np.sqrt(self._strength / (grid.cells[0] * grid.cells[2]) * self._on_faces)
        force = np.diff(size * white) * (self.weight / grid.spacing[1])
        force[1] = 0.0
        return force
