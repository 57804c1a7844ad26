"""How far a correct run may depart from linear theory, and whether a run has blown up."""

import numpy as np

from fhdpetsc.analysis.shells import Shells
from fhdpetsc.analysis.signal import subjects
from fhdpetsc.case import Formula
from fhdpetsc.case.advice.reach import reach
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.io.results import Results
from fhdpetsc.theory.judging.expectation import Expectation
from fhdpetsc.theory.judging.samples import TimeAverage
from fhdpetsc.theory.judging.structure import is_velocity
from fhdpetsc.theory.material import field_probes, filled

# Linear theory is not used once the fluctuations' squared gradient reaches this share of the mean's.
_WEAK = 0.02
# A wave adds at most this × its roughness × its own S to its harmonic, as measured in rayleigh-taylor.
_HARMONIC = 0.2
_LEAST_ALLOWANCE, _MOST_ALLOWANCE = 1e-3, 0.02


class Validity:
    """`linear` marks the records at which the fluctuations are still weak.

    `allowance` is the relative error in S that is put down to nonlinear terms, and `profile_margins` the miss
    allowed in each field's mean profile. Below `least_tested`, a probe's S may feel round-off or the solver's
    tolerance, but those alone cannot make it pass `most_spurious`. `is_strong` says that the nonlinear terms
    may exceed the allowance, through `enhancement` or through the coefficients' `variation`.
    """

    def __init__(self, results: Results, expected: Expectation) -> None:
        self._expected = expected
        case, profiles = expected.case, expected.profiles
        material, y = expected.history.layer.material, expected.history.layer.column.y
        # Every value that the mean takes, as [field, point].
        self._material, self._values = material, np.hstack(list(profiles))
        records = list(zip(profiles, expected.steps * case.time.step, strict=True))
        self._energy = max(material.thermal_energy(profile, y, t).max() for profile, t in records)
        self._strength = case.noise.amplitude**2 / case.grid.volume
        thetas = np.array([material.equilibrium_covariance(profile, y, t) for profile, t in records])
        self._theta = np.einsum("riiy->riy", thetas).max(axis=(0, 2))

        roughness = np.maximum.accumulate(self._roughness())
        self.linear = roughness <= _WEAK
        self.enhancement = self._enhancement()
        self._viscosity_variation = self._variation(case.fluid.kinematic_viscosity)
        others = [
            each for field in material.fields for each in (field.diffusivity, field.equilibrium_spectrum)
        ]
        others += [case.fluid.temperature] * case.fluid.follows_heat
        self.variation = max(
            [self._viscosity_variation, self._soret_variation(), *map(self._variation, others)]
        )
        nonlinearity = max(self.enhancement, self.variation, roughness[self.linear].max(initial=0))
        self.allowance = min(_LEAST_ALLOWANCE + 4 * nonlinearity, _MOST_ALLOWANCE)
        self.is_strong = 4 * max(self.enhancement, self.variation) > self.allowance

        extent, size, change = material.felt(
            np.array(
                [
                    np.ptp(self._values, axis=1),
                    np.abs(self._values).max(axis=1),
                    np.ptp(profiles, axis=0).max(axis=1),
                ]
            )
        )
        is_direct = results.attributes.get("solver_path", case.solver_path) == "fourier"
        self._tolerance = tolerance = 0.0 if is_direct else case.solver.tolerance
        # Round-off adds up as a random walk. The solver's tolerance is relative to the changes in a field.
        blur = 1e-16 * size * np.sqrt(1 + expected.steps[-1]) + 0.01 * tolerance * change
        scaling, factors = case.noise.amplitude**2 or 1.0, np.abs(material.contrasts)
        self.least_tested = 1e6 * case.grid.cell_volume * (factors @ blur) ** 2 / scaling
        if len(factors) > 1:  # The theory has round-off too, where the fields cancel in the signal.
            self.least_tested[0] += (
                1e-12 * factors[0] ** 2 @ expected.transient.mean[1:].max(axis=(1, 2), initial=0)
            )
        # The solver's residual in ∇·v disturbs even a uniform field, in proportion to the cells travelled.
        mobility = self._energy / material.viscosity(self._values).min() / case.grid.cell_volume
        travel = case.noise.amplitude * np.sqrt(2 * mobility * case.time.step * expected.steps[-1])
        residue = tolerance * (extent + size * travel)
        self.most_spurious = 100 * (self.least_tested + case.grid.volume * (factors @ residue) ** 2 / scaling)
        # The lateral mean has the equilibrium fluctuations of a slab one cell thick.
        thermal = np.sqrt(self._strength * self._theta * case.grid.cells[1] / expected.realizations.min())
        self.profile_margins = (
            (1e-5 + 20 * nonlinearity) * extent + 8 * material.felt(thermal) + 1e3 * (blur + residue)
        )

    def covers(self, average: TimeAverage) -> bool:
        """Whether it has samples, and the fluctuations are still weak at the first record past them."""
        samples = average.samples
        last = self._expected.steps.searchsorted(samples.averaging.steps(samples.longest - 1))
        return bool(samples.total and self.linear[: last + 1].all())

    def floors(self, subject: int | str) -> tuple[float, float]:
        """`least_tested` and `most_spurious` of a probe, or of the structure factor with this name."""
        if isinstance(subject, int):
            return self.least_tested[subject], self.most_spurious[subject]
        if not is_velocity(subject):
            number = [field.name for field in self._material.fields].index(subject)
            probes, factors = field_probes(self._expected.case)
            least, most = np.divide(self.floors(probes[number]), factors[number])
            return least, most
        largest = max(
            each.mean.max() for name, each in self._expected.box.expected.items() if is_velocity(name)
        )
        least = float(largest * (1e-12 + 1e4 * self._tolerance**2))
        return least, 100 * least

    def linear_shells(self, name: str) -> np.ndarray:
        """The shells of one field's structure factor that nonlinear terms leave within the allowance."""
        expected, material = self._expected, self._material
        mean, limit = expected.box.expected[name].mean, expected.box.limits[name]
        if not self.is_strong:
            return np.ones(mean.size, bool)
        is_lifted = material.has_weight and self._theta.any()
        if is_velocity(name) and (4 * self._viscosity_variation > self.allowance or is_lifted):
            return np.zeros(mean.size, bool)
        if is_velocity(name) and not (material.inertial and expected.case.fluid.advection):
            return np.ones(mean.size, bool)
        # Advection changes how fast equilibrium comes, but not equilibrium itself.
        return np.abs(mean - limit) <= self.allowance / 4 * limit

    @property
    def _spreads(self) -> np.ndarray:
        """The thermal noise of each field in one cell."""
        case = self._expected.case
        return self._material.felt(case.noise.amplitude * np.sqrt(self._theta / case.grid.cell_volume))

    def _variation(self, coefficient: float | Formula) -> float:
        """Roughly, the share by which the thermal noise in each cell changes a coefficient's effect."""
        expected, total = self._expected, 0.0
        y = np.tile(expected.history.layer.column.y, expected.steps.size)
        place: dict[str, np.ndarray | float] = {"y": y, "t": 0.0, **expected.case.grid.first_centre}
        for spread in np.diag(self._spreads)[..., None] if callable(coefficient) else ():
            below, at, above = (
                filled(
                    coefficient,
                    self._values.shape[1:],
                    **place,
                    **self._material.named(self._values + side * spread),
                )
                for side in (-1, 0, 1)
            )
            with np.errstate(all="ignore"):
                change = ((above - below) / (2 * at.max())) ** 2 + np.abs(above + below - 2 * at) / (
                    2 * at.max()
                )
            total += change[np.isfinite(change)].max(initial=0)
        return total

    def _soret_variation(self) -> float:
        """The same for the Soret flux, which has the product of δc and ∇δT."""
        if not self._material.feels_heat:
            return 0.0
        return float(np.abs(self._material.soret_slope(self._values)).max() * self._spreads[-1]) ** 2

    def _roughness(self) -> np.ndarray:
        """The squared gradient of q⊥ beyond equilibrium, over that of the mean and of equilibrium.

        A wave that gravity drives also feeds the one of half its length, which may be far weaker. It then
        counts by what it adds to that one. The roughest field counts.
        """
        expected, material = self._expected, self._material
        layer, shells, (probes, factors) = (
            expected.history.layer,
            expected.shells,
            field_probes(expected.case),
        )
        spectra = expected.transient.mean[probes] / factors[:, None, None]
        steepness = self._strength * shells.count * shells.k_modified**2
        excess = np.maximum(spectra - self._theta[:, None, None], 0) @ steepness
        slopes = np.array(
            [layer.slope(*each) for each in zip(expected.profiles, expected.steps, strict=True)]
        )
        background = (
            material.felt(np.sqrt(np.mean(slopes**2, axis=-1) + self._theta * steepness.sum())).T ** 2
        )
        with np.errstate(all="ignore"):
            roughness = excess / background
            if material.has_weight:
                steepest = np.fmax.reduce(
                    spectra[..., np.arange(len(shells)) // 2] / spectra, axis=-1, initial=0
                )
                roughness *= np.maximum(1, _HARMONIC * steepest)
        return np.where(excess == 0, 0, np.nan_to_num(roughness, nan=np.inf)).max(axis=0, initial=0)

    def _enhancement(self) -> float:
        """Roughly, and from above, the share by which the fluctuating velocity raises the diffusivity."""
        expected = self._expected
        layer, shells = expected.history.layer, expected.shells
        material, k = layer.material, shells.k_modified
        # Σ 1/q̃² over the wavevectors of the grid, with the sum along y done as an integral.
        mobility = shells.count @ (material.height / (2 * k * np.hypot(1, k * layer.column.spacing / 2)))
        eta, chi = (
            material.viscosity(self._values),
            material.diffusivities(self._values).min(axis=0, initial=np.inf),
        )
        if expected.case.fluid.advection:  # With v·∇v the noise raises the viscosity in the same way.
            chi = np.minimum(chi, eta / expected.case.fluid.density)
        elif not (self._theta.any() or np.ptp(self._values, axis=1).any()):
            return 0.0
        return float(self._strength * self._energy * mobility / (eta * chi).min())


def blow_up(results: Results, start: np.ndarray) -> str | None:
    """Describes the first stored value of a field that no solution of the equations can reach."""
    case, count, fields = results.case, Shells(results.case).count, fields_of(results.case)
    starts = {
        field.name: (float(own.min()), float(own.max())) for field, own in zip(fields, start, strict=True)
    }
    for field, probe, factor in zip(fields, *field_probes(case), strict=True):
        prefix, profiles = list(subjects(case))[probe], results[f"profile/{field.name}"]
        strength = (case.noise.amplitude**2 or 1.0) / case.grid.volume / factor
        low, high = reach(field, starts)
        with np.errstate(all="ignore"):
            waves = np.sqrt(strength * results[f"{prefix}spectrum/transient"] @ count)
            sizes = np.maximum(waves, np.abs(profiles).max(axis=1))
            # Sampling goes on after the last record, so check the time average too. It may be NaN.
            sampled = np.sqrt(strength * results[f"{prefix}spectrum/steady"] @ count)
        is_sound = (waves <= high - low) & (profiles.min(axis=1) >= low) & (profiles.max(axis=1) <= high)
        if not is_sound.all():
            size, when = sizes[is_sound.argmin()], f"at t = {results['time'][is_sound.argmin()]:g}"
        elif sampled > high - low:
            size, when = sampled, "in the time average"
        else:
            continue
        return (
            f"the run BLEW UP: {field.symbol} reaches {size:.3g} {when}, far beyond any solution; "
            "try a shorter time.step"
        )
    return None
