"""A case's coefficients and the drift of its solute, as functions of c, y and t."""

import numpy as np

from fhdpetsc.case import Case, Formula
from fhdpetsc.case.schema.formula import depends_on, evaluate
from fhdpetsc.errors import InputError

# Relative step of the centred difference that gives χ′ and ν′. Its error and round-off are both near 1e-10.
_NUDGE = 1e-5
_NO_STEADY_PROFILE = "no steady mean profile was found on which the coefficients stay positive"
MaybeProfile = np.ndarray | None


def filled(coefficient: float | Formula, shape: tuple[int, ...], **at: np.ndarray | float) -> np.ndarray:
    return np.full(shape, evaluate(coefficient, **at), dtype=float)


class Material:
    """The y flux of solute is J = −χ(c) [∂c/∂y + soret(c) + settling · c]."""

    def __init__(self, case: Case, starting_mean: float) -> None:
        self.case = case
        fluid, soret = case.fluid, case.soret
        self.height = case.grid.size[1]
        self.inertial = case.time.traits.has_inertia
        self.weight = fluid.density * case.solute.expansion * fluid.gravity
        self.has_mass_noise = case.solute.equilibrium_spectrum != 0
        self.changes_with_time = depends_on(fluid.temperature, "t")
        self.why_unsteady = (
            "fluid.temperature changes in time" if self.changes_with_time else _NO_STEADY_PROFILE
        )

        # soret(c) is a polynomial: constant + linear · c + quadratic · c².
        strength, model = case.soret_strength, soret.model if soret else "linear"
        self._constant = strength * starting_mean * (1 - starting_mean) if model == "constant" else 0.0
        self.linear_soret = 0.0 if model == "constant" else strength
        self._quadratic = -strength if model == "nonlinear" else 0.0

    def start_and_limit(self, given: np.ndarray, steady: MaybeProfile) -> tuple[np.ndarray, MaybeProfile]:
        """The mean's start, and its limit or None. `steady` is the profile that is steady at t = 0."""
        if (start := steady if self.case.initial.steady else given) is None:
            raise InputError(f"initial.steady: {_NO_STEADY_PROFILE}")
        return start, None if self.changes_with_time else steady

    def soret(self, c: np.ndarray) -> np.ndarray:
        return self._constant + (self.linear_soret + self._quadratic * c) * c

    def soret_slope(self, c: np.ndarray) -> np.ndarray:
        return self.linear_soret + 2 * self._quadratic * c

    def settling(self, y: np.ndarray, t: float) -> np.ndarray:
        """βmg/k_BT, the inverse length of barodiffusion."""
        weight = self.case.buoyant_weight
        return weight / self.thermal_energy(y, t) if weight else np.zeros(y.shape)

    def thermal_energy(self, y: np.ndarray, t: float | np.ndarray) -> np.ndarray:
        fluid = self.case.fluid
        values = filled(fluid.temperature, y.shape, y=y, t=t, **self.case.grid.first_centre)
        if not (valid := np.isfinite(values) & (values >= 0)).all():
            first = np.argmin(valid)
            value, height, time = (np.broadcast_to(each, y.shape).flat[first] for each in (values, y, t))
            raise InputError(f"fluid.temperature is {value:g} at y = {height:g}, t = {time:g}")
        return fluid.boltzmann * values

    def viscosity(self, c: np.ndarray) -> np.ndarray:
        fluid = self.case.fluid
        return fluid.density * _positive("fluid.kinematic_viscosity", fluid.kinematic_viscosity, c)

    def diffusivity(self, c: np.ndarray) -> np.ndarray:
        return _positive("solute.diffusivity", self.case.solute.diffusivity, c)

    def viscosity_slope(self, c: np.ndarray) -> np.ndarray:
        return self.case.fluid.density * _slope(self.case.fluid.kinematic_viscosity, c)

    def diffusivity_slope(self, c: np.ndarray) -> np.ndarray:
        return _slope(self.case.solute.diffusivity, c)

    def equilibrium_spectrum(self, c: np.ndarray) -> np.ndarray:
        values = filled(self.case.solute.equilibrium_spectrum, c.shape, c=c)
        if not (valid := np.isfinite(values)).all():
            raise InputError(f"solute.equilibrium_spectrum is not finite at c = {c.flat[np.argmin(valid)]:g}")
        return np.maximum(values, 0)


def _positive(key: str, coefficient: float | Formula, c: np.ndarray) -> np.ndarray:
    values = filled(coefficient, c.shape, c=c)
    if not (valid := np.isfinite(values) & (values > 0)).all():
        first = np.argmin(valid)
        raise InputError(
            f"{key} must be positive, but is {values.flat[first]:g} at c = {c.flat[first]:g}, "
            "which the mean profile reaches"
        )
    return values


def _slope(coefficient: float | Formula, c: np.ndarray) -> np.ndarray:
    if not callable(coefficient):
        return np.zeros(c.shape)
    nudge = _NUDGE * np.maximum(np.abs(c), 1e-3 * (np.abs(c).max() or 1.0))
    below, at, above = (filled(coefficient, c.shape, c=c + side * nudge) for side in (-1, 0, 1))
    # At the edge of the formula's domain only one side exists.
    one_sided = np.where(np.isfinite(above), above - at, at - below)
    return np.where(np.isfinite(above - below), (above - below) / 2, one_sided) / nudge
