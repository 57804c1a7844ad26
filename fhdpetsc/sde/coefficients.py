"""The caller's functions and constant arrays, behind one checked call: coefficient(x, t)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array, Matrix, is_sparse
from fhdpetsc.sde.arguments import finite_array, real_array
from fhdpetsc.sde.signatures import parameters_of, warn_of_mismatch

CoefficientLike = Callable[..., ArrayLike] | ArrayLike


class NonFiniteValue(Exception):
    """A function turned finite arguments into NaN or infinity."""


class Batch:
    """The starting batch. Each coefficient is tried on it, which settles the sizes n, m, p and q."""

    def __init__(self, x: Array, t: float) -> None:
        self.x, self.t = x, t
        self.sizes = {"paths": x.shape[0], "n": x.shape[1]}
        # Checking every value would slow each step, so the driver sets this only to replay a failed one.
        self.watching = False

    def require_shape(self, subject: str, shape: tuple[int, ...], axes: tuple[str, ...]) -> None:
        known = dict(self.sizes)
        if len(shape) == len(axes) and all(
            known.setdefault(axis, size) == size for axis, size in zip(axes, shape, strict=True)
        ):
            self.sizes = known
            return
        expected = _as_tuple([str(self.sizes.get(axis, axis)) for axis in axes])
        raise InputError(
            f"{subject} has the wrong shape: expected {_as_tuple(list(axes))} = {expected}, got {shape}"
        )


class Function:
    """One of the caller's functions. It cannot change its arguments, and its results are checked."""

    def __init__(self, label: str, function: Callable[..., Any], axes: tuple[str, ...] | None, start: Batch):
        """With `axes` None, any shape will do that begins with the paths and stays the same."""
        self._label, self._function, self._axes, self._start = label, function, axes, start
        self._subject = f"the result of {label}"
        self._shape: tuple[int, ...] | None = None
        self._copies = False

    def try_on(self, *arguments: Any) -> Array:
        first = self(*arguments)
        if not np.isfinite(first).all():
            raise InputError(f"{self._label} is not finite at the start (step 0)")
        # A function that refills one buffer would overwrite a value that a scheme still holds.
        self._copies = first.flags.writeable and np.may_share_memory(first, self(*arguments))
        return first.copy() if self._copies else first

    def __call__(self, *arguments: Any) -> Array:
        try:
            result = self._function(*map(_read_only, arguments))
        except Exception as error:
            error.add_note(f"raised in {self._label}, called by fhdpetsc.sde")
            raise
        value = real_array(self._subject, result)
        if value.shape != self._shape:
            self._settle(value.shape)
        if self._start.watching and not np.isfinite(value).all():
            self._blame(value, arguments)
        return value.copy() if self._copies else value

    def _settle(self, shape: tuple[int, ...]) -> None:
        if self._axes is None:
            self._axes = ("paths", *(f"{self._label} axis {axis}" for axis in range(1, len(shape))))
        self._start.require_shape(self._subject, shape, self._axes)
        self._shape = shape

    def _blame(self, value: Array, arguments: tuple[Any, ...]) -> None:
        if not all(np.isfinite(argument).all() for argument in arguments):
            return
        where = f"{arguments[0]}"
        if np.ndim(arguments[0]) == 2:
            path = np.argwhere(~np.isfinite(value))[0, 0]
            where = f"{np.array2string(arguments[0][path], precision=4, threshold=8)} on path {path}"
        raise NonFiniteValue(f"{self._label} returned a non-finite value for {where}")


class UserCoefficient:
    """A constant array, f(t), f(x) or f(x, t). Only the last two give a value for each path."""

    def __init__(self, name: str, given: Any, axes: tuple[str, ...], start: Batch, *, sparse: bool = False):
        self._parameters = parameters_of(name, given)
        self.is_constant = not self._parameters
        self.depends_on_state = "x" in self._parameters
        self.at_start: Matrix
        if self.is_constant:
            self.at_start = _constant(name, given, sparse)
            start.require_shape(f"the constant {name}", self.at_start.shape, axes)
        else:
            warn_of_mismatch(name, given, self._parameters)
            label = f"{name}({', '.join(self._parameters)})"
            self._function = Function(
                label, given, ("paths", *axes) if self.depends_on_state else axes, start
            )
            self.at_start = self._function.try_on(*self.arguments(start.x, start.t))

    def arguments(self, x: Array, t: float) -> list[Array | float]:
        return [x if parameter == "x" else t for parameter in self._parameters]

    def __call__(self, x: Array, t: float) -> Matrix:
        return self.at_start if self.is_constant else self._function(*self.arguments(x, t))

    def vectors(self, x: Array, t: float) -> Array:
        """The value of a vector coefficient, with a row for each path even if they all share it."""
        return self(x, t) if self.depends_on_state else np.broadcast_to(self(x, t), x.shape)


def _constant(name: str, given: Any, sparse: bool) -> Matrix:
    if not is_sparse(given):
        return finite_array(f"{name}, if not a function,", given)
    matrix = given.tocsr(copy=True)
    matrix.data = finite_array(name, matrix.data)
    return matrix if sparse else matrix.toarray()


def _read_only(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        argument = argument.view()
        argument.flags.writeable = False
    return argument


def _as_tuple(entries: list[str]) -> str:
    return f"({', '.join(entries)}{',' if len(entries) == 1 else ''})"
