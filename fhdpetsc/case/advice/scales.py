"""The numbers that characterise a case, from the linear theory of a layer with a uniform gradient."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc.case.advice.forcing import is_constant, telling_times
from fhdpetsc.case.sampling import MAX_TIMES, given_start, probed, sample_points, sampled
from fhdpetsc.case.schema.fields import Field, fields_of, imposed_gradient
from fhdpetsc.case.schema.formula import Formula, depends_on
from fhdpetsc.case.schema.mixture import coupled_with, mixture_of
from fhdpetsc.case.schema.schedule import at_time
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.errors import InputError


@dataclass(frozen=True)
class UniformLayer:
    """One scalar with constant coefficients and a uniform gradient h = ∂c̄/∂y.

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
        return _propagation_wavenumber(self.stratification, self.viscosity)

    def relaxation_time(self, k: ArrayLike) -> np.ndarray:
        """τ(k) of the overdamped equations, Eq. (68); negative for a wave that grows."""
        squared = np.square(k)
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (self.diffusivity * squared + self.stratification / (self.viscosity * squared))


def _propagation_wavenumber(stratification: float, viscosity: float) -> float:
    return math.sqrt(2 * math.sqrt(abs(stratification)) / viscosity)


@dataclass(frozen=True, eq=False)
class Layer:
    """All the fields, with the coefficients at their means and the forcing held as it is at `time`."""

    case: CaseTables
    time: float
    viscosity: float
    diffusion: np.ndarray
    """M, which multiplies the fields' gradients in their fluxes: D, D_T, and the Soret terms."""
    gradients: np.ndarray
    buoyancy: np.ndarray
    """βg or −αg."""

    @property
    def height(self) -> float:
        return self.case.grid.size[1]

    @property
    def stratification(self) -> float:
        """N² of all the fields together."""
        return -float(self.buoyancy @ self.gradients)

    @property
    def propagation_wavenumber(self) -> float:
        return _propagation_wavenumber(self.stratification, self.viscosity)

    @property
    def is_buoyant(self) -> bool:
        """Whether a flow disturbs some field, and gravity acts on some field."""
        return bool(np.outer(self.buoyancy, self.gradients).any())

    @property
    def when(self) -> str:
        """For messages: nothing if the forcing is constant."""
        return "" if is_constant(self.case) else f" with the forcing of t = {self.time:.3g}"

    def alone(self, field: Field) -> UniformLayer:
        n = field.number
        # An entry of D's diagonal need not be positive.
        diffusivity = self.diffusion[n, n] if self.diffusion[n, n] > 0 else coupled_rates(field).min()
        gradient, buoyancy = float(self.gradients[n]), float(self.buoyancy[n])
        return UniformLayer(self.viscosity, float(diffusivity), gradient, buoyancy, self.height)


def layer_at(case: CaseTables, t: float = 0.0) -> Layer | None:
    """None if it depends on a start file's contents or on a callable that was not stored."""
    fields, mixture = fields_of(case), mixture_of(case)
    viscosity = typical(case, "fluid.kinematic_viscosity", t)
    own = np.array([diffusivities(field, t)[0] for field in fields])
    gradients = np.array([mean_gradient(field, t) for field in fields], float)
    buoyancy = at_time(case.fluid.gravity, t) * np.array([field.expansion for field in fields])
    diffusion = np.diag(own)
    if mixture:
        diffusion[: len(mixture.diffusion), : len(mixture.diffusion)] = mixture.diffusion
    if case.heat:
        diffusion[:-1, -1] = diffusion[:-1, :-1] @ np.array([soret_ratio(each, t) for each in fields[:-1]])
    is_known = not any(np.isnan(each).any() for each in (diffusion, gradients, buoyancy))
    if viscosity is None or not (is_known and viscosity > 0 and (own > 0).all()):
        return None
    return Layer(case, t, viscosity, diffusion, gradients, buoyancy)


def telling_layers(case: CaseTables) -> list[Layer]:
    """The layer at t = 0 and at the extremes of its forcing, as far as it is known."""
    layers = [layer_at(case)]
    for t in telling_times(case)[1:]:
        with suppress(InputError):  # The run ends before that time, and there is a warning for it.
            layers.append(layer_at(case, t))
    return [layer for layer in layers if layer]


def mean_layer(case: CaseTables) -> UniformLayer | None:
    """A case with one scalar and constant forcing as a UniformLayer. None for any other, or if not known."""
    fields = fields_of(case)
    layer = layer_at(case) if len(fields) == 1 and is_constant(case) else None
    return layer.alone(fields[0]) if layer else None


def starting_profile(field: Field) -> np.ndarray | None:
    """The lateral mean of its start on evenly spread rows."""
    start = given_start(field)
    return None if start is None else start.mean(axis=(0, 2))


