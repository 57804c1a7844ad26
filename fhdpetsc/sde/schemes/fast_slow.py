"""What the schemes for fast-slow systems share: their random finite differences."""

from dataclasses import dataclass

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Terms
from fhdpetsc.sde.arguments import require_choice
from fhdpetsc.sde.differences import gram_divergence, kinetic_excess
from fhdpetsc.sde.schemes.base import Increments, Scheme
from fhdpetsc.sde.systems.fast_slow import FastSlow, FastSlowModel, FastSlowPoint


@dataclass(frozen=True)
class FastSlowScheme(Scheme[FastSlowModel]):
    order: int = 2

    systems = (FastSlow,)

    def __post_init__(self) -> None:
        require_choice("order", self.order, (1, 2))

    def differences_a(self, model: FastSlowModel) -> bool:
        """Does a part of ∂·A come from a finite difference?"""
        return model.a_half.depends_on_state

    def probe_layout(self, model: FastSlowModel) -> dict[str, int]:
        if self.order == 1 and not model.is_kinetic:
            raise InputError(
                f"{type(self).__name__}(order=1) has no Stratonovich form: use order=2, "
                "which then takes no finite differences"
            )
        layout = {}
        if model.is_kinetic and (self.differences_a(model) or model.b.depends_on_state):
            layout["probe"] = model.n
        if model.is_kinetic and self.order == 2 and model.c_half.depends_on_state:
            layout["probe_c"] = model.q
        return layout | ({"probe_psi": model.n} if model.psi else {})

    def thermal_terms(
        self, here: FastSlowPoint, w: Increments, delta: float, slow_weight: float, fast_weight: float
    ) -> tuple[Terms, Terms]:
        """What the corrector adds to the slow row and to the fast row.

        The fast row reaches x through −B C⁻¹, so the difference of B* enters with a minus sign and that of C½
        with a plus. Eqs. (54) and (58) print the opposite.
        """
        model, slow, fast = here.model, [], []
        if "probe" in w:
            there = here.shifted(delta, w["probe"])
            if self.differences_a(model):
                difference = gram_divergence if self.order == 1 else kinetic_excess
                slow.append(
                    (slow_weight * model.kT, difference(there.a_half, here.a_half, w["probe"], delta))
                )
            if model.b.depends_on_state:
                fast.append((-fast_weight * model.kT, here.b_divergence(there, w["probe"], delta)))
        if "probe_c" in w:
            fast.append((fast_weight * model.kT, here.c_half_derivative(w["probe_c"], delta)))
        return slow, fast
