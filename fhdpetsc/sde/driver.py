"""`integrate`: any scheme on any system that it suits, for a batch of paths."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array
from fhdpetsc.sde.arguments import batch_of_states, saved_steps, whole_number
from fhdpetsc.sde.increments import GivenIncrements, Seed, increment_source
from fhdpetsc.sde.observables import Observation, Observer
from fhdpetsc.sde.run import Run
from fhdpetsc.sde.schemes.base import Scheme
from fhdpetsc.sde.systems.base import System


@dataclass(frozen=True, eq=False)
class Solution:
    """`t` is (saved,) and `x` is (saved, paths, n); the last row is the final state. `delta` is δ."""

    t: Array
    x: Array
    observed: dict[str, Observation]
    delta: float


def integrate(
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
    observables: Mapping[str, Callable[..., ArrayLike]] | None = None,
    observe_every: int = 1,
    skip: int = 0,
    delta: float | None = None,
) -> Solution:
    """Take `steps` steps of size `dt` from `x0`, for all paths at once.

    x0: (paths, n), or one state (n,) from which `paths` paths start. For a `FastSlow` with epsilon > 0,
        a state is x followed by y.
    seed: an integer, or a NumPy Generator to carry on drawing from. Without one, every call differs.
    increments: the caller's own numbers of mean 0 and variance 1, in place of a seed: an array (steps, paths,
        columns), or a function from the step, counted from 0, to (paths, columns). See `increment_layout`.
    save_every, save_at: keep every so many steps, or those listed, and always the last. The default is the
        first and the last.
    observables: functions f(x) or f(x, t) by name, each giving (paths, ...). They are evaluated every
        `observe_every` steps from step 0, and their time averages begin at step `skip`.
    delta: the length δ of the random finite differences. The default is a thousandth of the distance that the
        noise moves x0 in one step.

    Raises InputError for a request that cannot be met, and RunError, with the step, if the run fails later.
    """
    steps = whole_number("steps", steps, 0)
    saved = saved_steps(steps, save_every, save_at)
    observe_every, skip = whole_number("observe_every", observe_every, 1), whole_number("skip", skip, 0)
    if observables is not None and not isinstance(observables, Mapping):
        raise InputError(f"observables must be a dict of functions by name, got {type(observables).__name__}")
    if skip > (last := steps - steps % observe_every):
        raise InputError(f"skip={skip} leaves nothing to average: the last observed step is {last}")

    run = Run(system, scheme, batch_of_states("x0", x0, paths), t0, dt, delta)
    source = increment_source(run.layout, len(run.start.x), steps, seed, increments)
    rows = steps // observe_every + 1
    observers = {
        name: Observer(name, function, run.start, rows) for name, function in (observables or {}).items()
    }
    x = run.states(source, saved, tuple(observers.values()), observe_every, skip)
    return Solution(run.time(saved), x, {name: each.result() for name, each in observers.items()}, run.delta)


def increment_layout(system: System, scheme: Scheme[Any], x0: ArrayLike, t0: float = 0.0) -> dict[str, int]:
    """The columns of `increments`, in order: how many each named group of random numbers takes."""
    return Run(system, scheme, batch_of_states("x0", x0, None), t0, dt=1.0, delta=1.0).layout
