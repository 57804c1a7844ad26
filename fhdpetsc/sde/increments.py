"""Where a step's random numbers come from: a seeded generator, or the caller."""

import reprlib
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array
from fhdpetsc.sde.arguments import finite_array
from fhdpetsc.sde.schemes.base import Increments

Seed = int | np.random.SeedSequence | np.random.Generator | None
GivenIncrements = ArrayLike | Callable[[int], ArrayLike] | None
Source = Callable[[int], Increments]


def increment_source(
    layout: dict[str, int], paths: int, steps: int, seed: Seed, given: GivenIncrements
) -> Source:
    """A function from the index of a step, counted from 0, to its numbers."""
    if given is None:
        generator = _generator(seed)
        return lambda step: {
            name: generator.standard_normal((paths, count)) for name, count in layout.items()
        }
    if seed is not None:
        raise InputError("give seed or increments, not both")

    width = sum(layout.values())
    ends = accumulate(layout.values())
    columns = {name: slice(end - count, end) for (name, count), end in zip(layout.items(), ends, strict=True)}

    def checked(name: str, values: Any, axes: str, expected: tuple[int, ...]) -> Array:
        array = finite_array(name, values)
        if array.shape != expected:
            raise InputError(
                f"{name} has the wrong shape: expected ({axes}) = {expected}, got {array.shape}; "
                f"the columns are {layout}"
            )
        return array

    def split(block: Array) -> Increments:
        return {name: block[:, where] for name, where in columns.items()}

    if callable(given):
        return lambda step: split(
            checked(f"increments({step})", given(step), "paths, columns", (paths, width))
        )
    table = checked("increments", given, "steps, paths, columns", (steps, paths, width))
    return lambda step: split(table[step])


def _generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be an integer ≥ 0 or a NumPy Generator, got {reprlib.repr(seed)}"
        ) from None
