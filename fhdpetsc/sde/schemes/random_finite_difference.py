"""Brownian dynamics with the thermal drift from a random finite difference."""

import math
from dataclasses import dataclass

from fhdpetsc.sde.algebra import Array, combination, times
from fhdpetsc.sde.schemes.base import Increments, Scheme
from fhdpetsc.sde.systems.generic import Generic, GenericModel


@dataclass(frozen=True)
class RandomFiniteDifference(Scheme[GenericModel]):
    """Eq. (12), of weak order 1. It solves nothing, so the mobility may be singular."""

    systems = (Generic,)

    def layout(self, model: GenericModel) -> dict[str, int]:
        return {"w": model.noise_count} | (
            {"probe": model.start.sizes["n"]} if model.has_thermal_drift else {}
        )

    def step(self, model: GenericModel, x: Array, t: float, dt: float, delta: float, w: Increments) -> Array:
        here = model.at(x, t)
        descent = here.mobility_times(here.gradient)
        kick = times(here.noise, w["w"])
        predicted = combination((model.noise_scale * math.sqrt(dt), kick), (-dt, descent), (1, x))
        there = model.at(predicted, t + dt)

        terms = [(0.5 * dt, descent - there.mobility_times(there.gradient)), (1, predicted)]
        if model.has_thermal_drift:
            terms.append((model.kT * dt, here.mobility_divergence(w["probe"], delta)))
        return combination(*terms)
