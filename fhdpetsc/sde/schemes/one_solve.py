"""The first-order scheme for fast-slow systems with a constant C, which solves with C once a step."""

import math
from dataclasses import dataclass

import numpy as np

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array, adjoint, combination, times
from fhdpetsc.sde.schemes.base import Increments, Scheme
from fhdpetsc.sde.systems.fast_slow import FastSlow, FastSlowModel


@dataclass(frozen=True)
class OneSolve(Scheme[FastSlowModel]):
    """Weak order 1. The corrector reuses the fast variable, and is there only for the drift (∂B) C⁻¹ : B*."""

    systems = (FastSlow,)

    def layout(self, model: FastSlowModel) -> dict[str, int]:
        if not model.is_kinetic:
            raise InputError("OneSolve has no Stratonovich form: use Midpoint() or Trapezoidal()")
        probe = {"probe": model.n} if model.a_half.depends_on_state or model.b.depends_on_state else {}
        return {"wx": model.p, "wy": model.q} | probe | model.psi_layout()

    def step(self, model: FastSlowModel, x: Array, t: float, dt: float, delta: float, w: Increments) -> Array:
        here = model.at(x, t)
        gradient = here.gradient(here.entropic_gradient(w.get("probe_psi"), delta))
        scale = math.sqrt(2 * model.kT / dt)
        slow = [(-dt, here.slow_descent(gradient, scale * w["wx"])), (1, x)]
        fast = [(scale, times(model.c_half.at_start, w["wy"])), (1, times(adjoint(here.b), gradient))]
        if "probe" in w:
            there = here.shifted(delta, w["probe"])
            if model.a_half.depends_on_state:
                slow.append((model.kT * dt, here.a_divergence(there, w["probe"], delta)))
            if model.b.depends_on_state:
                fast.append((-model.kT, here.b_divergence(there, w["probe"], delta)))

        response = model.starting_c.solve(combination(*fast))
        middle = model.at(x - 0.5 * dt * times(here.b, response), t + 0.5 * dt)
        if not model.c_half.is_constant and (np.abs(middle.c_half - model.c_half.at_start) > 0).any():
            raise InputError("OneSolve needs a constant C, but c_half changes: use Midpoint(order=1)")
        return combination(*slow, (-dt, times(middle.b, response)))
