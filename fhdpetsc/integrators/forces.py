"""The terms of the momentum equation that the scalars and the time determine."""

from abc import ABC, abstractmethod

import numpy as np

from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.coefficients import MaterialProperty
from fhdpetsc.integrators.state import StageState
from fhdpetsc.noise.stress import StochasticStress
from fhdpetsc.operators.buoyancy import add_buoyancy
from fhdpetsc.operators.viscous import WallDrag


class ForceTerm(ABC):
    changes_within_step = True

    @abstractmethod
    def add(self, out: Array, stage: StageState) -> None:
        """Add the force on unit volume to the owned faces of the grid vector out."""

    def write(self, out: Array, stage: StageState, weight: float, base: Array) -> None:
        """out = weight·base + the force. The first term of a list is asked for this, to save a pass."""
        if weight:
            np.multiply(base, weight, out=out)
        else:
            out.fill(0.0)
        self.add(out, stage)


class ThermalNoise(ForceTerm):
    def __init__(
        self, stress: StochasticStress, eta: MaterialProperty, temperature: MaterialProperty
    ) -> None:
        self._stress, self._eta, self._temperature = stress, eta, temperature
        self.changes_within_step = eta.varies or temperature.varies

    def add(self, out: Array, stage: StageState) -> None:
        self.write(out, stage, 1.0, out.copy())

    def write(self, out: Array, stage: StageState, weight: float, base: Array) -> None:
        self._stress.force(out, stage.step, self._eta.value, self._temperature.value, weight, base)


class Buoyancy(ForceTerm):
    def __init__(self, grid: Grid, name: str, rho_beta_g: float) -> None:
        self._grid, self._name, self._rho_beta_g = grid, name, rho_beta_g

    def add(self, out: Array, stage: StageState) -> None:
        add_buoyancy(self._grid, out, self._rho_beta_g, stage.scalars[self._name])


class MovingWalls(ForceTerm):
    def __init__(self, drag: WallDrag, eta: MaterialProperty) -> None:
        self._drag, self._eta, self.changes_within_step = drag, eta, eta.varies

    def add(self, out: Array, stage: StageState) -> None:
        self._drag.add(out, self._eta.value)
