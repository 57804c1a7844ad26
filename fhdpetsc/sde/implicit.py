"""The stiff matrix L: products with it, and solves with 1 − weight × L."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array, Matrix, is_sparse, times
from fhdpetsc.sde.coefficients import Batch, Function, UserCoefficient
from fhdpetsc.sde.positive import SingularMatrix
from fhdpetsc.sde.signatures import warn_of_mismatch


@dataclass(frozen=True)
class Operator:
    """A stiff matrix L that is never formed. Every array has shape (paths, n).

    `apply(v)` returns L v, and `solve(rhs, weight)` returns the v with v − weight × L v = rhs; the weight may
    have either sign. With `state_dependent=True` both take one more argument: the states x that fix L.
    """

    apply: Callable[..., ArrayLike]
    solve: Callable[..., ArrayLike]
    state_dependent: bool = False

    def __post_init__(self) -> None:
        for name in ("apply", "solve"):
            if not callable(getattr(self, name)):
                raise InputError(f"Operator needs a function for {name}")


class Implicit(ABC):
    """`at` freezes L at a point, and the other methods take what it returns."""

    can_blend = True

    @abstractmethod
    def at(self, x: Array, t: float) -> Any: ...

    @abstractmethod
    def apply(self, frozen: Any, vectors: Array) -> Array: ...

    @abstractmethod
    def solve(self, frozen: Any, weight: float, rhs: Array) -> Array: ...

    def blend(self, first: Any, second: Any, share: float) -> Any:
        """(1 − share) L(first) + share L(second). For a constant L, `at` gives one object every time."""
        return first if first is second else (1 - share) * first + share * second


def bind_implicit(name: str, given: Any, start: Batch) -> Implicit | None:
    if given is None:
        return None
    return _MatrixFree(name, given, start) if isinstance(given, Operator) else _Assembled(name, given, start)


class _Assembled(Implicit):
    def __init__(self, name: str, given: Any, start: Batch) -> None:
        self._name = name
        self._matrix = UserCoefficient(name, given, ("n", "n"), start, sparse=True)
        self._solvers: dict[float, Callable[[Array], Array]] = {}

    def at(self, x: Array, t: float) -> Matrix:
        return self._matrix(x, t)

    def apply(self, frozen: Matrix, vectors: Array) -> Array:
        return times(frozen, vectors)

    def solve(self, frozen: Matrix, weight: float, rhs: Array) -> Array:
        try:
            if not self._matrix.is_constant:
                return _solve_once(frozen, weight, rhs)
            if weight not in self._solvers:
                self._solvers[weight] = (_sparse_solver if is_sparse(frozen) else _dense_solver)(
                    frozen, weight
                )
            return self._solvers[weight](rhs)
        except np.linalg.LinAlgError:
            matrix = f"1 {'−' if weight > 0 else '+'} {abs(weight):g} × {self._name}"
            raise SingularMatrix(
                f"{matrix} is singular: check the sign of {self._name}, or change dt"
            ) from None


class _MatrixFree(Implicit):
    def __init__(self, name: str, operator: Operator, start: Batch) -> None:
        self._state_dependent = operator.state_dependent
        self.can_blend = not operator.state_dependent
        state = ("x",) if operator.state_dependent else ()
        warn_of_mismatch(f"{name}.apply", operator.apply, ("v", *state))
        warn_of_mismatch(f"{name}.solve", operator.solve, ("rhs", "weight", *state))
        self._apply = Function(f"{name}.apply", operator.apply, ("paths", "n"), start)
        self._solve = Function(f"{name}.solve", operator.solve, ("paths", "n"), start)
        self._apply.try_on(start.x, *self.at(start.x, start.t))
        self._has_solved = False

    def at(self, x: Array, t: float) -> tuple[Array, ...]:
        return (x,) if self._state_dependent else ()

    def apply(self, frozen: tuple[Array, ...], vectors: Array) -> Array:
        return self._apply(vectors, *frozen)

    def solve(self, frozen: tuple[Array, ...], weight: float, rhs: Array) -> Array:
        # The first solve also checks the caller's function, as no weight was known at the start.
        solve = self._solve if self._has_solved or not np.isfinite(rhs).all() else self._solve.try_on
        self._has_solved = True
        return solve(rhs, weight, *frozen)


def _solve_once(matrix: Array, weight: float, rhs: Array) -> Array:
    shifted = np.eye(matrix.shape[-1]) - weight * matrix
    if matrix.ndim == 2:
        return np.linalg.solve(shifted, rhs.T).T
    if matrix.shape[-1] == 1 and shifted.all():
        return rhs / shifted[..., 0]
    return np.linalg.solve(shifted, rhs[..., None])[..., 0]


def _dense_solver(matrix: Array, weight: float) -> Callable[[Array], Array]:
    shifted = np.eye(len(matrix)) - weight * matrix
    inverse = np.linalg.inv(shifted)
    # How much round-off in forming the matrix is magnified, whatever the units of each entry of x.
    sensitivity = np.abs(inverse * (np.eye(len(matrix)) + np.abs(weight * matrix)).T).sum(axis=1)
    if sensitivity.max() > 1e15:
        raise np.linalg.LinAlgError
    return lambda rhs: times(inverse, rhs)


def _sparse_solver(matrix: Matrix, weight: float) -> Callable[[Array], Array]:
    # The caller passed a SciPy matrix, so SciPy is there.
    from scipy.sparse import identity
    from scipy.sparse.linalg import splu

    try:
        factors = splu((identity(matrix.shape[0]) - weight * matrix).tocsc())
    except RuntimeError:
        raise np.linalg.LinAlgError from None
    return lambda rhs: factors.solve(rhs.T).T
