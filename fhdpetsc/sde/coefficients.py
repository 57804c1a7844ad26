"""The caller's functions and constant arrays, behind one checked call: coefficient(x, t)."""

from collections.abc import Callable, Sequence
from contextlib import suppress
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

    def require_shape(
        self, subject: str, shape: tuple[int, ...], axes: tuple[str, ...], is_matrix: bool = False
    ) -> None:
        """If the last two axes are a matrix's, the shape may be that of a diagonal or of one number."""
        full, known, others = shape, dict(self.sizes), ""
        if is_matrix:
            lead, size = len(axes) - 2, known[axes[-2]]
            if shape[lead:] in ((), (size,), (1,) * lead):
                full = (*shape[:lead], size, size)
            others = f". A diagonal is {_as_tuple(axes[:-1])}, and a number {_as_tuple(axes[:-2])}"
            others += "; what all paths share is an array, or a function of t alone" * lead
        if len(full) == len(axes) and all(
            known.setdefault(axis, size) == size for axis, size in zip(axes, full, strict=True)
        ):
            self.sizes = known
            return
        expected = _as_tuple([str(self.sizes.get(axis, axis)) for axis in axes])
        raise InputError(
            f"{subject} has the wrong shape: expected {_as_tuple(axes)} = {expected}, got {shape}{others}"
        )


class Function:
    """One of the caller's functions. It cannot change its arguments, and its results are checked."""

    def __init__(
        self,
        label: str,
        function: Callable[..., Any],
        axes: tuple[str, ...] | None,
        start: Batch,
        is_matrix: bool = False,
    ):
        """With `axes` None, any shape will do that begins with the paths and stays the same."""
        self._label, self._function, self._axes, self._start = label, function, axes, start
        self._subject, self._is_matrix = f"the result of {label}", is_matrix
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
        self._start.require_shape(self._subject, shape, self._axes, self._is_matrix)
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
    """A constant array, f(t), f(x) or f(x, t). Only the last two give a value for each path.

    A matrix that is given as its diagonal, or as one number, is filled in, so the schemes see only matrices.
    """

    def __init__(self, name: str, given: Any, axes: tuple[str, ...], start: Batch, *, sparse: bool = False):
        self._parameters = parameters_of(name, given)
        self.is_constant = not self._parameters
        self.depends_on_state = "x" in self._parameters
        self._size = start.sizes[axes[0]]
        is_matrix = len(axes) == 2
        self._axes = ("paths", *axes) if self.depends_on_state else axes
        if self.is_constant:
            first = constant(name, given, sparse)
            start.require_shape(f"the constant {name}", first.shape, axes, is_matrix)
        else:
            warn_of_mismatch(name, given, self._parameters)
            label = f"{name}({', '.join(self._parameters)})"
            self._function = Function(label, given, self._axes, start, is_matrix)
            first = self._function.try_on(*self.arguments(start.x, start.t))
            if self.depends_on_state and first.ndim < len(self._axes) and 1 < len(first) == self._size:
                self._require_a_row_for_each_path(label, given, first.shape, start)
        self.at_start: Matrix = self._filled_in(first)

    def _require_a_row_for_each_path(
        self, label: str, given: Any, shape: Sequence[int], start: Batch
    ) -> None:
        """With as many paths as rows, a shared matrix looks like diagonals. One more path tells which."""
        with suppress(Exception):
            longer = np.concatenate([start.x, start.x[:1]])
            if np.shape(given(*self.arguments(longer, start.t))) == (len(longer), *shape[1:]):
                return
        raise InputError(
            f"the result of {label} is ambiguous: its shape is {shape}, and there are as many paths as rows. "
            f"Return {_as_tuple(self._axes)}, or pass what all paths share as an array"
        )

    def _filled_in(self, value: Matrix) -> Matrix:
        if value.ndim == len(self._axes):
            return value
        paths = value.shape[: self.depends_on_state]
        matrix, diagonal = np.zeros((*paths, self._size, self._size)), np.arange(self._size)
        matrix[..., diagonal, diagonal] = value.reshape(*paths, -1)
        return matrix

    def arguments(self, x: Array, t: float) -> list[Array | float]:
        return [x if parameter == "x" else t for parameter in self._parameters]

    def __call__(self, x: Array, t: float) -> Matrix:
        return self.at_start if self.is_constant else self._filled_in(self._function(*self.arguments(x, t)))

    def vectors(self, x: Array, t: float) -> Array:
        """The value of a vector coefficient, with a row for each path even if they all share it."""
        return self(x, t) if self.depends_on_state else np.broadcast_to(self(x, t), x.shape)


def constant(name: str, given: Any, sparse: bool = False) -> Matrix:
    if not is_sparse(given):
        return finite_array(f"{name}, if not a function,", given)
    matrix = given.tocsr(copy=True)
    matrix.data = finite_array(name, matrix.data)
    return matrix if sparse and matrix.ndim == 2 else matrix.toarray()


def _read_only(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        argument = argument.view()
        argument.flags.writeable = False
    return argument


def _as_tuple(entries: Sequence[str]) -> str:
    return f"({', '.join(entries)}{',' if len(entries) == 1 else ''})"
