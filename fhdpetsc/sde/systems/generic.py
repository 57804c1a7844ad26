"""Dynamics that sample exp(−U/kT), from the gradient of U and a mobility: Eq. (1)."""

import math
from dataclasses import dataclass
from functools import cached_property

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array, adjoint, combination, gram_times, row_size, times
from fhdpetsc.sde.arguments import positive_number
from fhdpetsc.sde.coefficients import Batch, CoefficientLike, UserCoefficient
from fhdpetsc.sde.differences import divergence, gram_divergence, kinetic_excess
from fhdpetsc.sde.implicit import Operator, bind_implicit
from fhdpetsc.sde.positive import agree, examined, factorize, is_definite, symmetric_root
from fhdpetsc.sde.systems.base import SplitModel, SplitPoint, System


@dataclass(frozen=True, kw_only=True, eq=False)
class Generic(System):
    """dx/dt = −N ∂U + √(2kT) M½ W(t) + kT ∂·N (Itô), where N = M + S, M = M½ M½* and S is skew.

    gradient: ∂U, (paths, n).
    mobility: N, (paths, n, n).
    mobility_half: M½, (paths, n, m). Without it M is factorised at every stage; without `mobility`, N = M.
    stiff: L, (paths, n, n), such that L x is all or the stiff part of N ∂U. Implicit schemes solve for it.

    A square matrix may be given as its diagonal, or as one number.
    """

    gradient: CoefficientLike
    mobility: CoefficientLike | None = None
    mobility_half: CoefficientLike | None = None
    kT: float = 1.0
    stiff: CoefficientLike | Operator | None = None
    suited_schemes = "RandomFiniteDifference, Fixman, or a PredictorCorrector such as ExplicitMidpoint"

    def __post_init__(self) -> None:
        positive_number("kT", self.kT, or_zero=True)
        if self.mobility is None and self.mobility_half is None:
            raise InputError(f"{type(self).__name__} needs mobility or mobility_half")

    def bind(self, start: Batch) -> "GenericModel":
        return GenericModel(self, start, symmetric=isinstance(self, Overdamped))


@dataclass(frozen=True, kw_only=True, eq=False)
class Overdamped(Generic):
    """Brownian dynamics, Eq. (7): `Generic` with a symmetric mobility, 1/friction."""


class GenericModel(SplitModel):
    implicit_sign = -1.0

    def __init__(self, system: Generic, start: Batch, symmetric: bool) -> None:
        self.start = start
        self.kT = float(system.kT)
        self.noise_scale = math.sqrt(2 * self.kT)
        self.gradient = UserCoefficient("gradient", system.gradient, ("n",), start)
        self.implicit = bind_implicit("stiff", system.stiff, start)
        self.mobility = self.half = None
        if system.mobility is not None:
            self.mobility = UserCoefficient("mobility", system.mobility, ("n", "n"), start)
        if system.mobility_half is not None:
            self.half = UserCoefficient("mobility_half", system.mobility_half, ("n", "m"), start)
        self.is_symmetric = symmetric or self.mobility is None
        given = [coefficient for coefficient in (self.half, self.mobility) if coefficient]
        self.noise_count = given[0].at_start.shape[-1]
        self.is_multiplicative = given[0].depends_on_state
        self.has_thermal_drift = any(coefficient.depends_on_state for coefficient in given)
        self._constant_root: Array | None = None
        if self.mobility:
            self._examine(self.mobility)

    def _examine(self, mobility: UserCoefficient) -> None:
        whole = examined(mobility.at_start)
        if self.is_symmetric and not agree(whole, adjoint(whole)):
            raise InputError("mobility is not symmetric, as Overdamped needs: Generic allows a skew part")
        symmetric_part = 0.5 * (whole + adjoint(whole))
        self._is_definite = is_definite(symmetric_part)
        if self.half:
            half = examined(self.half.at_start)
            if not agree(symmetric_part, half @ adjoint(half)):
                raise InputError("mobility_half times its transpose is not the symmetric part of mobility")
        elif mobility.is_constant:
            self._constant_root = self.root(mobility.at_start)

    def root(self, mobility: Array) -> Array:
        """M½ from N. One kind of factor serves the whole run, because the schemes take differences of it."""
        if self._constant_root is not None:
            return self._constant_root
        symmetric_part = mobility if self.is_symmetric else 0.5 * (mobility + adjoint(mobility))
        if self._is_definite:
            complaint = (
                "the symmetric part of mobility is singular or negative (if singular, give mobility_half)"
            )
            return factorize(symmetric_part, complaint).lower
        return symmetric_root(symmetric_part, "the symmetric part of mobility has a negative eigenvalue")

    def at(self, x: Array, t: float) -> "GenericPoint":
        return GenericPoint(self, x, t)

    def noise_size(self, x: Array, t: float, dt: float) -> float:
        # Include the skew part of the mobility: it has no noise, but its finite difference still needs a δ.
        here = self.at(x, t)
        return self.noise_scale * (
            math.sqrt(row_size(here.mobility)) if self.mobility else row_size(here.noise)
        )


class GenericPoint(SplitPoint[GenericModel]):
    @cached_property
    def mobility(self) -> Array:
        assert self.model.mobility
        return self.model.mobility(self.x, self.t)

    @cached_property
    def noise(self) -> Array:
        return self.model.half(self.x, self.t) if self.model.half else self.model.root(self.mobility)

    @cached_property
    def gradient(self) -> Array:
        return self.model.gradient.vectors(self.x, self.t)

    @cached_property
    def explicit(self) -> Array:
        descent = self.mobility_times(self.gradient)
        return self.model.implicit.apply(self.frozen, self.x) - descent if self.model.implicit else -descent

    def mobility_times(self, vectors: Array) -> Array:
        return times(self.mobility, vectors) if self.model.mobility else gram_times(self.noise, vectors)

    def mobility_divergence(self, w: Array, delta: float) -> Array:
        """∂·N, on average."""
        there = self.shifted(delta, w)
        if self.model.mobility:
            return divergence(there.mobility, self.mobility, w, delta)
        return gram_divergence(there.noise, self.noise, w, delta)

    def thermal_drift(self, w: Array, delta: float) -> Array:
        there, kT = self.shifted(delta, w), self.model.kT
        drift = kinetic_excess(there.noise, self.noise, w, delta)
        if self.model.is_symmetric:
            return kT * drift
        change = there.mobility - self.mobility
        return combination((kT, drift), (0.5 * kT / delta, times(change - adjoint(change), w)))
