"""How far a correct run may depart from linear theory, and whether a run has blown up."""

import numpy as np

from fhdpetsc.analysis.shells import Shells
from fhdpetsc.case import Formula
from fhdpetsc.case.advice.reach import reach
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.io.results import Results
from fhdpetsc.theory.judging.expectation import Expectation
from fhdpetsc.theory.material import filled

# Linear theory is not used once the fluctuations' squared gradient reaches this share of the mean's.
_WEAK = 0.02
# A wave adds at most this × its roughness × its own S to its harmonic, as measured in rayleigh-taylor.
_HARMONIC = 0.2
_LEAST_ALLOWANCE, _MOST_ALLOWANCE = 1e-3, 0.02


class Validity:
    """`linear` marks the records at which the fluctuations are still weak.

    `allowance` is the relative error in S that is put down to nonlinear terms, and `profile_margin` the miss
    allowed in the mean profile. Below `least_tested`, S may feel round-off or the solver's tolerance, but
    those alone cannot make it pass `most_spurious`. `is_strong` says that the nonlinear terms may exceed the
    allowance, through `enhancement` or through the coefficients' `variation`.
    """

    def __init__(self, results: Results, expected: Expectation) -> None:
        self._expected = expected
        case, profiles = expected.case, expected.profiles
        material, y = expected.history.layer.material, expected.history.layer.column.y
        self._energy = max(material.thermal_energy(y, step * case.time.step).max() for step in expected.steps)
        self._strength = case.noise.amplitude**2 / case.grid.volume
        self._theta = float(material.equilibrium_spectrum(profiles).max())

        roughness = np.maximum.accumulate(self._roughness())
        self.linear = roughness <= _WEAK
        self.enhancement = self._enhancement()
        coefficients = (
            case.fluid.kinematic_viscosity,
            case.solute.diffusivity,
            case.solute.equilibrium_spectrum,
        )
        self._viscosity_variation, *others = map(self._variation, coefficients)
        self.variation = max(self._viscosity_variation, *others)
        nonlinearity = max(self.enhancement, self.variation, roughness[self.linear].max(initial=0))
        self.allowance = min(_LEAST_ALLOWANCE + 4 * nonlinearity, _MOST_ALLOWANCE)
        self.is_strong = 4 * max(self.enhancement, self.variation) > self.allowance

        extent, size = np.ptp(profiles), np.abs(profiles).max()
        is_direct = results.attributes.get("solver_path", case.solver_path) == "fourier"
        self._tolerance = tolerance = 0.0 if is_direct else case.solver.tolerance
        # Round-off adds up as a random walk. The solver's tolerance is relative to the changes in c.
        blur = (
            1e-16 * size * np.sqrt(1 + expected.steps[-1]) + 0.01 * tolerance * np.ptp(profiles, axis=0).max()
        )
        scaling = case.noise.amplitude**2 or 1.0
        self.least_tested = 1e6 * case.grid.cell_volume * blur**2 / scaling
        # The solver's residual in ∇·v disturbs even a uniform c, in proportion to the cells that it travels.
        mobility = self._energy / material.viscosity(profiles).min() / case.grid.cell_volume
        travel = case.noise.amplitude * np.sqrt(2 * mobility * case.time.step * expected.steps[-1])
        residue = tolerance * (extent + size * travel)
        self.most_spurious = 100 * (self.least_tested + case.grid.volume * residue**2 / scaling)
        # The lateral mean has the equilibrium fluctuations of a slab one cell thick.
        thermal = np.sqrt(self._strength * self._theta * case.grid.cells[1] / expected.realizations.min())
        self.profile_margin = (1e-5 + 20 * nonlinearity) * extent + 8 * thermal + 1e3 * (blur + residue)

    def floors(self, name: str) -> tuple[float, float]:
        """`least_tested` and `most_spurious` for c, or for a component of the velocity."""
        if name == "concentration":
            return self.least_tested, self.most_spurious
        fields = self._expected.box.expected
        largest = max(each.mean.max() for field, each in fields.items() if field != "concentration")
        least = float(largest * (1e-12 + 1e4 * self._tolerance**2))
        return least, 100 * least

    def linear_shells(self, name: str) -> np.ndarray:
        """The shells of one field's structure factor that nonlinear terms leave within the allowance."""
        expected, is_velocity = self._expected, name != "concentration"
        mean, limit = expected.box.expected[name].mean, expected.box.limits[name]
        material = expected.history.layer.material
        if not self.is_strong:
            return np.ones(mean.size, bool)
        if is_velocity and (4 * self._viscosity_variation > self.allowance or material.weight * self._theta):
            return np.zeros(mean.size, bool)
        if is_velocity and not (material.inertial and expected.case.fluid.advection):
            return np.ones(mean.size, bool)
        # Advection changes how fast equilibrium comes, but not equilibrium itself.
        return np.abs(mean - limit) <= self.allowance / 4 * limit

    def _variation(self, coefficient: float | Formula) -> float:
        """Roughly, the share by which the thermal noise in each cell's c changes a coefficient's effect."""
        case, profiles = self._expected.case, self._expected.profiles
        spread = case.noise.amplitude * np.sqrt(self._theta / case.grid.cell_volume)
        below, at, above = (
            filled(coefficient, profiles.shape, c=profiles + side * spread) for side in (-1, 0, 1)
        )
        with np.errstate(all="ignore"):
            change = ((above - below) / (2 * at.max())) ** 2 + np.abs(above + below - 2 * at) / (2 * at.max())
        return float(change[np.isfinite(change)].max(initial=0))

    def _roughness(self) -> np.ndarray:
        """The squared gradient of c⊥ beyond equilibrium, over that of the mean and of equilibrium.

        A wave that gravity drives also feeds the one of half its length, which may be far weaker. It then
        counts by what it adds to that one.
        """
        expected = self._expected
        column, shells = expected.history.layer.column, expected.shells
        steepness = self._strength * shells.count * shells.k_modified**2
        excess = np.maximum(expected.transient.mean - self._theta, 0) @ steepness
        background = np.array([np.mean(column.slope(profile) ** 2) for profile in expected.profiles])
        with np.errstate(all="ignore"):
            roughness = excess / (background + self._theta * steepness.sum())
            if expected.history.layer.material.weight:
                spectra = expected.transient.mean
                steepest = np.fmax.reduce(
                    spectra[:, np.arange(len(shells)) // 2] / spectra, axis=1, initial=0
                )
                roughness *= np.maximum(1, _HARMONIC * steepest)
        return np.where(excess == 0, 0, np.nan_to_num(roughness, nan=np.inf))

    def _enhancement(self) -> float:
        """Roughly, and from above, the share by which the fluctuating velocity raises the diffusivity."""
        expected = self._expected
        layer, shells = expected.history.layer, expected.shells
        material, k = layer.material, shells.k_modified
        # Σ 1/q̃² over the wavevectors of the grid, with the sum along y done as an integral.
        mobility = shells.count @ (material.height / (2 * k * np.hypot(1, k * layer.column.spacing / 2)))
        eta, chi = material.viscosity(expected.profiles), material.diffusivity(expected.profiles)
        if expected.case.fluid.advection:  # With v·∇v the noise raises the viscosity in the same way.
            chi = np.minimum(chi, eta / expected.case.fluid.density)
        elif not (self._theta or np.ptp(expected.profiles)):
            return 0.0
        return float(self._strength * self._energy * mobility / (eta * chi).min())


def blow_up(results: Results, start: np.ndarray) -> str | None:
    """Describes the first stored value of c that no solution of the equations can reach, if there is one."""
    case, count, profiles = results.case, Shells(results.case).count, results["profile/concentration"]
    strength = (case.noise.amplitude**2 or 1.0) / case.grid.volume
    low, high = reach(fields_of(case)[0], {"concentration": (float(start.min()), float(start.max()))})
    with np.errstate(all="ignore"):
        waves = np.sqrt(strength * results["spectrum/transient"] @ count)
        sizes = np.maximum(waves, np.abs(profiles).max(axis=1))
        # Check the time average too, as sampling goes on after the last record. It is NaN with no samples.
        sampled = np.sqrt(strength * results["spectrum/steady"] @ count)
    is_sound = (waves <= high - low) & (profiles.min(axis=1) >= low) & (profiles.max(axis=1) <= high)
    if not is_sound.all():
        size, when = sizes[is_sound.argmin()], f"at t = {results['time'][is_sound.argmin()]:g}"
    elif sampled > high - low:
        size, when = sampled, "in the time average"
    else:
        return None
    return f"the run BLEW UP: c reaches {size:.3g} {when}, far beyond any solution; try a shorter time.step"
