"""How far a correct run may depart from linear theory: through nonlinear terms, and through round-off."""

import numpy as np

from fhdpetsc.theory.expectation import Expectation

# Linear theory is not used once the fluctuations' squared gradient reaches this share of the mean's.
_WEAK = 0.02
_LEAST_ALLOWANCE, _MOST_ALLOWANCE = 1e-3, 0.02


class Validity:
    """`linear` marks the records at which the fluctuations are still weak.

    `allowance` is the relative error in S that is put down to nonlinear terms, and `profile_margin` the miss
    allowed in the mean profile. Below `least_tested`, S may feel round-off or the solver's tolerance, but
    those alone cannot make it pass `most_spurious`.
    """

    def __init__(self, expected: Expectation) -> None:
        self._expected = expected
        case, profiles = expected.case, expected.profiles
        material = expected.history.layer.material
        self._strength = case.noise.amplitude**2 / case.grid.volume
        self._theta = float(material.equilibrium_spectrum(profiles).max())

        roughness = np.maximum.accumulate(self._roughness())
        self.linear = roughness <= _WEAK
        self.enhancement = self._enhancement()
        nonlinearity = max(self.enhancement, roughness[self.linear].max(initial=0))
        self.allowance = min(_LEAST_ALLOWANCE + 4 * nonlinearity, _MOST_ALLOWANCE)

        extent, size = np.ptp(profiles), np.abs(profiles).max()
        tolerance = 0.0 if case.solver_path == "fourier" else case.solver.tolerance
        # Round-off adds up as a random walk. The solver's tolerance is relative to the changes in c.
        blur = (
            1e-16 * size * np.sqrt(1 + expected.steps[-1]) + 0.01 * tolerance * np.ptp(profiles, axis=0).max()
        )
        scaling = case.noise.amplitude**2 or 1.0
        self.least_tested = 1e6 * case.grid.cell_volume * blur**2 / scaling
        self.most_spurious = 100 * (
            self.least_tested + case.grid.volume * (tolerance * extent) ** 2 / scaling
        )
        # The lateral mean has the equilibrium fluctuations of a slab one cell thick.
        thermal = np.sqrt(self._strength * self._theta * case.grid.cells[1] / expected.realizations.min())
        self.profile_margin = (1e-5 + 1e3 * tolerance + 20 * nonlinearity) * extent + 8 * thermal + 1e3 * blur

    def _roughness(self) -> np.ndarray:
        """The squared gradient of c⊥ beyond equilibrium, over that of the mean and of equilibrium."""
        expected = self._expected
        column, shells = expected.history.layer.column, expected.shells
        steepness = self._strength * shells.count * shells.k_modified**2
        excess = np.maximum(expected.transient.mean - self._theta, 0) @ steepness
        background = np.array([np.mean(column.slope(profile) ** 2) for profile in expected.profiles])
        with np.errstate(all="ignore"):
            roughness = excess / (background + self._theta * steepness.sum())
        return np.where(excess == 0, 0, np.nan_to_num(roughness, nan=np.inf))

    def _enhancement(self) -> float:
        """Roughly, and from above, the share by which the fluctuating velocity raises the diffusivity."""
        expected = self._expected
        layer, shells = expected.history.layer, expected.shells
        material, k = layer.material, shells.k_modified
        # Σ 1/q̃² over the wavevectors of the grid, with the sum along y done as an integral.
        mobility = shells.count @ (material.height / (2 * k * np.hypot(1, k * layer.column.spacing / 2)))
        friction = (material.viscosity(expected.profiles) * material.diffusivity(expected.profiles)).min()
        energy = max(
            material.thermal_energy(layer.column.y, step * layer.dt).max() for step in expected.steps
        )
        return float(self._strength * energy * mobility / friction)
