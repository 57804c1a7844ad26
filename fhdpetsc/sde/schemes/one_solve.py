"""The first-order scheme for fast-slow systems with a constant C, which solves with C once a step."""

import math
from dataclasses import dataclass

import numpy as np

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array, adjoint, combination, times
from fhdpetsc.sde.schemes.base import Increments, Scheme
from fhdpetsc.sde.schemes.midpoint import Midpoint
from fhdpetsc.sde.systems.fast_slow import FastSlow, FastSlowModel

_FIRST_ORDER = Midpoint(order=1)  # Its random finite differences are the ones needed here.


@dataclass(frozen=True)
class OneSolve(Scheme[FastSlowModel]):
    """Eqs. (50) and (52) with one solve for the fast variable, as the paper suggests. Weak order 1.

    The corrector is there only to give the drift (∂B) C⁻¹ : B*.
    """

    systems = (FastSlow,)

    def layout(self, model: FastSlowModel) -> dict[str, int]:
        if not model.is_kinetic:
            raise InputError("OneSolve has no Stratonovich form: use Midpoint() or Trapezoidal()")
        return {"wx": model.p, "wy": model.q} | _FIRST_ORDER.probe_layout(model)

    def step(self, model: FastSlowModel, x: Array, t: float, dt: float, delta: float, w: Increments) -> Array:
        here = model.at(x, t)
        gradient = here.gradient(here.entropic_gradient(w.get("probe_psi"), delta))
        scale = math.sqrt(2 * model.kT / dt)
        slow = [(-dt, here.slow_descent(gradient, scale * w["wx"])), (1, x)]
        fast = [(scale, times(model.c_half.at_start, w["wy"])), (1, times(adjoint(here.b), gradient))]
        slow_drift, fast_drift = _FIRST_ORDER.thermal_terms(here, w, delta, slow_weight=dt, fast_weight=1)
        response = model.starting_c.solve(combination(*fast, *fast_drift))
        middle = model.at(x - 0.5 * dt * times(here.b, response), t + 0.5 * dt)
        if not model.c_half.is_constant and (np.abs(middle.c_half - model.c_half.at_start) > 0).any():
            raise InputError("OneSolve needs a constant C, but c_half changes: use Midpoint(order=1)")
        return combination(*slow, *slow_drift, (-dt, times(middle.b, response)))
