"""Calls the user's observables, and refuses a value that is not the same real array on every rank."""

import re
import traceback
from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any

import numpy as np

from fhdpetsc.analysis.shells import record_steps
from fhdpetsc.analysis.tally import Arrays
from fhdpetsc.errors import InputError, RunError
from fhdpetsc.io.collective import share_failure
from fhdpetsc.simulation.view import ReadOnlySimulation

Functions = Mapping[str, Callable[[ReadOnlySimulation], Any]]
MOST_NUMBERS, MOST_NUMBERS_IN_ROWS = 4096, 10**7
PATIENCE_SECONDS = 30.0


class UserFunctions:
    """Collective on `comm`, a duplicate of the group's communicator that the functions cannot reach."""

    def __init__(self, functions: Functions, comm: Any) -> None:
        if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
            raise InputError(f"observables must map names to functions, and {functions!r} does not")
        for name in functions:
            if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII)):
                raise InputError(
                    f"an observable's name is a letter, then up to 63 letters, digits or _, and not {name!r}"
                )
        self._functions, self._comm = dict(sorted(functions.items())), comm
        self.names = tuple(self._functions)
        self.shapes: dict[str, tuple[int, ...]] = {}

    def learn_shapes(self, simulation: ReadOnlySimulation) -> None:
        """Call each function once, to refuse a bad one before any work."""
        most = min(MOST_NUMBERS, MOST_NUMBERS_IN_ROWS // record_steps(simulation.case).size)
        for name, value in self.measure(simulation, InputError).items():
            if not 1 <= value.size <= most:
                raise InputError(
                    f"observable '{name}' gives {value.size} numbers; the limits are 1 to {MOST_NUMBERS}, "
                    f"and {MOST_NUMBERS_IN_ROWS:,} over all the rows that analysis.record_every asks for"
                )
            self.shapes[name] = value.shape
        self.layout = ", ".join(f"{name} of shape {shape}" for name, shape in self.shapes.items())

    def measure(self, simulation: ReadOnlySimulation, kind: type[Exception] = RunError) -> Arrays:
        """Each function's value. A fault on any rank raises `kind` on all."""
        values = {}
        for name, function in self._functions.items():
            failure = None
            try:
                values[name] = _real_array(function(simulation), self.shapes.get(name))
            except (Exception, SystemExit) as error:
                failure = kind(f"observable '{name}' failed with {type(error).__name__}: {error}")
                failure.__cause__ = error
            self._await_ranks(failure)
            share_failure(self._comm, failure)
            first = self._comm.bcast(values[name])
            if self._comm.allreduce(not np.array_equal(first, values[name], equal_nan=True)):
                raise kind(
                    f"observable '{name}' differs between ranks: each rank sees only its own cells, so "
                    "combine their parts, as in simulation.comm.allreduce(part)"
                )
        return values

    def _await_ranks(self, failure: Exception | None) -> None:
        """The others may be waiting inside the function for a rank that failed. Only an abort frees them."""
        arrival, deadline = self._comm.Ibarrier(), monotonic() + PATIENCE_SECONDS
        while not arrival.Test():
            if failure is not None and monotonic() > deadline:
                traceback.print_exception(failure)
                self._comm.Abort(1)


def _real_array(returned: Any, shape: tuple[int, ...] | None) -> np.ndarray:
    value = np.asanyarray(returned)
    if value.dtype.kind not in "fiub":
        raise TypeError(f"it must return a real number or an array of them, not {returned!r:.60}")
    if shape not in (None, value.shape):
        raise ValueError(f"its shape has changed from {shape} to {value.shape}")
    return np.asarray(np.ma.filled(value.astype(float), np.nan))
