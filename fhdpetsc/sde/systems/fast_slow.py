"""A slow variable driven by an infinitely fast one: Eq. (46), the limit of Eq. (44)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array, adjoint, row_size, times
from fhdpetsc.sde.arguments import positive_number, require_choice
from fhdpetsc.sde.coefficients import Batch, CoefficientLike, UserCoefficient
from fhdpetsc.sde.differences import adjoint_divergence
from fhdpetsc.sde.implicit import Operator, bind_implicit
from fhdpetsc.sde.positive import Cholesky, agree, examined, factorize, factorize_gram, require_full_rank
from fhdpetsc.sde.systems.base import INTERPRETATIONS, Model, Point, System

SINGULAR_C = "C = c_half c_halfᵀ is singular: every fast variable must relax"
SINGULAR_PSI = "psi is singular or not positive definite"


@dataclass(frozen=True, eq=False)
class FastSlow(System):
    """dx/dt = −(A + B C⁻¹ B*) ∂F + √(2kT) (A½ ⋄ Wx − B C⁻¹ C½ ⋄ Wy), with A = A½ A½* and C = C½ C½*.

    a_half: A½, (paths, n, p), or None if A = 0.
    b: B, (paths, n, m).
    c_half: C½, (paths, m, q). C must be invertible.
    gradient: ∂F, (paths, n).
    stiff: L, (paths, n, n), with A ∂F = L x. `Trapezoidal` solves for it; any rest of A ∂F stays explicit.
    psi: Ψ, (paths, m, m), the Hessian of the fast variable's energy. It adds ½ kT ln det Ψ to F.
    interpretation: "kinetic" (⋄), which samples exp(−F/kT), or "stratonovich".

    A coefficient given as a constant array, without the axis of paths, costs no finite difference, and a
    constant C is factorised once.
    """

    a_half: CoefficientLike | None
    b: CoefficientLike
    c_half: CoefficientLike
    gradient: CoefficientLike
    kT: float = 1.0
    stiff: CoefficientLike | Operator | None = None
    psi: CoefficientLike | None = None
    interpretation: Literal["kinetic", "stratonovich"] = "kinetic"
    suited_schemes = "Midpoint, Trapezoidal or OneSolve"

    def __post_init__(self) -> None:
        positive_number("kT", self.kT, or_zero=True)
        require_choice("interpretation", self.interpretation, INTERPRETATIONS)

    def bind(self, start: Batch) -> "FastSlowModel":
        return FastSlowModel(self, start)


class FastSlowModel(Model):
    def __init__(self, system: FastSlow, start: Batch) -> None:
        self.start = start
        self.kT = float(system.kT)
        self.is_kinetic = system.interpretation == "kinetic"
        a_half = np.zeros((start.sizes["n"], 0)) if system.a_half is None else system.a_half
        self.a_half = UserCoefficient("a_half", a_half, ("n", "p"), start)
        self.b = UserCoefficient("b", system.b, ("n", "m"), start)
        self.c_half = UserCoefficient("c_half", system.c_half, ("m", "q"), start)
        self.gradient = UserCoefficient("gradient", system.gradient, ("n",), start)
        self.implicit = bind_implicit("stiff", system.stiff, start)
        self.n, self.p, self.q = (start.sizes[axis] for axis in "npq")
        require_full_rank(self.c_half.at_start, SINGULAR_C)
        self.psi = None
        if system.psi is not None:
            psi = UserCoefficient("psi", system.psi, ("m", "m"), start)
            if not agree(examined(psi.at_start), adjoint(examined(psi.at_start))):
                raise InputError("psi is not symmetric")
            self.psi = psi if psi.depends_on_state else None

    @cached_property
    def starting_c(self) -> Cholesky:
        return factorize_gram(self.c_half.at_start, SINGULAR_C)

    def at(self, x: Array, t: float) -> "FastSlowPoint":
        return FastSlowPoint(self, x, t)

    def noise_size(self, x: Array, t: float) -> float:
        here = self.at(x, t)
        b, c_half = examined(here.b), examined(here.c_half)
        fast = b @ np.linalg.solve(c_half @ adjoint(c_half), c_half)
        return math.sqrt(2 * self.kT) * math.hypot(row_size(examined(here.a_half)), row_size(fast))


class FastSlowPoint(Point[FastSlowModel]):
    """The slow and the fast row of Eq. (44), at ε = 1 and without ∂y/∂t."""

    @cached_property
    def a_half(self) -> Array:
        return self.model.a_half(self.x, self.t)

    @cached_property
    def b(self) -> Array:
        return self.model.b(self.x, self.t)

    @cached_property
    def c_half(self) -> Array:
        return self.model.c_half(self.x, self.t)

    @cached_property
    def c(self) -> Cholesky:
        return (
            self.model.starting_c
            if self.model.c_half.is_constant
            else factorize_gram(self.c_half, SINGULAR_C)
        )

    def gradient(self, entropic: Array | None) -> Array:
        gradient = self.model.gradient.vectors(self.x, self.t)
        return gradient if entropic is None else gradient + entropic

    def slow_descent(self, gradient: Array, noise: Array | None = None) -> Array:
        """A ∂F − A½ noise, in one product with A½."""
        inner = times(adjoint(self.a_half), gradient)
        return times(self.a_half, inner if noise is None else inner - noise)

    def fast_descent(self, gradient: Array, forcing: Array) -> Array:
        """B z, where z = Ψ (y − ȳ) solves the fast row C z = B* ∂F + forcing."""
        return times(self.b, self.c.solve(times(adjoint(self.b), gradient) + forcing))

    def entropic_gradient(self, w: Array | None, delta: float) -> Array | None:
        """½ kT ∂ ln det Ψ, on average: Eq. (49)."""
        if self.model.psi is None or w is None:
            return None
        psi = self.model.psi(self.x, self.t)
        change = self.model.psi(self.shifted(delta, w).x, self.t) - psi
        factors = factorize(psi, SINGULAR_PSI)
        trace = sum(factors.solve(change[:, :, j])[:, j, None] for j in range(psi.shape[-1]))
        return (0.5 * self.model.kT / delta) * trace * w

    def b_divergence(self, there: "FastSlowPoint", w: Array, delta: float) -> Array:
        return adjoint_divergence(there.b, self.b, w, delta)

    def c_half_derivative(self, w: Array, delta: float) -> Array:
        """(u·∂) C½ w along u = B C⁻¹ C½ w."""
        direction = times(self.b, self.c.solve(times(self.c_half, w)))
        # The paper shifts by δ u. But u has units, so only its direction is used, and δ stays a length.
        length = np.sqrt(np.einsum("pi,pi->p", direction, direction))[:, None]
        direction /= np.where(length > 0, length, 1.0)
        change = self.shifted(delta, direction).c_half - self.c_half
        return times(change, w) * (length / delta)
