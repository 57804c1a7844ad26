"""The mean profile: where it settles, and how it gets there."""

from collections.abc import Callable

import numpy as np

from fhdpetsc.errors import InputError
from fhdpetsc.progress import report, task
from fhdpetsc.theory.discrete.meanflow import FlowHistory
from fhdpetsc.theory.discrete.solute import DiscreteLayer, Stage, mean_step
from fhdpetsc.theory.marching import Record

# Both are relative to the steepest slope of the profile, as it is the slope that drives the fluctuations.
_STRIDE_TOLERANCE = 1e-9
_SETTLED = 1e-8
_ROUND_OFF = 1e-13

# A state's rate of change, and that rate's Jacobian.
Linearisation = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def relax(
    linearise: Linearisation, start: np.ndarray, conserved: np.ndarray, time: float
) -> np.ndarray | None:
    """The state at which the rate vanishes, or None. `time` is roughly how long the approach takes.

    It takes ever longer implicit Euler steps: short ones find the physical root, long ones are Newton's.
    `conserved` is the unit vector along which the state cannot change, or zeros.
    """
    state, pace = start, 1e3 / time
    rate, jacobian = linearise(state)
    pinned = np.outer(conserved, conserved) / time
    for _ in range(400):
        try:
            change = np.linalg.solve(pace * np.eye(state.size) + pinned - jacobian, rate)
            change -= conserved * (conserved @ change)
            scale = max(np.abs(state).max(), np.abs(state + change).max())
            # A step that at most triples the state cannot jump to a far branch of a nonlinear flux.
            if not np.isfinite(scale) or (
                pace * time < 1e3 and np.abs(change).max() > 2 * np.abs(state).max()
            ):
                raise np.linalg.LinAlgError
            rate, jacobian = linearise(state + change)
        except (InputError, np.linalg.LinAlgError):
            pace *= 8
            continue
        state, pace = state + change, pace / 2
        if pace * time < 1e-3 and np.abs(change).max() <= _ROUND_OFF * max(scale, np.abs(start).max()):
            return state
    return None


def steady_profile(layer: DiscreteLayer, start: np.ndarray) -> np.ndarray | None:
    """The profile with R(c) = 0 at t = 0. It has the mean of `start`, unless a wall fixes c."""

    def linearise(profile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stage = Stage(layer, profile, 0.0)
        return stage.rate, stage.jacobian

    column, material = layer.column, layer.material
    conserved = np.full(column.cells, column.conserves_solute / np.sqrt(column.cells))
    steady = relax(linearise, start, conserved, material.height**2 / material.diffusivity(start).max())
    if steady is None:
        return None
    # Flatten a profile that is uniform to round-off, or its slope of 1e-16 would give a false spectrum.
    scale = max(np.abs(steady).max(), np.abs(start).max())
    if np.abs(column.slope(steady)).max() * column.spacing <= 0.01 * _ROUND_OFF * scale:
        walls = column.wall_value[[0, -1]]
        return np.full(
            column.cells, steady.mean() if column.conserves_solute else walls[np.abs(walls).argmax()]
        )
    return steady


class MeanHistory:
    """The mean profile at every step up to `last`.

    `steady` is its limit, or None. From step `settled` on, it is taken to be that limit.
    `flow` is the mean flow that starts as `velocity`, or None in a fluid at rest.
    """

    def __init__(
        self, layer: DiscreteLayer, start: np.ndarray, last: int, velocity: np.ndarray | None
    ) -> None:
        self.layer, self.last = layer, last
        self.start, self.steady = layer.material.start_and_limit(start, steady_profile(layer, start))
        self.settled: int | None = None
        self._steepest = 0.0

        # Values are kept as changes since the start, so that a weak gradient keeps its digits.
        self._changes = Record(self, np.zeros(start.size), last)
        with task("following the mean profile"):
            while not self._has_settled() and self._changes.extend():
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
        return self.start + self._changes.at(step)

    def velocity_at(self, step: int) -> np.ndarray | None:
        return self.flow.at(step) if self.flow else None

    def step(self, n: int, x: np.ndarray) -> np.ndarray:
        x = x + mean_step(self.layer, self.start + x, n).change
        if not np.abs(x).max() < 1e100:
            raise InputError(f"the mean profile grows without bound by step {n + 1}; try a shorter time.step")
        return x

    def stride(self, n: int, share: float, past: np.ndarray) -> np.ndarray | None:
        layer, x = self.layer, self._changes.values[-1]
        if layer.case.buoyant_weight and not layer.allows_stride(n, share):
            return None
        for _ in range(8):
            try:
                mean = mean_step(layer, self.start + (1 - share) * x + past, n - 1)
            except InputError:
                return None
            slope = share * np.eye(x.size) - (1 - share) * mean.slope()
            change = np.linalg.solve(slope, past - share * x + mean.change)
            x = x + change
            if self.error(n, x, change) < 0.1:
                return x
        return None

    def error(self, n: int, x: np.ndarray, miss: np.ndarray) -> float:
        return self._distance(miss, self.start + x) / _STRIDE_TOLERANCE

    def _has_settled(self) -> bool:
        profile = self.start + self._changes.values[-1]
        self._steepest = max(self._steepest, np.abs(self.layer.column.slope(profile)).max())
        if self.steady is not None and self._distance(profile - self.steady, self.steady) <= _SETTLED:
            self.settled = self._changes.steps[-1]
        return self.settled is not None

    def _distance(self, miss: np.ndarray, profile: np.ndarray) -> float:
        """The slope of the error `miss`, less round-off, relative to the slope of the profile."""
        column = self.layer.column
        slope = max(np.abs(column.gradient @ miss).max(), np.abs(miss).max() / self.layer.material.height)
        excess = slope - 0.1 * _ROUND_OFF * np.abs(profile).max() / column.spacing
        scale = np.abs(column.slope(profile)).max() + 1e-4 * self._steepest
        return 0.0 if excess <= 0 else float(excess / scale) if scale else np.inf
