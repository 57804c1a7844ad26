"""The mean flow along the walls, U(y, t), which moving walls, a force or a starting flow set up.

A velocity has the shape (2, cells): U_x, then U_z. It has no effect on the mean profile.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fhdpetsc.case.schema.schemes import Coupling
from fhdpetsc.errors import InputError
from fhdpetsc.theory.coverage import flow_drivers
from fhdpetsc.theory.discrete.scalars import DiscreteLayer, MeanStep, mean_step
from fhdpetsc.theory.marching import Record
from fhdpetsc.theory.material import filled

# Both are relative to the greatest speed so far, of the walls and of the flow.
_STRIDE_TOLERANCE = 1e-9
_SETTLED = 1e-8


@dataclass(frozen=True)
class FlowStep:
    """U at the start of a step, where the corrector for the scalars takes it, and at the end.

    `carriers` are the filtered flows that the predictor takes, and the corrector by its rule.
    """

    old: np.ndarray
    predicted: np.ndarray
    new: np.ndarray
    carriers: tuple[np.ndarray, np.ndarray]


class MeanFlow:
    """ρ ∂U/∂t = ∂/∂y (η ∂U/∂y) + ρf, which v·∇v does not enter."""

    def __init__(self, layer: DiscreteLayer) -> None:
        self._layer, self._shear = layer, layer.column.shear
        self._walls = layer.case.boundary.walls(1) or ()
        self.is_resisted = not all(wall.slip for wall in self._walls)

    @property
    def accelerates(self) -> bool:
        """Whether the force at t = 0 has a net part that only inertia opposes."""
        force = self._force(0.0)
        is_net = np.abs(force.mean(axis=1)).max() > 1e-12 * np.abs(force).max()
        return bool(is_net) and self._layer.material.inertial and not self.is_resisted

    def wall_speeds(self, time: float) -> np.ndarray:
        return np.array([wall.speed_at(time)[::2] for wall in self._walls]).reshape(-1, 2).T

    def shear(self, velocity: np.ndarray, time: float) -> np.ndarray:
        """∂U/∂y on the faces, weighted at the walls as in `Column.shear`."""
        shear = velocity @ self._shear.T
        for speed, at in zip(self.wall_speeds(time).T, (0, -1), strict=False):
            shear[:, at] -= self._shear[at, at] * speed
        return shear

    def stokes(self, profile: np.ndarray, time: float) -> np.ndarray:
        """The steady flow. If no wall resists it, it has no mean."""
        eta = self._viscosity(profile)
        friction, force = self._friction(eta), self._pull(np.zeros((2, profile.shape[1])), eta, time)
        if not self.is_resisted:
            friction += eta.max() / self._layer.column.spacing**2 / len(friction)
            force -= force.mean(axis=1, keepdims=True)
        return np.linalg.solve(friction, force.T).T

    def filtered(self, velocity: np.ndarray, time: float) -> np.ndarray:
        """The flow that carries the scalars."""
        if not (width := self._layer.case.fluid.filter_width):
            return velocity
        matrix = np.eye(velocity.shape[1]) + self._friction(width**2)
        return velocity - width**2 * np.linalg.solve(matrix, (self.shear(velocity, time) @ self._shear).T).T

    def change(
        self, velocity: np.ndarray, old: np.ndarray, new: np.ndarray, times: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """A trapezoidal step's change in U, and its Jacobian, from the profiles and forces of two times."""
        old_eta, new_eta = self._viscosity(old), self._viscosity(new)
        inertia = self._layer.case.fluid.density / self._layer.dt
        mobility = np.linalg.inv(inertia * np.eye(velocity.shape[1]) + self._friction(new_eta / 2))
        force = (self._pull(velocity, old_eta, times[0]) + self._pull(velocity, new_eta, times[1])) / 2
        return force @ mobility.T, -mobility @ self._friction((old_eta + new_eta) / 2)

    def forcing_times(self, time: float) -> tuple[float, float]:
        """Those at which a scheme with inertia takes the forces, in the step that starts at `time`."""
        dt, is_unsplit = self._layer.dt, self._layer.case.time.traits.coupling is Coupling.UNSPLIT
        return (time, time + dt) if is_unsplit else (time + dt / 2,) * 2

    def step(self, mean: MeanStep, velocity: np.ndarray) -> FlowStep:
        scheme, old, new = self._layer.case.time, mean.old.profile, mean.new.profile
        is_midpoint = scheme.corrector == "midpoint"
        later = mean.time + scheme.step * (0.5 if is_midpoint else 1)
        if scheme.traits.has_inertia:
            # These are Algorithm 2's two solves. In Algorithm 1 they are equal.
            times = self.forcing_times(mean.time)
            predicted = velocity + self.change(velocity, old, old, (times[0],) * 2)[0]
            last = velocity + self.change(velocity, old, new, times)[0]
            carrier = (velocity + predicted) / 2 if is_midpoint else predicted
        else:
            carrier = predicted = last = self.stokes((old + new) / 2 if is_midpoint else new, later)
        return FlowStep(
            velocity, predicted, last, (self.filtered(velocity, mean.time), self.filtered(carrier, later))
        )

    def _pull(self, velocity: np.ndarray, eta: np.ndarray, time: float) -> np.ndarray:
        return self._force(time) - (eta * self.shear(velocity, time)) @ self._shear

    def _force(self, time: float) -> np.ndarray:
        case, y = self._layer.case, self._layer.column.y
        force = np.zeros((2, y.size))
        for axis, component in enumerate((case.fluid.force or ())[::2]):
            force[axis] = filled(component, y.shape, y=y, t=time, **case.grid.first_centre)
            if not np.isfinite(force[axis]).all():
                raise InputError(
                    f"at t = {time:g}, fluid.force[{2 * axis}] is not a finite number everywhere"
                )
        return case.fluid.density * force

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
        self.axes = start.any(axis=1) | flow_drivers(layer.case)
        self._speed = np.abs(np.hstack([start, flow.wall_speeds(0.0)])).max()
        self.steady: np.ndarray | None = None
        if steady_profile is not None:
            conserved = 0.0 if flow.is_resisted else start.mean(axis=1, keepdims=True)
            self.steady = flow.stokes(steady_profile, 0.0) + conserved

        self.record = Record(self, start, last)
        self.settled = self._follow(steady_profile) if layer.material.inertial else 0

    def at(self, step: int) -> np.ndarray:
        if not self._layer.material.inertial:
            return self._flow.stokes(self._profile_at(step), step * self._layer.dt)
        if self.steady is not None and self.settled is not None and step >= self.settled:
            return self.steady
        return self.record.at(step)

    def step(self, n: int, x: np.ndarray) -> np.ndarray:
        return x + self._change(n, x)[0]

    def stride(self, n: int, share: float, past: np.ndarray) -> np.ndarray | None:
        if not self._layer.material.forcing.allows_stride(n, share):
            return None
        change, jacobian = self._change(n - 1, past)
        return np.linalg.solve(share * np.eye(len(jacobian)) - (1 - share) * jacobian, (past + change).T).T

    def error(self, n: int, x: np.ndarray, miss: np.ndarray) -> float:
        return float(np.abs(miss).max() / (max(self._speed, np.abs(x).max()) or 1.0) / _STRIDE_TOLERANCE)

    def _follow(self, steady_profile: np.ndarray | None) -> int | None:
        """March until the flow is at its limit, and return that step; None if the run ends first."""
        is_uniform = not callable(self._layer.case.fluid.kinematic_viscosity)
        while True:
            step = self.record.steps[-1]
            self._speed = max(self._speed, np.abs(self.record.values[-1]).max())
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
        return self._flow.change(velocity, old, new, self._flow.forcing_times(n * self._layer.dt))
