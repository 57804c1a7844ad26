"""The paper's formulas for an unbounded layer with a uniform gradient, with its misprints corrected."""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc.case.advice.scales import UniformLayer, mean_layer, typical
from fhdpetsc.case.loading import CaseLike, as_case
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.errors import InputError


@dataclass(frozen=True)
class ClosedForms(UniformLayer):
    """Formulas that hold for kH ≫ 1, in the steady state.

    `rollover_wavenumber` is k_c, `propagation_wavenumber` is k_p, and `relaxation_time(k)` is τ(k).
    Spectra are NaN for a wave that grows.
    """

    thermal_speed_squared: float
    """k_BT/ρ: a volume V of fluid has a mean square velocity of this over V."""
    equilibrium_spectrum: float = 0.0
    """ϑ."""
    has_inertia: bool = False

    def spectrum(self, k: ArrayLike) -> np.ndarray:
        """S(k) = ϑ + f (k_BT h² − ϑρβg|h|) / (ηχk⁴ + ρβg|h|), with f = ν/(ν + χ), or 1 with no inertia.

        This extends Eq. (66). It is for a stable layer; for an unstable one βg|h| changes sign.
        """
        damping = self.viscosity * self.diffusivity * np.asarray(k, dtype=float) ** 4 + self.stratification
        share = self.viscosity / (self.viscosity + self.diffusivity) if self.has_inertia else 1.0
        drive = (
            self.thermal_speed_squared * self.gradient**2 - self.equilibrium_spectrum * self.stratification
        )
        return self.equilibrium_spectrum + share * drive / np.where(damping > 0, damping, np.nan)

    def decay_rates(self, k: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """1/τ₁ and 1/τ₂ with inertia, the slower first. They are complex conjugates below about k_p."""
        squared = np.square(np.asarray(k, dtype=float))
        gap = np.sqrt((squared * (self.viscosity - self.diffusivity)) ** 2 - 4 * self.stratification + 0j)
        fast = ((self.viscosity + self.diffusivity) * squared + gap) / 2
        # Get the slow rate from the product of the two: a difference loses digits at a large Schmidt number.
        return (self.viscosity * self.diffusivity * squared**2 + self.stratification) / fast, fast

    def overdamped_correlation(self, k: ArrayLike, t: ArrayLike) -> np.ndarray:
        """S(k, t) = S(k) exp(−t/τ), Eq. (67)."""
        with np.errstate(over="ignore"):
            return self.spectrum(k) * np.exp(-np.abs(t) / self.relaxation_time(k))

    def correlation(self, k: ArrayLike, t: ArrayLike) -> np.ndarray:
        """Eq. (70): S(k, t) = S₀ exp(−t/τ₁) + (S − S₀) exp(−t/τ₂), with the slope −χk²ϑ at t = 0."""
        slow, fast = self.decay_rates(k)
        lag, static = np.abs(t), self.spectrum(k)
        slope = -self.diffusivity * np.square(k) * self.equilibrium_spectrum
        # Arranged to stay finite where the two rates meet.
        gap = (fast - slow) * lag
        with np.errstate(all="ignore"):
            mixing = np.where(gap == 0, 1, -np.expm1(-gap) / gap)
            return (np.exp(-slow * lag) * (static + (static * slow + slope) * lag * mixing)).real


def closed_forms(case: CaseLike) -> ClosedForms:
    """The paper's formulas with the case's coefficients and gradient at its mean concentration, without ϑ."""
    case = as_case(case)
    if len(fields_of(case)) != 1:
        raise InputError("the closed forms are for a case with one field: a solute, or heat alone")
    layer, temperature = mean_layer(case), typical(case, "fluid.temperature")
    if layer is None or temperature is None:
        raise InputError(
            "the closed forms need the mean concentration and the coefficients there, "
            "which this case leaves to a start file or to a function that was not stored"
        )
    speed_squared = case.fluid.boltzmann * temperature / case.fluid.density
    return ClosedForms(
        **asdict(layer),
        thermal_speed_squared=speed_squared,
        has_inertia=case.time.traits.has_inertia,
    )
