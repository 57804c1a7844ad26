"""Follows a recursion x(n+1) = F(n, x(n)) over very many steps, in strides wherever x is smooth in n.

A stride to step n fits a polynomial p through the last few values and the unknown x(n), and asks that
p(n) = F(n − 1, p(n − 1)). That is a backward differentiation formula for the recursion itself, so it keeps
the scheme's time-step error, and a stride of one step is the recursion exactly.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np


class Recursion(Protocol):
    def step(self, n: int, x: np.ndarray) -> np.ndarray:
        """F(n, x)."""

    def stride(self, n: int, share: float, past: np.ndarray) -> np.ndarray | None:
        """The x with x = F(n − 1, (1 − share) x + past), or None if it cannot be found."""

    def error(self, n: int, x: np.ndarray, miss: np.ndarray) -> float:
        """The size of `miss`, an error in x, divided by the tolerance."""


def lagrange_weights(nodes: Sequence[int], at: np.ndarray) -> np.ndarray:
    """Shape (len(at), len(nodes)): how much of each node's value the polynomial through them has at `at`."""
    points = np.array(nodes, dtype=float)
    own = np.eye(points.size, dtype=bool)
    spans = np.where(own, 1, points[:, None] - points)
    return np.where(own, 1, (at[:, None, None] - points) / spans).prod(axis=-1)


class Trail:
    """The last few steps reached, and the values there."""

    def __init__(self, steps: list[int], values: list[np.ndarray]) -> None:
        self.steps, self.values = steps, values

    def at(self, step: int) -> np.ndarray:
        if step == self.steps[-1]:
            return self.values[-1]
        return self.blend(lagrange_weights(self.steps, np.array([step]))[0])

    def blend(self, weights: np.ndarray) -> np.ndarray:
        return np.tensordot(weights, self.values[-weights.size :], 1)


class Record:
    """A march that keeps every step that it reaches, so that it can give the value at any earlier step."""

    _ORDER, _SINGLE_STEPS = 5, 1024

    def __init__(self, recursion: Recursion, start: np.ndarray, last: int) -> None:
        self.steps, self.values = [0], [start]
        self._trails = march(recursion, start, last, self._ORDER, self._SINGLE_STEPS)

    def extend(self) -> bool:
        """Take one more step or stride. False once `last` has been reached."""
        if trail := next(self._trails, None):
            self.steps.append(trail.steps[-1])
            self.values.append(trail.values[-1])
        return trail is not None

    @property
    def effort(self) -> int:
        """Roughly what the march has cost, in single steps. A stride costs three."""
        return min(self.steps[-1], 3 * (len(self.steps) - 1))

    def at(self, step: int) -> np.ndarray:
        end = bisect_left(self.steps, step) + 1
        near = slice(max(0, end - self._ORDER - 1), end)
        return Trail(self.steps[near], self.values[near]).at(step)


def march(
    recursion: Recursion, start: np.ndarray, last: int, order: int, single_steps: int
) -> Iterator[Trail]:
    """Yield the trail at each step reached, up to `last`. The first `single_steps` are taken one by one."""
    trail = Trail([0], [start])
    stride, repeats = 1, 0
    while (reached := trail.steps[-1]) < last:
        target = min(reached + stride, last)
        value = _advance(recursion, trail, target, order)
        repeats += 1
        may_grow = repeats > order and target >= single_steps
        if target > reached + 1 or may_grow:
            error = np.inf if value is None else recursion.error(target, value, value - trail.at(target))
            if target > reached + 1 and not error <= 1:
                stride, repeats = (target - reached) // 2, 0
                continue
            if may_grow:
                stride, repeats = _longer(stride, error, order), 0
        assert value is not None
        trail = Trail([*trail.steps[-order:], target], [*trail.values[-order:], value])
        yield trail


def _advance(recursion: Recursion, trail: Trail, target: int, order: int) -> np.ndarray | None:
    if target == trail.steps[-1] + 1:
        return recursion.step(target - 1, trail.values[-1])
    weights = lagrange_weights([*trail.steps[-order:], target], np.array([target - 1]))[0, :-1]
    return recursion.stride(target, weights.sum(), trail.blend(weights))


def _longer(stride: int, error: float, order: int) -> int:
    if not error < 1:
        return stride
    room = 0.85 * max(error, 1e-30) ** (-1 / (order + 1))
    # A stride costs about as much as three single steps.
    if stride == 1 and room < 3:
        return 1
    return max(stride, int(stride * min(room, 2)))
