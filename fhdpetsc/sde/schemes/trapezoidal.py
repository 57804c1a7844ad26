"""The implicit trapezoidal scheme for fast-slow systems."""

import math
from dataclasses import dataclass

from fhdpetsc.sde.algebra import Array, combination, times
from fhdpetsc.sde.positive import factorize_gram, require_full_rank
from fhdpetsc.sde.schemes.base import Increments
from fhdpetsc.sde.schemes.fast_slow import FastSlowScheme
from fhdpetsc.sde.systems.fast_slow import FastSlowModel

SINGULAR_A = "A = a_half a_halfᵀ is singular, and Trapezoidal(order=1) needs an invertible A: use order=2"


@dataclass(frozen=True)
class Trapezoidal(FastSlowScheme):
    """Weak order 1, and with order=2 also order 2 for fluctuations about a path.

    The stages are Eqs. (55) and (56), with the noise of Eq. (57) at order 1 and of Eq. (58) at order 2.
    It is implicit in the system's `stiff`. With order=1, ∂·A comes as in Fixman's scheme, and A must be
    invertible.
    """

    def differences_a(self, model: FastSlowModel) -> bool:
        return self.order == 2 and super().differences_a(model)

    def layout(self, model: FastSlowModel) -> dict[str, int]:
        probes = self.probe_layout(model)
        if self.order == 1 and model.p:
            require_full_rank(model.a_half.at_start, SINGULAR_A)
        return {"wx": model.p, "wy": model.q} | probes

    def step(self, model: FastSlowModel, x: Array, t: float, dt: float, delta: float, w: Increments) -> Array:
        here = model.at(x, t)
        entropic = here.entropic_gradient(w.get("probe_psi"), delta)
        scale = math.sqrt(2 * model.kT / dt)
        slow_noise, fast_noise = scale * w["wx"], scale * w["wy"]

        # Both stages solve for a change of x, so that L appears on the left only.
        gradient = here.gradient(entropic)
        fast_force = times(here.c_half, fast_noise)
        first = here.slow_descent(gradient, slow_noise)
        first += here.fast_descent(gradient, fast_force)
        change = here.solve_implicit(-0.5 * dt, -dt * first)
        end = model.at(x + change, t + dt)

        gradient = end.gradient(entropic)
        slow, fast = self.thermal_terms(here, w, delta, slow_weight=dt, fast_weight=2)
        if self.order == 2:
            second = end.slow_descent(gradient, slow_noise)
            fast_force = times(end.c_half, fast_noise)
        elif model.p:
            random_force = factorize_gram(here.a_half, SINGULAR_A).solve(times(here.a_half, slow_noise))
            second = end.slow_descent(gradient - random_force)
        else:
            second = end.slow_descent(gradient)
        second += end.fast_descent(gradient, combination((1, fast_force), *fast))
        return end.x + end.solve_implicit(
            -0.5 * dt, combination((-0.5 * dt, first + second), (-1, change), *slow)
        )
