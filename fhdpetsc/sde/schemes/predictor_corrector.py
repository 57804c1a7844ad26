"""The general semi-implicit predictor-corrector."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array, Terms, combination, times
from fhdpetsc.sde.arguments import real_number, require_choice
from fhdpetsc.sde.schemes.base import Increments, Scheme
from fhdpetsc.sde.systems.base import SplitModel, SplitPoint
from fhdpetsc.sde.systems.generic import Generic
from fhdpetsc.sde.systems.langevin import Langevin

Rule = Literal["trapezoidal", "midpoint"]

ROUND_OFF = 1e-12
NOISE_CONDITION = "w2 w7"
NONLINEAR_CONDITION = "w2 w6^2"


@dataclass(frozen=True)
class PredictorCorrector(Scheme[SplitModel]):
    """Eq. (29): a predictor to t + w2 dt, then a corrector to t + dt.

    w1 is the predictor's implicit weight of L. In the corrector w3 weights Lᵖxᵖ, w4 Lᵖxⁿ⁺¹ and w5 Lⁿxⁿ⁺¹;
    w6 is the predictor's share of g, and w7 its share of K. The "trapezoidal" rule averages g, and the
    "midpoint" rule evaluates it at the averaged state.
    """

    w1: float
    w2: float
    w3: float
    w4: float
    w5: float
    w6: float
    w7: float
    rule: Rule = "trapezoidal"

    systems = (Langevin, Generic)

    def __post_init__(self) -> None:
        for index in range(1, 8):
            object.__setattr__(self, f"w{index}", real_number(f"w{index}", getattr(self, f"w{index}")))
        if not 0 < self.w2 <= 1:
            raise InputError(f"w2 is the predictor's share of the step, so 0 < w2 ≤ 1; got {self.w2:g}")
        require_choice("rule", self.rule, ("trapezoidal", "midpoint"))

    def order_conditions(self) -> dict[str, float]:
        """The expressions that must all be ½ for weak order 2, as in Eq. (30), with their values."""
        conditions = {
            "w2 (w3 + w4)": self.w2 * (self.w3 + self.w4),
            "w2 w3 + w4 + w5": self.w2 * self.w3 + self.w4 + self.w5,
            "w2 w6": self.w2 * self.w6,
            NOISE_CONDITION: self.w2 * self.w7,
        }
        if self.rule == "midpoint":
            # Not in the paper: the curvature of g must see the right variance of the averaged state.
            conditions[NONLINEAR_CONDITION] = self.w2 * self.w6**2
        return conditions

    def weak_order(self, linearized: bool = False) -> int:
        """The order with additive noise, or for linear equations and fluctuations about a path."""
        conditions = self.order_conditions()
        if linearized:
            conditions.pop(NONLINEAR_CONDITION, None)
        return 2 if all(abs(value - 0.5) < ROUND_OFF for value in conditions.values()) else 1

    def layout(self, model: SplitModel) -> dict[str, int]:
        if model.is_multiplicative and abs(self.order_conditions()[NOISE_CONDITION] - 0.5) >= ROUND_OFF:
            raise InputError(
                f"noise that depends on x needs w2 w7 = 1/2, got {self.w2 * self.w7:g}: "
                "the mean drift would be wrong"
            )
        if model.implicit and self.w4 and self.w5 and not model.implicit.can_blend:
            raise InputError("a state-dependent Operator solves with L at one state, so w4 or w5 must be 0")
        if model.implicit and self.w4 and self.w4 == -self.w5:
            raise InputError("w4 + w5 must not be 0 unless both are")
        layout = {"w": model.noise_count} if self.w2 == 1 else dict.fromkeys(("w1", "w2"), model.noise_count)
        return layout | ({"probe": model.start.sizes["n"]} if model.has_thermal_drift else {})

    def step(self, model: SplitModel, x: Array, t: float, dt: float, delta: float, w: Increments) -> Array:
        here = model.at(x, t)
        implicit, signed_dt = model.implicit, model.implicit_sign * dt
        first = w["w" if self.w2 == 1 else "w1"]
        first_scale = model.noise_scale * math.sqrt(self.w2 * dt)
        kick = times(here.noise, first)

        terms = [(first_scale, kick), (self.w2 * dt, here.explicit), (1, x)]
        if implicit:
            stiff = implicit.apply(here.frozen, x)
            terms.append(((self.w2 - self.w1) * signed_dt, stiff))
        predicted = combination(*terms)
        if implicit and self.w1:
            predicted = implicit.solve(here.frozen, self.w1 * signed_dt, predicted)
        there = model.at(predicted, t + self.w2 * dt)

        terms = [*self._noise(here, there, kick, first_scale, w), *self._explicit(here, there, dt), (1, x)]
        if implicit and (weight := 1 - self.w3 - self.w4 - self.w5):
            terms.append((weight * signed_dt, stiff))
        if implicit and self.w3:
            terms.append((self.w3 * signed_dt, implicit.apply(there.frozen, predicted)))
        corrected = combination(*terms)
        if implicit and (weight := self.w4 + self.w5):
            frozen = there.frozen if self.w4 else here.frozen
            if self.w4 and self.w5:
                frozen = implicit.blend(here.frozen, frozen, self.w4 / weight)
            corrected = implicit.solve(frozen, weight * signed_dt, corrected)

        if model.has_thermal_drift:
            return combination((dt, here.thermal_drift(w["probe"], delta)), (1, corrected))
        return corrected

    def _noise(
        self, here: SplitPoint[Any], there: SplitPoint[Any], kick: Array, scale: float, w: Increments
    ) -> Terms:
        """The noise over the whole step, given the predictor's scale × kick."""
        share = 0.0 if self.w7 == 0 or there.noise is here.noise else self.w7
        whole = w["w"] if self.w2 == 1 else combination((math.sqrt(1 / self.w2 - 1), w["w2"]), (1, w["w1"]))
        terms = []
        if share != 1:
            terms.append(((1 - share) * scale, kick if self.w2 == 1 else times(here.noise, whole)))
        if share != 0:
            terms.append((share * scale, times(there.noise, whole)))
        return terms

    def _explicit(self, here: SplitPoint[Any], there: SplitPoint[Any], dt: float) -> Terms:
        if self.w6 in (0, 1):
            return [(dt, (there if self.w6 else here).explicit)]
        if self.rule == "trapezoidal":
            return [((1 - self.w6) * dt, here.explicit), (self.w6 * dt, there.explicit)]
        between = combination((1 - self.w6, here.x), (self.w6, there.x))
        return [(dt, here.model.at(between, here.t + self.w6 * self.w2 * dt).explicit)]
