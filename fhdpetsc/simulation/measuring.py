"""Calls the user's observables, and refuses a value that is not the same real array on every rank."""

import re
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fhdpetsc.analysis.shells import record_steps
from fhdpetsc.analysis.tally import Arrays
from fhdpetsc.errors import InputError, RunError
from fhdpetsc.io.collective import all_arrive, share_failure, together
from fhdpetsc.simulation.view import ReadOnlySimulation

Functions = Mapping[str, Callable[[ReadOnlySimulation], Any]]
MOST_NUMBERS, MOST_NUMBERS_IN_ROWS = 4096, 10**7
PATIENCE_SECONDS = 30.0


class UserFunctions:
    """Collective. `comm` duplicates the group's communicator, to keep our messages apart from the user's."""

    def __init__(self, functions: Functions, world: Any, comm: Any) -> None:
        with together(world):
            if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
                raise InputError(f"observables must map names to functions, and {functions!r:.200} does not")
            for name in functions:
                if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII)):
                    raise InputError(
                        f"an observable's name is a letter, then up to 63 letters, digits or _, not {name!r}"
                    )
        self._functions, self._comm = dict(sorted(functions.items())), comm
        self.shapes: dict[str, tuple[int, ...]] = {}
        if len(set(world.allgather(tuple(self._functions)))) > 1:
            raise InputError("every rank must be given the same observables")

    def start(self, simulation: ReadOnlySimulation) -> None:
        """Call each function once, to learn its shape and to refuse a bad one before any work."""
        self._simulation = simulation
        most = min(MOST_NUMBERS, MOST_NUMBERS_IN_ROWS // record_steps(simulation.case).size)
        for name, value in self.measure(InputError).items():
            if not 1 <= value.size <= most:
                raise InputError(
                    f"observable '{name}' gives {value.size} numbers; the limits are 1 to {MOST_NUMBERS}, "
                    f"and {MOST_NUMBERS_IN_ROWS:,} over all the rows that analysis.record_every asks for"
                )
            self.shapes[name] = value.shape
        self.layout = ", ".join(f"{name} of shape {shape}" for name, shape in self.shapes.items())

    def measure(self, kind: type[Exception] = RunError) -> Arrays:
        """Each function's value. A fault on any rank raises `kind` on all."""
        values = {}
        for name, function in self._functions.items():
            try:
                values[name] = _real_array(function(self._simulation), self.shapes.get(name))
            except (Exception, SystemExit) as error:
                failure = kind(f"observable '{name}' failed with {type(error).__name__}: {error}")
                failure.__cause__ = error
                # Other ranks may be waiting for this one inside the function. Only an abort frees them.
                if not all_arrive(self._comm, PATIENCE_SECONDS):
                    traceback.print_exception(failure)
                    self._comm.Abort(1)
                share_failure(self._comm, failure)
            self._comm.Ibarrier().Wait()  # This answers `all_arrive` on a rank that has failed.
            share_failure(self._comm, None)
            first = self._comm.bcast(values[name])
            if self._comm.allreduce(not np.array_equal(first, values[name], equal_nan=True)):
                raise kind(
                    f"observable '{name}' differs between ranks: each rank sees only its own cells, so "
                    "combine their parts, as in simulation.comm.allreduce(part)"
                )
        return values


def _real_array(returned: Any, shape: tuple[int, ...] | None) -> np.ndarray:
    value = np.asanyarray(returned)
    if value.dtype.kind not in "fiub":
        raise TypeError(f"it must return a real number or an array of them, not {returned!r:.60}")
    if shape not in (None, value.shape):
        raise ValueError(f"its shape has changed from {shape} to {value.shape}")
    return np.asarray(np.ma.filled(value.astype(float), np.nan))
