"""The solutes' concentrations, which the Soret effect and barodiffusion make drift."""

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.schema.fields import fields_of, imposed_gradient, solutes_of
from fhdpetsc.case.schema.mixture import linked_groups, mixture_of
from fhdpetsc.case.schema.schedule import Schedule, at_time
from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.integrators.coefficients import MaterialProperty
from fhdpetsc.integrators.correlated import CorrelatedNormals
from fhdpetsc.integrators.family import Family
from fhdpetsc.integrators.scalar import Scalar
from fhdpetsc.integrators.state import StageState
from fhdpetsc.noise.streams import Stream


class Solute(Scalar):
    """If cross-diffusion couples it to others, its χ is 1, and its family's `mixing` holds the matrix."""

    def _prepare(self, case: Case, grid: Grid) -> None:
        self._field = field = fields_of(case)[self.number]
        self.name, self.initial, self.expansion = field.name, field.initial, field.expansion
        self.rules = WallRules(grid, field.on_wall)
        chi, theta, self.is_coupled = field.diffusivity, field.equilibrium_spectrum, False
        if (mixture := mixture_of(case)) and [self.number] not in linked_groups(mixture.diffusion):
            chi, theta = 1.0, max(mixture.noise_covariance[self.number, self.number] / 2, 0.0)
            self.is_coupled = True
        self.chi = MaterialProperty(grid, "solute.diffusivity", chi)
        self.theta = MaterialProperty(grid, "solute.equilibrium_spectrum", theta, clipped=True)

        settles = bool(field.buoyant_mass and case.fluid.gravity)
        self._temperature = MaterialProperty(
            grid, "fluid.temperature", case.fluid.temperature if settles else 1.0
        )
        self.drift = grid.scalar() if self._temperature.varies else 0.0
        self._follows_heat = bool(case.heat and field.soret_coefficient)
        self.begin(0.0)
        _, linear, quadratic = np.multiply(
            self._factor, bool(case.soret and case.soret.temperature_difference)
        )
        self.is_linear = not (self._follows_heat or quadratic or (self.is_coupled and (linear or settles)))
        self.is_scheduled = any(isinstance(each, Schedule) for each in case.formulas().values())

    def begin(self, starting_mean: float) -> None:
        self._factor = self._field.soret_factor(starting_mean)
        self.soret = self._factor if self._follows_heat else None
        self._set_drift(0.0)

    def hold_forcing(self, time: float, c: Array) -> None:
        super().hold_forcing(time, c)
        if self.is_scheduled:
            self._set_drift(time)

    def _set_drift(self, time: float) -> None:
        fluid, gradient = self._case.fluid, imposed_gradient(self._case, time)
        constant, self._imposed_drift, quadratic = (-gradient * factor for factor in self._factor)
        if not self._follows_heat:
            self.constant, self.quadratic = constant, quadratic
        self._settling = -self._field.buoyant_mass * at_time(fluid.gravity, time) / fluid.boltzmann

    @property
    def implicit_drift(self) -> float | Array:
        """With heat it is that of the gradient between the walls, which fast heat soon reaches."""
        return self.drift + self._imposed_drift if self._follows_heat else self.drift

    def evaluate_at(self, stage: StageState) -> None:
        super().evaluate_at(stage)
        self._temperature.update(stage)
        soret_drift = 0.0 if self._follows_heat else self._imposed_drift
        if isinstance(self.drift, np.ndarray):
            np.divide(self._settling, self._temperature.value, out=self.drift)
            self.drift += soret_drift
        else:
            self.drift = soret_drift + self._settling / self._temperature.value


def solute_family(case: Case, grid: Grid, stream: Stream, heat: Scalar | None) -> Family:
    solutes = [Solute(case, grid, field.number) for field in solutes_of(case)]
    mixing = covariance = np.eye(len(solutes))
    if mixture := mixture_of(case):
        mixing = np.where([[each.is_coupled] for each in solutes], mixture.diffusion, mixing)
        covariance = mixture.noise_covariance
    sharing = heat if heat and heat.has_noise and any(each.soret for each in solutes) else None
    is_correlated = sharing or len(linked_groups(covariance)) < len(solutes)
    normals = None
    if is_correlated and any(each.has_noise for each in solutes):
        normals = CorrelatedNormals(grid, stream, solutes, mixing, covariance, sharing)
    return Family(case, grid, stream, solutes, mixing, normals)
