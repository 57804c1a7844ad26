"""The terms of the momentum equation that the scalars and the time determine."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from fhdpetsc.case import Formula
from fhdpetsc.case.schema.schedule import at_time
from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import blend
from fhdpetsc.integrators.coefficients import MaterialProperty
from fhdpetsc.integrators.state import StageState
from fhdpetsc.linalg.fourier.stokes import StokesInverse
from fhdpetsc.linalg.fourier.thermal import RandomForce
from fhdpetsc.noise.stress import StochasticStress
from fhdpetsc.operators.buoyancy import add_buoyancy
from fhdpetsc.operators.viscous import WallDrag


class ForceTerm(ABC):
    changes_within_step = True
    follows_scalars = True  # False if only the time can change it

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


class NoForce(ForceTerm):
    def add(self, out: Array, stage: StageState) -> None:
        pass


class ThermalNoise(ForceTerm):
    def __init__(
        self, stress: StochasticStress, eta: MaterialProperty, temperature: MaterialProperty
    ) -> None:
        self._stress, self._eta, self._temperature = stress, eta, temperature
        self.changes_within_step = eta.varies or temperature.changes

    def writer(self, step: int) -> Callable[..., None]:
        return self._stress.writer(step, self._eta.value, self._temperature.value)

    def add(self, out: Array, stage: StageState) -> None:
        self.write(out, stage, 1.0, out.copy())

    def write(self, out: Array, stage: StageState, weight: float, base: Array) -> None:
        self.writer(stage.step)(out, self._stress.all_planes, weight, base)


class ModeNoise(ForceTerm):
    """The thermal force, drawn in Fourier space. As a term, for any solver, it lacks only a gradient."""

    def __init__(
        self,
        random: RandomForce,
        projection: StokesInverse,
        eta: MaterialProperty,
        temperature: MaterialProperty,
    ) -> None:
        self._random, self._projection, self._eta, self._temperature = random, projection, eta, temperature
        self.changes_within_step, self._is_set = temperature.changes, False

    def at(self, step: int, weight: float) -> RandomForce:
        if self.changes_within_step or not self._is_set:
            self._random.set_coefficients(self._eta.value, self._temperature.value)
        self._random.step, self._random.weight, self._is_set = step, weight, True
        return self._random

    def add(self, out: Array, stage: StageState) -> None:
        self.write(out, stage, 1.0, out.copy())

    def write(self, out: Array, stage: StageState, weight: float, base: Array) -> None:
        self._projection.apply(None, out, self.at(stage.step, 1.0))
        if weight:
            blend(out, 1.0, weight, base)


class Buoyancy(ForceTerm):
    def __init__(self, grid: Grid, name: str, rho_beta: float, gravity: float | Formula) -> None:
        self._grid, self._name, self._rho_beta, self._gravity = grid, name, rho_beta, gravity

    def add(self, out: Array, stage: StageState) -> None:
        weight = self._rho_beta * at_time(self._gravity, stage.time)
        add_buoyancy(self._grid, out, weight, stage.scalars[self._name])


class MovingWalls(ForceTerm):
    def __init__(self, drag: WallDrag, eta: MaterialProperty, speeds_vary: bool) -> None:
        self._drag, self._eta = drag, eta
        self.changes_within_step, self.follows_scalars = eta.varies or speeds_vary, eta.varies

    def add(self, out: Array, stage: StageState) -> None:
        self._drag.add(out, self._eta.value, stage.time)
