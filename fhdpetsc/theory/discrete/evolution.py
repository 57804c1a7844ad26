"""The covariance of a batch of modes from step 0 on, handed out one span of steps at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, Protocol

import numpy as np

from fhdpetsc.progress import report
from fhdpetsc.theory.discrete.doubling import Accumulation, Powers, probed
from fhdpetsc.theory.discrete.flow import adjoint
from fhdpetsc.theory.discrete.mean import MeanHistory
from fhdpetsc.theory.discrete.schemes import Modes
from fhdpetsc.theory.marching import Trail, lagrange_weights, march
from fhdpetsc.theory.material import Material

SINGLE_STEPS = 256
_STRIDE_TOLERANCE = 2e-7


@dataclass(frozen=True)
class Span:
    """The steps in (start, stop]. `powers()` gives those of A, at the middle of the span.

    `response(steps)` is C @ probe, as [probe, mode, entry, step].
    """

    start: int
    stop: int
    response: Callable[[np.ndarray], np.ndarray]
    powers: Callable[[], Powers]

    def holds(self, sorted_steps: np.ndarray) -> slice:
        return slice(*sorted_steps.searchsorted([self.start, self.stop], side="right"))


class Probed(Protocol):
    """A batch of `count` modes, each with S = ⟨|probe · x|²⟩ for each of the `probes`."""

    probes: np.ndarray
    count: int
    dtype: Any


def stride_order(material: Material, is_sheared: bool = False) -> int:
    """Orders above 3 are unstable for the weakly damped waves of a mean flow, or of inertia with gravity."""
    return 3 if is_sheared or (material.inertial and material.has_weight) else 5


def relative_miss(probes: np.ndarray, ends: np.ndarray, covariance: np.ndarray, miss: np.ndarray) -> float:
    """The largest relative miss in an S or in a field's variance, over a batch.

    Field i has the entries of the state from ends[i] to ends[i + 1].
    """
    diagonals = [np.abs(np.einsum("bii->ib", x)[: ends[-1]]) for x in (covariance, miss)]
    variance, variance_miss = (np.maximum.reduceat(each, ends[:-1]) for each in diagonals)
    spectrum, spectrum_miss = (np.abs(probed(x, probes)) for x in (covariance, miss))
    floor = 1e-6 * np.add.reduceat(probes**2, ends[:-1], axis=1) @ variance
    tiny = np.finfo(float).tiny
    ratios = np.vstack([variance_miss / (variance + tiny), spectrum_miss / (spectrum + floor + tiny)])
    # Ignore modes that have overflowed, as no shorter stride would make them accurate.
    return float(np.where(np.isfinite(variance).all(axis=0), ratios, 0).max())


class Evolution:
    def __init__(self, mean: MeanHistory, waves: np.ndarray) -> None:
        self._mean = mean
        self.modes = Modes(mean.layer, waves)
        self.probes = self.modes.probes

    @cached_property
    def stationary(self) -> Accumulation:
        """The recursion about the steady profile, which must exist."""
        mean = self._mean
        assert mean.steady is not None
        velocity = mean.flow.steady if mean.flow else None
        matrix, source = self.modes.transition(mean.steady, self.modes.first_regular_step, velocity)
        return Accumulation(Powers(matrix), source)

    def spans(self) -> Iterator[Span]:
        mean, material = self._mean, self._mean.layer.material
        trail = Trail([0], [self.modes.starting_covariance(mean.start)])
        self._powers = Powers(np.zeros(trail.values[0].shape))
        yield Span(-1, 0, partial(self._interpolate, trail), lambda: self._powers)

        settled = mean.last if mean.frozen is None else max(mean.frozen, self.modes.first_regular_step)
        order = stride_order(material, mean.flow is not None)
        trails = march(self, trail.values[0], min(settled, mean.last), order, SINGLE_STEPS)
        for trail in trails:
            report(trail.steps[-1] / min(settled, mean.last))
            ends = trail.steps[-2], trail.steps[-1]
            yield Span(*ends, partial(self._interpolate, trail), cache(partial(self._powers_between, *ends)))
        if settled < mean.last:
            frozen, start = self.stationary, trail.values[-1]
            yield Span(
                settled,
                mean.last,
                lambda at: frozen.after(start, at - settled, self.probes),
                lambda: frozen.powers,
            )

    def step(self, n: int, x: np.ndarray) -> np.ndarray:
        matrix, source = self.modes.transition(self._mean.at(n), n, self._mean.velocity_at(n))
        self._powers = Powers(matrix)
        return matrix @ x @ adjoint(matrix) + source

    def stride(self, n: int, share: float, past: np.ndarray) -> np.ndarray | None:
        if not self._mean.layer.material.forcing.allows_stride(n, share):
            return None
        source = self.step(n - 1, past)
        covariance = Accumulation(self._powers, source, 1 - share).limit()
        diverged = np.isfinite(source).all(axis=(1, 2)) & ~np.isfinite(covariance).all(axis=(1, 2))
        return None if diverged.any() else covariance

    def error(self, n: int, x: np.ndarray, miss: np.ndarray) -> float:
        ends = np.arange(0, self.modes.rows + 1, self._mean.layer.column.cells)
        return relative_miss(self.probes, ends, x, miss) / _STRIDE_TOLERANCE

    def _powers_between(self, start: int, stop: int) -> Powers:
        if (n := (start + stop) // 2) == stop - 1:
            return self._powers
        return Powers(self.modes.transition(self._mean.at(n), n, self._mean.velocity_at(n))[0])

    def _interpolate(self, trail: Trail, steps: np.ndarray) -> np.ndarray:
        probes = self.probes[:, None, :, None]
        if (steps == trail.steps[-1]).all():
            return np.repeat(trail.values[-1] @ probes, steps.size, axis=-1)
        known = np.concatenate([covariance @ probes for covariance in trail.values], axis=-1)
        return known @ lagrange_weights(trail.steps, steps).T


class Series:
    """Collects S at some sorted steps, as the spans go by. `values` is [probe, mode, step]."""

    def __init__(self, modes: Probed, steps: np.ndarray) -> None:
        self._probes, self._steps = modes.probes[:, None, None], steps
        self.values = np.zeros((len(modes.probes), modes.count, steps.size))

    def take(self, span: Span) -> None:
        held = span.holds(self._steps)
        if held.stop > held.start:
            spectra = self._probes @ span.response(self._steps[held])
            self.values[..., held] = np.maximum(spectra[:, :, 0].real, 0)