def mean_value(field: Field, t: float = 0.0) -> float:
    """The mean that it tends to: that of its fixed-value walls, or else the starting one. NaN if unknown."""
    values = field.fixed_values(1, t) or starting_profile(field)
    return math.nan if values is None else float(np.mean(values))


def means_for(case: CaseTables, quantity: float | Formula, t: float = 0.0) -> dict[str, np.ndarray]:
    """Those of the fields that the quantity depends on, by symbol."""
    needed = [field for field in fields_of(case) if depends_on(quantity, field.symbol)]
    return {field.symbol: np.full(1, mean_value(field, t)) for field in needed}


def typical(case: CaseTables, key: str, t: float = 0.0) -> float | None:
    """A coefficient at the fields' means for time t; the temperature averaged over the domain at t = 0.

    None if that is not known, or if the case has no such single number.
    """
    table, name = key.split(".")
    quantity = getattr(getattr(case, table), name, None)
    if not isinstance(quantity, Formula):
        return None if isinstance(quantity, tuple) else quantity
    means = means_for(case, quantity, t)
    if np.isnan(list(means.values())).any():
        return None
    values = sampled(key, quantity, t=0.0, **means, **sample_points(case.grid))
    return None if values is None else float(values.mean())


def hottest_mean(case: CaseTables) -> float:
    """The highest mean of `fluid.temperature` at a few times of the run. NaN if it is not known."""
    temperature, points = case.fluid.temperature, sample_points(case.grid)
    times = np.linspace(
        0.0, case.time.step * case.time.steps, MAX_TIMES if depends_on(temperature, "t") else 1
    )
    states = [means_for(case, temperature)]
    for t in telling_times(case)[1:] if case.fluid.follows_heat else ():
        with suppress(InputError):
            states.append(means_for(case, temperature, t))
    return np.fmax.reduce(
        [probed(temperature, t=t, **points, **each).mean() for t in times for each in states]
    )


def coupled_rates(field: Field) -> np.ndarray:
    """The eigenvalues of the part of D that holds this solute, in a case with several."""
    mixture, group = mixture_of(field.case), coupled_with(field)
    assert mixture is not None
    return np.linalg.eigvals(mixture.diffusion[np.ix_(group, group)]).real


def diffusivities(field: Field, t: float = 0.0) -> tuple[float, float]:
    """The least and the greatest with which it relaxes, at the fields' means. NaN if not known."""
    if mixture_of(field.case) and not field.is_heat:
        rates = coupled_rates(field)
        return float(rates.min()), float(rates.max())
    own = typical(field.case, f"{field.table}.diffusivity", t)
    return (math.nan, math.nan) if own is None else (own, own)


def soret_ratio(field: Field, t: float = 0.0) -> float:
    """S_T f(c) at its mean: the gradient of c that a unit gradient of T balances, less its sign."""
    if not field.soret_coefficient:
        return 0.0
    mean, profile = mean_value(field, t), starting_profile(field)
    constant, linear, quadratic = field.soret_factor(mean if profile is None else float(profile.mean()))
    return constant + (mean * (linear + quadratic * mean) if linear else 0.0)


def settling(field: Field, gravity: float) -> float:
    """βmg/k_BT at the mean temperature: the downward drift of barodiffusion over χ. NaN if not known."""
    if not (field.buoyant_mass and gravity):
        return 0.0
    temperature = typical(field.case, "fluid.temperature") or math.nan
    return field.buoyant_mass * gravity / field.case.fluid.boltzmann / temperature


def linear_drift(field: Field, t: float = 0.0) -> float:
    """The upward drift in proportion to c, over χ. NaN if that is not known."""
    soret = field.soret_factor(0.0)[1] * imposed_gradient(field.case, t)
    return -soret - settling(field, at_time(field.case.fluid.gravity, t))


def mean_gradient(field: Field, t: float = 0.0) -> float:
    """h: the gradient that the walls or the drift keep up, or else the starting one. NaN if not known."""
    case = field.case
    fixed, height = field.fixed_values(1, t), case.grid.size[1]
    if len(fixed) == 2:
        return (fixed[1] - fixed[0]) / height
    heating = imposed_gradient(case, t) if field.soret_coefficient else 0.0
    sinking = settling(field, at_time(case.fluid.gravity, t))
    if heating or sinking:
        return -(heating and heating * soret_ratio(field, t)) - (sinking and sinking * mean_value(field, t))
    if case.initial.steady or case.boundary.walls(1) is None or case.grid.cells[1] == 1:
        return 0.0
    profile = starting_profile(field)
    return math.nan if profile is None else float(profile[-1] - profile[0]) / (height - case.grid.spacing[1])
