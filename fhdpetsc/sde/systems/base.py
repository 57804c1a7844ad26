"""What every equation provides.

A System is the caller's description. For each run it makes a Model, which has checked the coefficients and
knows their sizes. A Model's Point holds the coefficients at one batch of states, each evaluated at most once.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

from fhdpetsc.sde.algebra import Array, Matrix
from fhdpetsc.sde.coefficients import Batch
from fhdpetsc.sde.implicit import Implicit

INTERPRETATIONS = ("kinetic", "stratonovich")


class Model(ABC):
    start: Batch  # What the coefficients take: the state without any fast variables.
    implicit: Implicit | None

    @abstractmethod
    def noise_size(self, x: Array, t: float, dt: float) -> float:
        """How far the noise moves an entry of x in a time dt, over √dt."""


class System(ABC):
    suited_schemes: ClassVar[str]  # For the message that refuses another.

    @property
    def has_inertia(self) -> bool:
        """Does the state end with fast variables?"""
        return False

    @abstractmethod
    def bind(self, start: Batch) -> Model: ...


ModelT = TypeVar("ModelT", bound=Model)


class Point(Generic[ModelT]):
    def __init__(self, model: ModelT, x: Array, t: float) -> None:
        self.model, self.x, self.t = model, x, t

    def shifted(self, delta: float, direction: Array) -> Self:
        x = delta * direction
        x += self.x
        return type(self)(self.model, x, self.t)

    @cached_property
    def frozen(self) -> Any:
        """L here, in the form that the model's `implicit` takes; None if there is no L."""
        return self.model.implicit and self.model.implicit.at(self.x, self.t)

    def solve_implicit(self, weight: float, rhs: Array) -> Array:
        """(1 − weight × L)⁻¹ rhs with L frozen here; rhs itself if there is no L."""
        implicit = self.model.implicit
        return rhs if implicit is None else implicit.solve(self.frozen, weight, rhs)


class SplitPoint(Point[ModelT], ABC):
    @property
    @abstractmethod
    def explicit(self) -> Array:
        """g."""

    @property
    @abstractmethod
    def noise(self) -> Matrix: ...

    @abstractmethod
    def thermal_drift(self, w: Array, delta: float) -> Array:
        """On average, the drift that the Stratonovich interpretation leaves out."""


class SplitModel(Model):
    """dx/dt = implicit_sign × L x + g + noise_scale × K W: the form that a PredictorCorrector needs."""

    implicit_sign = 1.0
    noise_scale = 1.0
    noise_count: int
    is_multiplicative: bool
    has_thermal_drift: bool

    @abstractmethod
    def at(self, x: Array, t: float) -> SplitPoint[Any]: ...
