"""Linearisation about a deterministic path by weakening the noise, with no Jacobian: Eq. (27)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc.errors import InputError, warn
from fhdpetsc.sde.algebra import Array
from fhdpetsc.sde.arguments import batch_of_states, positive_number, saved_steps, whole_number
from fhdpetsc.sde.increments import GivenIncrements, Seed, increment_source
from fhdpetsc.sde.run import Run
from fhdpetsc.sde.schemes.base import Scheme
from fhdpetsc.sde.systems.base import System

WEAKEST = 1e-6
# One step's noise as a share of the state: the default amplitude's target, and the least above round-off.
RESOLVED, BARELY_RESOLVED = 1e-9, 1e-13
# At how many points of the mean path the size of the noise is measured.
SAMPLES = 64


@dataclass(frozen=True, eq=False)
class Linearization:
    """`mean` is (saved, n). `fluctuations` is (saved, paths, n), rescaled to the system's own noise."""

    t: Array
    mean: Array
    fluctuations: Array
    amplitude: float


def linearize(
    system: System,
    scheme: Scheme[Any],
    x0: ArrayLike,
    dt: float,
    steps: int,
    seed: Seed = None,
    *,
    paths: int | None = None,
    t0: float = 0.0,
    increments: GivenIncrements = None,
    save_every: int | None = None,
    save_at: Iterable[int] | None = None,
    fluctuations0: ArrayLike | None = None,
    amplitude: float | None = None,
) -> Linearization:
    """The noise-free path from the one state `x0`, and samples of the linearised fluctuations about it.

    Every random number is multiplied by `amplitude`, and the distance from that path is divided by it.
    Drift terms proportional to kT vanish in this limit. The default amplitude is 1e-6, or more, up to 1, if
    round-off would hide the noise. The fluctuations start at `fluctuations0`, (paths, n), or at zero.
    The other arguments are those of `integrate`.
    """
    steps = whole_number("steps", steps, 0)
    saved = saved_steps(steps, save_every, save_at)
    amplitude = None if amplitude is None else positive_number("amplitude", amplitude)
    x, offsets = _starting_point(x0, fluctuations0, paths)
    quiet = Run(system, scheme, x[:1], t0, dt, None)
    source = increment_source(quiet.layout, len(offsets), steps, seed, increments)

    sampled = np.linspace(0, steps, SAMPLES).astype(int)
    visited = np.union1d(saved, sampled)
    silence = {name: np.zeros((1, count)) for name, count in quiet.layout.items()}
    path = quiet.states(lambda step: silence, visited)
    noise = max(
        quiet.model.noise_size(path[visited.searchsorted(step)], quiet.time(step), quiet.dt)
        for step in sampled
    )
    signal = max(noise * math.sqrt(quiet.dt), float(np.abs(offsets).mean()))
    weight = _amplitude(amplitude, signal, float(np.abs(path).max()))

    noisy = Run(system, scheme, x[0] + weight * offsets, t0, dt, None)
    fluctuations = noisy.states(lambda step: {name: weight * w for name, w in source(step).items()}, saved)
    mean = path[visited.searchsorted(saved)]
    fluctuations -= mean
    fluctuations /= weight
    return Linearization(quiet.time(saved), mean[:, 0], fluctuations, weight)


def _starting_point(x0: ArrayLike, fluctuations0: ArrayLike | None, paths: int | None) -> tuple[Array, Array]:
    x = batch_of_states("x0", x0, paths)
    if (x != x[0]).any():
        raise InputError("there is one mean path, so x0 must be one state: give any spread as fluctuations0")
    if fluctuations0 is None:
        return x, np.zeros_like(x)
    offsets = batch_of_states("fluctuations0", fluctuations0, len(x) if len(x) > 1 else paths)
    if offsets.shape[1] != x.shape[1]:
        raise InputError(
            f"fluctuations0 has the wrong shape: expected (paths, {x.shape[1]}), got {offsets.shape}"
        )
    return x, offsets


def _amplitude(given: float | None, signal: float, state: float) -> float:
    if signal == 0:
        return given or WEAKEST
    amplitude = given or min(max(RESOLVED * state / signal, WEAKEST), 1.0)
    if amplitude * signal < BARELY_RESOLVED * state:
        warn(
            f"at amplitude {amplitude:g} a step's noise is {amplitude * signal / state:.1e} of the state, "
            f"so round-off spoils the fluctuations: try amplitude={RESOLVED * state / signal:.0e}",
            stacklevel=3,
        )
    return amplitude
