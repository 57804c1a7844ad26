"""The numbers that characterise a case, from the linear theory of a layer with a uniform gradient."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc.case.model import Case
from fhdpetsc.case.sampling import given_concentration, sample_points, sampled
from fhdpetsc.case.schema.formula import Formula


@dataclass(frozen=True)
class UniformLayer:
    """Constant coefficients and a uniform gradient h = ∂c̄/∂y.

    Heavy fluid lies below when βh < 0, so a stable layer has a positive `stratification`.
    """

    viscosity: float
    diffusivity: float
    gradient: float
    buoyancy: float
    """βg."""
    height: float

    @property
    def stratification(self) -> float:
        """N² = −βgh, the square of the buoyancy frequency."""
        return -self.buoyancy * self.gradient

    @property
    def schmidt(self) -> float:
        return self.viscosity / self.diffusivity

    @property
    def rayleigh(self) -> float:
        """βg|h|H⁴/(νχ), of a stable or an unstable layer alike."""
        return abs(self.stratification) / self.viscosity / self.diffusivity * self.height**4

    @property
    def rollover_wavenumber(self) -> float:
        """k_c: gravity outweighs diffusion in longer waves."""
        return (abs(self.stratification) / self.viscosity / self.diffusivity) ** 0.25

    @property
    def propagation_wavenumber(self) -> float:
        """k_p: longer waves feel the fluid's inertia, and in a stable layer they oscillate."""
        return math.sqrt(2 * math.sqrt(abs(self.stratification)) / self.viscosity)

    def relaxation_time(self, k: ArrayLike) -> np.ndarray:
        """τ(k) of the overdamped equations, Eq. (68); negative for a wave that grows."""
        squared = np.square(k)
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (self.diffusivity * squared + self.stratification / (self.viscosity * squared))


def mean_layer(case: Case) -> UniformLayer | None:
    """The case as a UniformLayer, with its coefficients at the mean concentration.

    None if they depend on a start file's contents or on a callable that was not stored.
    """
    viscosity = typical(case, "fluid.kinematic_viscosity")
    diffusivity = typical(case, "solute.diffusivity")
    gradient = mean_gradient(case)
    if viscosity is None or diffusivity is None or gradient is None or not min(viscosity, diffusivity) > 0:
        return None
    return UniformLayer(
        viscosity, diffusivity, gradient, case.solute.expansion * case.fluid.gravity, case.grid.size[1]
    )


def starting_profile(case: Case) -> np.ndarray | None:
    """The lateral mean of `initial.concentration` on evenly spread rows."""
    start = given_concentration(case)
    return None if start is None else start.mean(axis=(0, 2))


def mean_concentration(case: Case) -> float | None:
    """The mean that the layer tends to: that of its fixed-value walls, or else the starting one."""
    values = case.boundary.fixed_values(1) or starting_profile(case)
    return None if values is None else float(np.mean(values))


def typical(case: Case, key: str) -> float | None:
    """A coefficient at the mean concentration; the temperature averaged over the domain at t = 0."""
    table, name = key.split(".")
    quantity: float | Formula = getattr(getattr(case, table), name)
    if not isinstance(quantity, Formula):
        return quantity
    mean = mean_concentration(case)
    if mean is None and "c" in quantity.variables:
        return None
    values = sampled(key, quantity, c=np.full(1, mean or 0.0), t=0.0, **sample_points(case.grid))
    return None if values is None else float(values.mean())


def linear_drift(case: Case) -> float | None:
    """The upward drift in proportion to c, over χ, at the mean temperature. None if that is not known."""
    soret = 0.0 if case.soret and case.soret.model == "constant" else case.soret_strength
    if not case.buoyant_weight:
        return -soret
    temperature = typical(case, "fluid.temperature")
    return -soret - case.buoyant_weight / case.fluid.boltzmann / temperature if temperature else None


def drift_gradient(case: Case) -> float | None:
    """The gradient at which diffusion balances the Soret flux and barodiffusion of the mean c."""
    mean, temperature = mean_concentration(case), typical(case, "fluid.temperature")
    if mean is None or temperature is None:
        return None
    carried = mean * (1 - mean)
    if case.soret and case.soret.model == "linear":
        carried = mean
    elif case.soret and case.soret.model == "constant" and (profile := starting_profile(case)) is not None:
        carried = float(profile.mean() * (1 - profile.mean()))
    return -case.soret_strength * carried - case.buoyant_weight / case.fluid.boltzmann / temperature * mean


def mean_gradient(case: Case) -> float | None:
    """h: the gradient that the walls or the drift keep up, or else the starting one from bottom to top."""
    fixed, height = case.boundary.fixed_values(1), case.grid.size[1]
    if len(fixed) == 2:
        return (fixed[1] - fixed[0]) / height
    if case.soret_strength or case.buoyant_weight:
        return drift_gradient(case)
    if case.initial.steady or case.boundary.walls(1) is None or case.grid.cells[1] == 1:
        return 0.0
    profile = starting_profile(case)
    return None if profile is None else float(profile[-1] - profile[0]) / (height - case.grid.spacing[1])
