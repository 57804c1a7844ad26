"""Checks of the numbers and arrays that the caller passes."""

import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array


def real_number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, got {reprlib.repr(value)}")
    return float(value)


def positive_number(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = real_number(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be positive{' or zero' if or_zero else ''}, got {number:g}")
    return number


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer, at least {least}, got {reprlib.repr(value)}")
    return int(value)


def require_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if isinstance(value, bool | np.ndarray) or value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, got {reprlib.repr(value)}")


def real_array(name: str, value: Any) -> Array:
    """`value` as float64, copied only if its type differs."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        got = f"an array of {array.dtype}" if isinstance(value, np.ndarray) else reprlib.repr(value)
        raise InputError(f"{name} must be an array of real numbers, got {got}")
    return array.astype(np.float64, copy=False)


def finite_array(name: str, value: Any) -> Array:
    array = real_array(name, value)
    if not np.isfinite(array).all():
        raise InputError(f"{name} has a non-finite entry")
    return array


def batch_of_states(name: str, value: Any, paths: int | None) -> Array:
    """A fresh (paths, n) array, from one state or from a state for each path."""
    states = finite_array(name, value)
    if states.ndim not in (1, 2) or states.size == 0:
        raise InputError(f"{name} must have shape (paths, n) or (n,), got {states.shape}")
    states = np.atleast_2d(states)
    count = len(states) if paths is None else whole_number("paths", paths, 1)
    if len(states) not in (1, count):
        raise InputError(f"{name} holds {len(states)} paths, but paths={count}")
    batch = allocate(f"{count} paths", (count, states.shape[1]))
    batch[:] = states
    return batch


def saved_steps(steps: int, save_every: int | None, save_at: Iterable[int] | None) -> np.ndarray:
    """The steps whose states are kept, in order. The last step is always one."""
    if save_at is None:
        stride = max(steps, 1) if save_every is None else whole_number("save_every", save_every, 1)
        allocate(f"{steps // stride} saved steps", (steps // stride,))
        return np.append(np.arange(0, steps, stride), steps)
    if save_every is not None:
        raise InputError("give save_every or save_at, not both")
    if not np.iterable(save_at):
        raise InputError(f"save_at must be a list of step numbers, got {reprlib.repr(save_at)}")
    chosen = {whole_number("each step in save_at", step, 0) for step in save_at}
    if max(chosen, default=0) > steps:
        raise InputError(f"save_at asks for step {max(chosen)}, but the run has {steps} steps")
    return np.array(sorted(chosen | {steps}))


def allocate(purpose: str, shape: tuple[int, ...]) -> Array:
    try:
        return np.empty(shape)
    except (MemoryError, ValueError):
        raise InputError(
            f"{purpose} would take {8e-9 * math.prod(shape):.3g} GB, which is too much"
        ) from None
