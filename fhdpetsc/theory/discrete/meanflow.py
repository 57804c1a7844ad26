"""The mean flow along the walls, U(y, t), which moving walls or a starting flow set up.

A velocity has the shape (2, cells): U_x, then U_z. It has no effect on the mean profile of c.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fhdpetsc.theory.discrete.solute import DiscreteLayer, MeanStep, mean_step
from fhdpetsc.theory.marching import Record

# Both are relative to the greatest speed of the walls and of the start.
_STRIDE_TOLERANCE = 1e-9
_SETTLED = 1e-8


@dataclass(frozen=True)
class FlowStep:
    """U at the start of a step, where the corrector for c takes it, and at the end."""

    old: np.ndarray
    predicted: np.ndarray
    new: np.ndarray


class MeanFlow:
    """ρ ∂U/∂t = ∂/∂y (η ∂U/∂y), which v·∇v does not enter."""

    def __init__(self, layer: DiscreteLayer) -> None:
        self._layer, self._shear = layer, layer.column.shear
        walls = layer.case.boundary.walls(1) or ()
        self.is_resisted = not all(wall.slip for wall in walls)
        self.wall_speeds = np.array([wall.speed[::2] for wall in walls]).reshape(-1, 2).T
        self._wall_shear = np.zeros((2, layer.column.faces))
        for speed, at in zip(self.wall_speeds.T, (0, -1), strict=False):
            self._wall_shear[:, at] = self._shear[at, at] * speed

    def shear(self, velocity: np.ndarray) -> np.ndarray:
        """∂U/∂y on the faces, weighted at the walls as in `Column.shear`."""
        return velocity @ self._shear.T - self._wall_shear

    def stokes(self, profile: np.ndarray) -> np.ndarray:
        """The steady flow, if a wall resists it."""
        eta = self._viscosity(profile)
        return np.linalg.solve(self._friction(eta), self._shear.T @ (eta * self._wall_shear).T).T

    def filtered(self, velocity: np.ndarray) -> np.ndarray:
        """The flow that carries c."""
        if not (width := self._layer.case.fluid.filter_width):
            return velocity
        return velocity + self._relaxation(1.0, width**2, width**2, velocity)[0]

    def change(self, velocity: np.ndarray, old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A trapezoidal step's change in U, and its Jacobian. `old` and `new` are the profiles of c."""
        old_eta, new_eta = self._viscosity(old), self._viscosity(new)
        inertia = self._layer.case.fluid.density / self._layer.dt
        return self._relaxation(inertia, new_eta / 2, (old_eta + new_eta) / 2, velocity)

    def step(self, mean: MeanStep, velocity: np.ndarray) -> FlowStep:
        time, old, new = self._layer.case.time, mean.old.profile, mean.new.profile
        if not time.traits.has_inertia:
            second = self.stokes(new if time.corrector == "trapezoidal" else (old + new) / 2)
            return FlowStep(velocity, second, second)
        # These are Algorithm 2's two solves. Algorithm 1 has a constant viscosity, which makes them equal.
        return FlowStep(velocity, *(velocity + self.change(velocity, old, end)[0] for end in (old, new)))

    def _relaxation(
        self, inertia: float, implicit: float | np.ndarray, eta: float | np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The x with (inertia − ∂ implicit ∂) x = ∂ eta ∂U, and ∂x/∂U."""
        matrix = inertia * np.eye(velocity.shape[1]) + self._friction(implicit)
        response = -np.linalg.solve(matrix, self._shear.T * eta)
        return self.shear(velocity) @ response.T, response @ self._shear

    def _viscosity(self, profile: np.ndarray) -> np.ndarray:
        return self._layer.column.to_faces @ self._layer.material.viscosity(profile)

    def _friction(self, eta: float | np.ndarray) -> np.ndarray:
        return (self._shear.T * eta) @ self._shear


class FlowHistory:
    """The mean flow at every step up to `last`, given the mean profile at each step and its limit.

    `steady` is the flow's own limit, or None. From step `settled` on, it needs no history of its own.
    `axes` says whether there is ever a flow along x, and along z.
    """

    def __init__(
        self,
        layer: DiscreteLayer,
        start: np.ndarray,
        profile_at: Callable[[int], np.ndarray],
        steady_profile: np.ndarray | None,
        last: int,
    ) -> None:
        self._layer, self._profile_at = layer, profile_at
        self._flow = flow = MeanFlow(layer)
        speeds = np.abs(np.hstack([start, flow.wall_speeds])).max(axis=1)
        self.axes, self._speed = speeds > 0, speeds.max()
        self.steady: np.ndarray | None = None
        if steady_profile is not None:
            conserved = np.broadcast_to(start.mean(axis=1, keepdims=True), start.shape)
            self.steady = flow.stokes(steady_profile) if flow.is_resisted else conserved

        self.record = Record(self, start, last)
        self.settled = self._follow(steady_profile) if layer.material.inertial else 0

    def at(self, step: int) -> np.ndarray:
        if not self._layer.material.inertial:
            return self._flow.stokes(self._profile_at(step))
        if self.steady is not None and self.settled is not None and step >= self.settled:
            return self.steady
        return self.record.at(step)

    def step(self, n: int, x: np.ndarray) -> np.ndarray:
        return x + self._change(n, x)[0]

    def stride(self, n: int, share: float, past: np.ndarray) -> np.ndarray | None:
        if self._layer.case.buoyant_weight and not self._layer.allows_stride(n, share):
            return None
        change, jacobian = self._change(n - 1, past)
        return np.linalg.solve(share * np.eye(len(jacobian)) - (1 - share) * jacobian, (past + change).T).T

    def error(self, n: int, x: np.ndarray, miss: np.ndarray) -> float:
        return float(np.abs(miss).max() / self._speed / _STRIDE_TOLERANCE)

    def _follow(self, steady_profile: np.ndarray | None) -> int | None:
        """March until the flow is at its limit, and return that step; None if the run ends first."""
        is_uniform = not callable(self._layer.case.fluid.kinematic_viscosity)
        while True:
            step = self.record.steps[-1]
            # With ν(c) the flow follows c, so it cannot settle before c has.
            may_settle = is_uniform or self._profile_at(step) is steady_profile
            miss = np.inf if self.steady is None else np.abs(self.record.values[-1] - self.steady).max()
            if may_settle and miss <= _SETTLED * self._speed:
                return step
            if not self.record.extend():
                return None

    def _change(self, n: int, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        old = new = self._profile_at(n)
        if callable(self._layer.case.fluid.kinematic_viscosity):
            mean = mean_step(self._layer, old, n)
            old, new = (old, mean.new.profile) if isinstance(mean, MeanStep) else [mean.middle.profile] * 2
        return self._flow.change(velocity, old, new)
