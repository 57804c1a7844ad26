"""The explicit midpoint scheme for fast-slow systems."""

import math
from dataclasses import dataclass

from fhdpetsc.sde.algebra import Array, combination, times
from fhdpetsc.sde.schemes.base import Increments
from fhdpetsc.sde.schemes.fast_slow import FastSlowScheme
from fhdpetsc.sde.systems.fast_slow import FastSlowModel


@dataclass(frozen=True)
class Midpoint(FastSlowScheme):
    """Weak order 1, and with order=2 also order 2 for fluctuations about a path. A may be singular.

    The predictor is Eq. (50). The corrector is Eq. (52) at order 1 and Eq. (54) at order 2.
    A step solves with C twice, and once more with order=2 if C depends on x.
    """

    def layout(self, model: FastSlowModel) -> dict[str, int]:
        return {"wx1": model.p, "wy1": model.q, "wx2": model.p, "wy2": model.q} | self.probe_layout(model)

    def step(self, model: FastSlowModel, x: Array, t: float, dt: float, delta: float, w: Increments) -> Array:
        here = model.at(x, t)
        entropic = here.entropic_gradient(w.get("probe_psi"), delta)
        scale = math.sqrt(model.kT / dt)

        gradient = here.gradient(entropic)
        descent = here.slow_descent(gradient, 2 * scale * w["wx1"])
        descent += here.fast_descent(gradient, times(here.c_half, 2 * scale * w["wy1"]))
        middle = model.at(x - 0.5 * dt * descent, t + 0.5 * dt)

        gradient = middle.gradient(entropic)
        slow_noise = scale * (w["wx1"] + w["wx2"])
        slow, fast = self.thermal_terms(here, w, delta, slow_weight=dt, fast_weight=1)
        if self.order == 2:
            descent = middle.slow_descent(gradient, slow_noise)
        else:
            descent = middle.slow_descent(gradient) - times(here.a_half, slow_noise)
        fast_noise = times((middle if self.order == 2 else here).c_half, w["wy1"] + w["wy2"])
        descent += middle.fast_descent(gradient, combination((scale, fast_noise), *fast))
        return combination((-dt, descent), (1, x), *slow)
