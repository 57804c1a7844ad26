"""The solute's concentration, which the Soret effect and barodiffusion make drift along y."""

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.integrators.coefficients import MaterialProperty
from fhdpetsc.integrators.scalar import Scalar
from fhdpetsc.integrators.state import StageState


class Solute(Scalar):
    name = "concentration"

    def _prepare(self, case: Case, grid: Grid) -> None:
        self.initial, self.expansion = case.initial.concentration, case.solute.expansion
        self.rules = WallRules(grid, lambda wall: wall.fixed_value)
        self.chi = MaterialProperty(grid, "solute.diffusivity", case.solute.diffusivity)
        spectrum = case.solute.equilibrium_spectrum
        self.theta = MaterialProperty(grid, "solute.equilibrium_spectrum", spectrum, clipped=True)

        model = case.soret.model if case.soret else None
        self._soret_drift = 0.0 if model == "constant" else -case.soret_strength
        self.quadratic = case.soret_strength if model == "nonlinear" else 0.0
        self._settling = -case.buoyant_weight / case.fluid.boltzmann
        temperature = case.fluid.temperature if self._settling else 1.0
        self._temperature = MaterialProperty(grid, "fluid.temperature", temperature)
        self.drift = grid.scalar() if self._temperature.varies else 0.0

    def begin(self, starting_mean: float) -> None:
        if self._case.soret and self._case.soret.model == "constant":
            self.constant = -self._case.soret_strength * starting_mean * (1 - starting_mean)

    def evaluate_at(self, stage: StageState) -> None:
        super().evaluate_at(stage)
        self._temperature.update(stage)
        if isinstance(self.drift, np.ndarray):
            np.divide(self._settling, self._temperature.value, out=self.drift)
            self.drift += self._soret_drift
        else:
            self.drift = self._soret_drift + self._settling / self._temperature.value
