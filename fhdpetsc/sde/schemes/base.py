"""What every scheme provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Generic

from fhdpetsc.sde.algebra import Array
from fhdpetsc.sde.systems.base import ModelT, System

# One step's random numbers by name, each (paths, count), of mean 0 and variance 1.
Increments = Mapping[str, Array]


class Scheme(ABC, Generic[ModelT]):
    systems: ClassVar[tuple[type[System], ...]]
    keeps_inertia: ClassVar[bool] = False

    @abstractmethod
    def layout(self, model: ModelT) -> dict[str, int]:
        """How many random numbers of each name a step takes for a path. Refuses an unsuited model."""

    @abstractmethod
    def step(self, model: ModelT, x: Array, t: float, dt: float, delta: float, w: Increments) -> Array:
        """The next states. Changes none of its arguments, and nothing that a coefficient returned."""
