"""Averages of the caller's functions of the state, gathered as the paths run."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array
from fhdpetsc.sde.arguments import allocate
from fhdpetsc.sde.coefficients import Batch, Function
from fhdpetsc.sde.signatures import parameters_of, warn_of_mismatch


@dataclass(frozen=True, eq=False)
class Observation:
    """Statistics of an observable whose value has shape (paths, ...).

    `mean` is over the paths at each time `t`, with shape (times, ...). `average` is over the paths and the
    times from step `skip` on. Each error is one standard error from the scatter between the paths, which are
    independent, so it accounts for correlation in time. It is NaN with one path.
    """

    t: Array
    mean: Array
    mean_error: Array
    average: Array
    average_error: Array


class Observer:
    def __init__(self, name: str, function: Callable[..., ArrayLike], start: Batch, rows: int) -> None:
        parameters = parameters_of(f"observable {name!r}", function)
        if "x" not in parameters:
            raise InputError(f"observable {name!r} must be a function of (x) or (x, t)")
        warn_of_mismatch(f"observable {name!r}", function, parameters)
        self._arity = len(parameters)
        self._function = Function(f"observable {name!r}", function, None, start)
        first = self._function.try_on(*(start.x, start.t)[: self._arity])
        self._mean, self._error = allocate(f"{rows} rows of observable {name!r}", (2, rows, *first.shape[1:]))
        self._times = np.empty(rows)
        self._sums = np.zeros(first.shape)
        self._rows = self._summed = 0

    def observe(self, x: Array, t: float, averaged: bool) -> None:
        values = self._function(*(x, t)[: self._arity])
        self._times[self._rows] = t
        self._mean[self._rows], self._error[self._rows] = _mean_and_error(values)
        self._rows += 1
        if averaged:
            self._sums += values
            self._summed += 1

    def result(self) -> Observation:
        return Observation(self._times, self._mean, self._error, *_mean_and_error(self._sums / self._summed))


def _mean_and_error(values: Array) -> tuple[Array, Array]:
    mean = values.mean(axis=0)
    if len(values) == 1:
        return mean, np.nan * mean
    return mean, values.std(axis=0, ddof=1) / math.sqrt(len(values))
