"""The implicit midpoint rule for a whole fast-slow system, at any separation of its time scales."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array, adjoint, combination, times
from fhdpetsc.sde.arguments import positive_number
from fhdpetsc.sde.schemes.base import Increments, Scheme
from fhdpetsc.sde.schemes.midpoint import Midpoint
from fhdpetsc.sde.sweeps import solve_for_change
from fhdpetsc.sde.systems.fast_slow import FastSlow, FastSlowModel, FastSlowPoint

# With a constant C its random finite differences are the thermal drift of Eq. (44), less the Stratonovich
# part, so they are right whether or not the step resolves y.
_SECOND_ORDER = Midpoint(order=2)


@dataclass(frozen=True)
class Uniform(Scheme[FastSlowModel]):
    """Eq. (44) at any `epsilon`, with steps that need not resolve the fast variable. C and Ψ are constant.

    Weak order 1, and 2 for linear equations and fluctuations about a path. The steady covariance of a linear
    system is exact at any dt. A mode of x that dt does not resolve must enter linearly: no other force, nor
    A or B, feels its fluctuations.

    tolerance: the error left in the implicit equations, as a share of the step's change of x.
    """

    tolerance: float = 1e-10

    systems = (FastSlow,)
    keeps_inertia = True

    def __post_init__(self) -> None:
        if positive_number("tolerance", self.tolerance) >= 1:
            raise InputError(f"tolerance must be below 1, got {self.tolerance:g}")

    def layout(self, model: FastSlowModel) -> dict[str, int]:
        model.system.require_constant_relaxation()
        return {"wx": model.p, "wy": model.q} | _SECOND_ORDER.probe_layout(model)

    def step(self, model: FastSlowModel, x: Array, t: float, dt: float, delta: float, w: Increments) -> Array:
        x, y = x[:, : model.n], x[:, model.n :]
        here, half = model.at(x, t), 0.5 * dt
        scale = math.sqrt(2 * model.kT / dt)
        slow, fast = _SECOND_ORDER.thermal_terms(here, w, delta, slow_weight=-half, fast_weight=1)
        if model.epsilon:
            fast.append((model.epsilon / half, y))
        slow_noise, forcing = scale * w["wx"], combination((scale, times(here.c_half, w["wy"])), *fast)
        resistance = model.resistance(dt)

        def fast_row(change: Array) -> tuple[FastSlowPoint, Array, Array]:
            """It is linear in u = Ψ y/ε at the midpoint, so its stiffness never reaches the sweeps."""
            middle = model.at(x + change, t + half)
            gradient = middle.gradient(None)
            return middle, gradient, resistance.solve(times(adjoint(middle.b), gradient) + forcing)

        def slow_row(change: Array) -> Array:
            middle, gradient, u = fast_row(change)
            descent = middle.slow_descent(gradient, slow_noise) + times(middle.b, u)
            return combination((half, descent), (1, change), *slow)

        change = solve_for_change(slow_row, partial(here.solve_implicit, -half), x, delta, self.tolerance)
        if not model.epsilon:
            return x + 2 * change
        *_, u = fast_row(change)
        return np.hstack([x + 2 * change, 2 * model.epsilon * times(model.inverse_psi, u) - y])
