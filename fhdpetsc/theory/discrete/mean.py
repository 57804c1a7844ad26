"""The mean profile: where it settles, and how it gets there."""

from collections.abc import Callable

import numpy as np

from fhdpetsc.errors import InputError
from fhdpetsc.progress import report, task
from fhdpetsc.theory.discrete.meanflow import FlowHistory, MeanFlow
from fhdpetsc.theory.discrete.scalars import DiscreteLayer, Stage, mean_step
from fhdpetsc.theory.marching import Record

# Both are relative to the steepest slope of the profile, as it is the slope that drives the fluctuations.
_STRIDE_TOLERANCE = 1e-9
_SETTLED = 1e-8
_ROUND_OFF = 1e-13

# A state's rate of change, and that rate's Jacobian.
Linearisation = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def relax(
    linearise: Linearisation,
    start: np.ndarray,
    conserved: np.ndarray,
    time: float,
    magnitude: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray | None:
    """The state at which the rate vanishes, or None. `time` is roughly how long the approach takes.

    It takes ever longer implicit Euler steps: short ones find the physical root, long ones are Newton's.
    `conserved` projects on the directions along which the state cannot change. `magnitude` gives each entry
    of a state the size of its field.
    """
    state, pace, size = start, 1e3 / time, magnitude(start)
    rate, jacobian = linearise(state)
    for _ in range(400):
        try:
            change = np.linalg.solve(pace * np.eye(state.size) + conserved / time - jacobian, rate)
            change -= conserved @ change
            scale = np.maximum(size, magnitude(state + change))
            # A step that at most triples the state cannot jump to a far branch of a nonlinear flux.
            is_far = (
                pace * time < 1e3
                and (np.abs(change) > 2 * np.maximum(magnitude(state), _ROUND_OFF * size)).any()
            )
            if is_far or not np.isfinite(scale).all():
                raise np.linalg.LinAlgError
            rate, jacobian = linearise(state + change)
        except (InputError, np.linalg.LinAlgError):
            pace *= 8
            continue
        state, pace = state + change, pace / 2
        if (
            pace * time < 1e-3
            and (np.abs(change) <= _ROUND_OFF * np.maximum(scale, magnitude(state - change))).all()
        ):
            return state
    return None


def steady_profile(layer: DiscreteLayer, start: np.ndarray) -> np.ndarray | None:
    """The profile with R(q) = 0 at t = 0. Each field has its mean in `start`, unless a wall fixes it."""
    column, material = layer.column, layer.material
    if not material.fields:
        return start

    def linearise(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stage = Stage(layer, state.reshape(start.shape), 0.0, 0.0)
        return stage.rate, stage.jacobian

    def sizes(state: np.ndarray) -> np.ndarray:
        return material.felt(np.abs(state).reshape(start.shape).max(axis=1))

    conserved = np.kron(np.diag(column.conserves), np.full((column.cells,) * 2, 1 / column.cells))
    found = relax(
        linearise,
        start.ravel(),
        conserved,
        material.mixing_time(start),
        lambda q: sizes(q).repeat(column.cells),
    )
    if found is None:
        return None
    # Flatten a field that is uniform to round-off, or its slope of 1e-16 would give a false spectrum.
    steady, walls = found.reshape(start.shape), column.wall_values(0.0)
    jumps = np.abs(column.slope(steady, walls)).max(axis=1) * column.spacing
    for i in np.flatnonzero(jumps <= 0.01 * _ROUND_OFF * np.maximum(sizes(steady), sizes(start))):
        steady[i] = steady[i].mean() if column.conserves[i] else max(walls[i], key=abs)
    return steady


class MeanHistory:
    """The mean profile at every step up to `last`.

    `steady` is its limit, or None for the reason `why_unsteady`. From step `settled` on, it is that limit.
    `flow` is the mean flow that starts as `velocity`, or None in a fluid at rest.
    """

    def __init__(
        self, layer: DiscreteLayer, start: np.ndarray, last: int, velocity: np.ndarray | None
    ) -> None:
        self.layer, self.last = layer, last
        self.start, self.steady = layer.material.start_and_limit(start, steady_profile(layer, start))
        self.why_unsteady = layer.material.why_unsteady
        if velocity is not None and self.steady is not None and MeanFlow(layer).accelerates:
            self.steady, self.why_unsteady = (
                None,
                "no wall resists fluid.force, so the flow speeds up for ever",
            )
        self.settled: int | None = None
        self._steepest = np.zeros(len(start))

        # Values are kept as changes since the start, so that a weak gradient keeps its digits.
        self._changes = Record(self, np.zeros(start.shape), last)
        with task("following the mean profile"):
            while start.size and not self._has_settled() and self._changes.extend():
                report(self._changes.steps[-1] / last)
        self.flow = None if velocity is None else FlowHistory(layer, velocity, self.at, self.steady, last)

    @property
    def frozen(self) -> int | None:
        """The step from which both the profile and the flow are at their limits."""
        if self.flow is None or self.settled is None:
            return self.settled
        return None if self.flow.settled is None else max(self.settled, self.flow.settled)

    @property
    def effort(self) -> int:
        """Roughly what following the fluctuations will cost, in single steps."""
        return max(self._changes.effort, self.flow.record.effort if self.flow else 0)

    def at(self, step: int) -> np.ndarray:
        if self.steady is not None and self.settled is not None and step >= self.settled:
            return self.steady
        return self.start + self._changes.at(step) if self.start.size else self.start

    def velocity_at(self, step: int) -> np.ndarray | None:
        return self.flow.at(step) if self.flow else None

    def step(self, n: int, x: np.ndarray) -> np.ndarray:
        x = x + mean_step(self.layer, self.start + x, n).change
        if not (np.abs(x) < 1e100).all():
            raise InputError(f"the mean profile grows without bound by step {n + 1}; try a shorter time.step")
        return x

    def stride(self, n: int, share: float, past: np.ndarray) -> np.ndarray | None:
        layer, x = self.layer, self._changes.values[-1]
        if not layer.material.forcing.allows_stride(n, share):
            return None
        for _ in range(8):
            try:
                mean = mean_step(layer, self.start + (1 - share) * x + past, n - 1)
            except InputError:
                return None
            slope = share * np.eye(x.size) - (1 - share) * mean.slope()
            change = np.linalg.solve(slope, (past - share * x + mean.change).ravel()).reshape(x.shape)
            x = x + change
            if self.error(n, x, change) < 0.1:
                return x
        return None

    def error(self, n: int, x: np.ndarray, miss: np.ndarray) -> float:
        return self._distance(miss, self.start + x, n) / _STRIDE_TOLERANCE

    def _has_settled(self) -> bool:
        profile, step = self.start + self._changes.values[-1], self._changes.steps[-1]
        self._steepest = np.maximum(self._steepest, self._steepness(profile, step))
        if self.steady is not None and self._distance(profile - self.steady, self.steady, step) <= _SETTLED:
            self.settled = step
        return self.settled is not None

    def _steepness(self, profile: np.ndarray, step: int) -> np.ndarray:
        return np.abs(self.layer.slope(profile, step)).max(axis=1)

    def _distance(self, miss: np.ndarray, profile: np.ndarray, step: int) -> float:
        """The slope of the error `miss`, less round-off, relative to the profile's, in the worst field."""
        column, material = self.layer.column, self.layer.material
        slope = np.maximum(np.abs(column.slope(miss)).max(axis=1), np.abs(miss).max(axis=1) / material.height)
        excess = slope - 0.1 * _ROUND_OFF * material.felt(np.abs(profile).max(axis=1)) / column.spacing
        scale = self._steepness(profile, step) + 1e-4 * material.felt(self._steepest)
        with np.errstate(all="ignore"):
            return float(np.where(excess <= 0, 0.0, excess / scale).max(initial=0))
