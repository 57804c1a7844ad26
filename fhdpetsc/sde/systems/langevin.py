"""A general Langevin equation, with additive or multiplicative noise: Eqs. (28) and (35)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array, Matrix, row_size
from fhdpetsc.sde.arguments import require_choice
from fhdpetsc.sde.coefficients import Batch, CoefficientLike, UserCoefficient
from fhdpetsc.sde.differences import kinetic_excess
from fhdpetsc.sde.implicit import Operator, bind_implicit
from fhdpetsc.sde.signatures import parameters_of
from fhdpetsc.sde.systems.base import INTERPRETATIONS, SplitModel, SplitPoint, System


@dataclass(frozen=True, kw_only=True, eq=False)
class Langevin(System):
    """dx/dt = L x + g + K W(t), with white noise W.

    noise: K, (paths, n, m).
    drift: g, (paths, n), always explicit.
    linear: L, (paths, n, n), implicit in the schemes that can do so. It may be an `Operator`.
    interpretation: "stratonovich" or "kinetic"; required if the noise takes x.

    Each coefficient is f(x) or f(x, t); or else f(t) or a constant array, without the axis of paths.
    K and L may be given as a diagonal or as one number, and if constant as a SciPy sparse matrix.
    """

    noise: CoefficientLike
    drift: CoefficientLike | None = None
    linear: CoefficientLike | Operator | None = None
    interpretation: Literal["stratonovich", "kinetic"] | None = None
    suited_schemes = "ExplicitMidpoint, ExplicitTrapezoidal, ImplicitTrapezoidal or PredictorCorrector"

    def __post_init__(self) -> None:
        if self.interpretation is not None:
            require_choice("interpretation", self.interpretation, INTERPRETATIONS)
        elif "x" in parameters_of("noise", self.noise):
            raise InputError(
                "noise takes x, so the equation needs interpretation='stratonovich' or 'kinetic'; "
                "additive noise is a constant array or a function of t alone"
            )

    def bind(self, start: Batch) -> "LangevinModel":
        return LangevinModel(self, start)


class LangevinModel(SplitModel):
    def __init__(self, system: Langevin, start: Batch) -> None:
        self.start = start
        drift = np.zeros(start.sizes["n"]) if system.drift is None else system.drift
        self.drift = UserCoefficient("drift", drift, ("n",), start)
        self.noise = UserCoefficient("noise", system.noise, ("n", "m"), start, sparse=True)
        self.implicit = bind_implicit("linear", system.linear, start)
        self.noise_count = start.sizes["m"]
        self.is_multiplicative = self.noise.depends_on_state
        self.has_thermal_drift = self.is_multiplicative and system.interpretation == "kinetic"

    def at(self, x: Array, t: float) -> "LangevinPoint":
        return LangevinPoint(self, x, t)

    def noise_size(self, x: Array, t: float, dt: float) -> float:
        return row_size(self.noise(x, t))


class LangevinPoint(SplitPoint[LangevinModel]):
    @cached_property
    def explicit(self) -> Array:
        return self.model.drift.vectors(self.x, self.t)

    @cached_property
    def noise(self) -> Matrix:
        return self.model.noise(self.x, self.t)

    def thermal_drift(self, w: Array, delta: float) -> Array:
        return 0.5 * kinetic_excess(self.shifted(delta, w).noise, self.noise, w, delta)
