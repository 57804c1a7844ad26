"""Fixman's scheme for Brownian dynamics."""

import math
from dataclasses import dataclass

from fhdpetsc.sde.algebra import Array, combination, times
from fhdpetsc.sde.positive import factorize_gram, require_full_rank
from fhdpetsc.sde.schemes.base import Increments, Scheme
from fhdpetsc.sde.systems.generic import Generic, GenericModel

SINGULAR = (
    "the symmetric mobility (mobility, or mobility_half mobility_halfᵀ) is singular, and Fixman needs "
    "its inverse: use RandomFiniteDifference"
)


@dataclass(frozen=True)
class Fixman(Scheme[GenericModel]):
    """Eq. (10), of weak order 1. The predictor gives the thermal drift, for one solve with the mobility."""

    systems = (Generic,)

    def layout(self, model: GenericModel) -> dict[str, int]:
        require_full_rank(model.at(model.start.x, model.start.t).noise, SINGULAR)
        return {"w": model.noise_count}

    def step(self, model: GenericModel, x: Array, t: float, dt: float, delta: float, w: Increments) -> Array:
        here = model.at(x, t)
        kick = times(here.noise, model.noise_scale * math.sqrt(dt) * w["w"])
        predicted = combination((-dt, here.mobility_times(here.gradient)), (1, kick), (1, x))
        there = model.at(predicted, t + dt)

        # The same random force acts in both stages, through the mobility of each.
        impulse = factorize_gram(here.noise, SINGULAR).solve(kick)
        second = there.mobility_times(impulse - dt * there.gradient)
        if not model.is_symmetric:
            # The skew part of the mobility carries no noise.
            second += kick - here.mobility_times(impulse)
        return 0.5 * (x + predicted + second)
