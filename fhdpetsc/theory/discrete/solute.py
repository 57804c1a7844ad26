"""The solute's equation along y: one step of the mean profile, and its derivatives."""

from functools import cached_property

import numpy as np

from fhdpetsc.errors import InputError
from fhdpetsc.theory.discrete.column import Column, Recent
from fhdpetsc.theory.material import Material

_LONGEST_CHECK = 2**14
_MOST_ITERATIONS = 50


class DiscreteLayer:
    """A case's layer on its grid: the material, the column of cells along y, and the time step."""

    def __init__(self, material: Material) -> None:
        self.material, self.case = material, material.case
        self.column = Column(self.case)
        self.dt = self.case.time.step
        # The implicit operator L enters each stage as 1 − implicit_weight · L.
        self.implicit_weight = 0.0 if self.case.time.diffuses_explicitly else self.dt / 2
        self._inverse = Recent()

    def allows_stride(self, n: int, share: float) -> bool:
        """Whether T is smooth over a stride that ends at step n. Otherwise the stride could skip a pulse."""
        if not self.material.changes_with_time:
            return True
        # A stride is 1 to 2.3 times as long as 1/share.
        count = min(int(2.5 / share) + 2, n + 1)
        if count > _LONGEST_CHECK:
            return False
        times = (n - np.arange(count)[:, None]) * self.dt
        energy = self.material.thermal_energy(*np.broadcast_arrays(self.column.y, times))
        smooth, _ = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), 5))
        return bool(np.abs(energy - smooth @ (smooth.T @ energy)).max() <= 1e-6 * energy.max())

    def solve(self, stage: "Stage", change: np.ndarray) -> np.ndarray:
        """(1 − ½Δt L)⁻¹ change, for a laterally uniform field."""
        inverse = self._inverse.get(lambda: np.linalg.inv(stage.helmholtz), stage.chi, stage.settling)
        return inverse @ change

    def solve_linearised(self, stage: "Stage", change: np.ndarray) -> np.ndarray:
        """The same with the whole of ∂R/∂c in place of L."""
        return np.linalg.solve(np.eye(self.column.cells) - self.dt / 2 * stage.jacobian, change)


class Stage:
    """The solute's rate of change R(c) = −∇·J at one mean profile and time."""

    def __init__(self, layer: DiscreteLayer, profile: np.ndarray, time: float) -> None:
        self._layer = layer
        self._column, self._material = column, material = layer.column, layer.material
        self.profile = profile
        self.chi = material.diffusivity(profile)
        self.settling = column.to_faces @ material.settling(column.y, time)
        self._conductance = column.permeable * (column.to_faces @ self.chi)
        self._on_faces = column.face_value @ profile + column.wall_value
        self._force = column.slope(profile) + material.soret(self._on_faces) + self.settling * self._on_faces
        self.rate = column.divergence @ (self._conductance * self._force)

    @cached_property
    def helmholtz(self) -> np.ndarray:
        """1 − ½Δt L, without its lateral part."""
        implicit = self._transport(self._material.linear_soret + self.settling)
        return np.eye(self._column.cells) - self._layer.implicit_weight * implicit

    @cached_property
    def jacobian(self) -> np.ndarray:
        """∂R/∂c, without its lateral part."""
        drift = self._material.soret_slope(self._on_faces) + self.settling
        return self._transport(drift) + self._through_chi(self._force)

    def implicit_slope(self, change: np.ndarray) -> np.ndarray:
        """∂/∂c of ½Δt L(c) change: the implicit operator feels a fluctuation through χ(c)."""
        column = self._column
        drift = self._material.linear_soret + self.settling
        force = column.gradient @ change + drift * (column.face_value @ change)
        return self._layer.implicit_weight * self._through_chi(force)

    def noise_amplitudes(self) -> tuple[np.ndarray, np.ndarray]:
        """√(2χϑ/Δt) on the y faces, and on the lateral faces."""
        column, theta = self._column, self._material.equilibrium_spectrum(self.profile)
        vertical = np.sqrt(2 / self._layer.dt * self._conductance * (column.to_faces @ theta))
        return column.mass_noise * vertical, np.sqrt(2 / self._layer.dt * self.chi * theta)

    def _transport(self, drift: np.ndarray) -> np.ndarray:
        column = self._column
        return (column.divergence * self._conductance) @ (
            column.gradient + drift[:, None] * column.face_value
        )

    @cached_property
    def _chi_slope(self) -> np.ndarray:
        return self._material.diffusivity_slope(self.profile)

    def _through_chi(self, force: np.ndarray) -> np.ndarray:
        column = self._column
        if not self._chi_slope.any():
            return np.zeros((column.cells, column.cells))
        return (column.divergence * (column.permeable * force)) @ (column.to_faces * self._chi_slope)


class MeanStep:
    """The predictor and the corrector for the mean profile, which the paper's three schemes share."""

    def __init__(self, layer: DiscreteLayer, profile: np.ndarray, step: int) -> None:
        self.time = step * layer.dt
        self.old = Stage(layer, profile, self.time)
        self.prediction = layer.solve(self.old, layer.dt * self.old.rate)
        self.new = Stage(layer, profile + self.prediction, self.time + layer.dt)
        self.correction = layer.solve(
            self.new, layer.dt / 2 * (self.old.rate + self.new.rate) - self.prediction
        )
        self.change, self._layer = self.prediction + self.correction, layer

    def slope(self) -> np.ndarray:
        """Roughly, the derivative of `change` by the profile."""
        return self._layer.dt * self._layer.solve(self.old, self.old.jacobian)


class MeanMidpoint:
    """The implicit midpoint rule for the mean profile, by Newton's method."""

    def __init__(self, layer: DiscreteLayer, profile: np.ndarray, step: int) -> None:
        self.time, half = (step + 0.5) * layer.dt, np.zeros(profile.size)
        self._layer, self.middle = layer, Stage(layer, profile, self.time)
        rounding, last = 1e-15 * np.abs(profile).max(), np.inf
        for _ in range(_MOST_ITERATIONS):
            correction = layer.solve_linearised(self.middle, layer.dt / 2 * self.middle.rate - half)
            half += correction
            self.middle, size = Stage(layer, profile + half, self.time), np.abs(correction).max()
            if size <= 1e-10 * np.abs(half).max() + rounding or last <= size <= 1e4 * rounding:
                self.change = 2 * half
                return
            last = size
        raise InputError(f"the mean profile has no solution in step {step + 1}; try a shorter time.step")

    def slope(self) -> np.ndarray:
        return self._layer.dt * self._layer.solve_linearised(self.middle, self.middle.jacobian)


def mean_step(layer: DiscreteLayer, profile: np.ndarray, step: int) -> MeanStep | MeanMidpoint:
    return (MeanMidpoint if layer.case.time.traits.is_implicit else MeanStep)(layer, profile, step)
