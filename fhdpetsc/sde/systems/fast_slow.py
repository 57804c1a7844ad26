"""A slow variable driven by a fast one: Eq. (44), and Eq. (46), its limit of an infinitely fast one."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fhdpetsc.errors import InputError
from fhdpetsc.sde.algebra import Array, adjoint, row_size, times
from fhdpetsc.sde.arguments import positive_number, require_choice
from fhdpetsc.sde.coefficients import Batch, CoefficientLike, UserCoefficient, constant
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
    epsilon: ε. If it is not 0, the system is Eq. (44), whose limit is the above, and needs `Uniform`. The
        state is then x followed by y, (paths, n + m), and the coefficients take x alone.

    A square matrix may be given as its diagonal, or as one number. A coefficient given as a constant array,
    without the axis of paths, costs no finite difference, and a constant C is factorised once.
    """

    a_half: CoefficientLike | None
    b: CoefficientLike
    c_half: CoefficientLike
    gradient: CoefficientLike
    kT: float = 1.0
    stiff: CoefficientLike | Operator | None = None
    psi: CoefficientLike | None = None
    interpretation: Literal["kinetic", "stratonovich"] = "kinetic"
    epsilon: float = 0.0
    suited_schemes = "Midpoint, Trapezoidal, OneSolve or Uniform"

    def __post_init__(self) -> None:
        positive_number("kT", self.kT, or_zero=True)
        require_choice("interpretation", self.interpretation, INTERPRETATIONS)
        positive_number("epsilon", self.epsilon, or_zero=True)

    @property
    def has_inertia(self) -> bool:
        return bool(self.epsilon)

    def require_constant_relaxation(self) -> None:
        """A long step's midpoint y hardly fluctuates, so the drift from a varying C or Ψ would be wrong."""
        for name, meaning in (("c_half", "friction"), ("psi", "energy of the fast variables")):
            if callable(getattr(self, name)):
                raise InputError(
                    f"Uniform needs a constant {meaning}, but {name} is a function. If it is constant, pass "
                    "an array. If not, use Midpoint() or Trapezoidal() for the limit epsilon = 0, or write "
                    "the whole system as a Generic and take steps that resolve the fast variables"
                )

    def _fast_count(self, entries: int) -> int:
        """How many of a state's entries are y. A number for c_half does not say, but psi or b may."""
        for name, axis in (("c_half", 0), ("psi", 0), ("b", -1)):
            given = getattr(self, name)
            if given is not None and not callable(given) and (shape := constant(name, given).shape):
                return shape[axis]
        if entries > 2 and callable(self.b):
            raise InputError(
                f"it is ambiguous how many of the {entries} entries of x0 are y, as c_half is a number and b "
                "a function: give c_half as a diagonal, with an entry for each fast variable"
            )
        if entries % 2:
            raise InputError(
                f"c_half is a number, so y is as long as x, but x0 has {entries} entries for both"
            )
        return entries // 2

    def bind(self, start: Batch) -> "FastSlowModel":
        if not self.has_inertia:
            return FastSlowModel(self, start)
        self.require_constant_relaxation()
        m = self._fast_count(start.sizes["n"])
        n = start.sizes["n"] - m
        split = f"with epsilon > 0, x0 is x followed by y, and y takes {m} of its {n + m} entries"
        if n < 1:
            raise InputError(f"x0 is too short: {split}")
        try:
            return FastSlowModel(self, Batch(start.x[:, :n], start.t))
        except (ValueError, IndexError) as error:
            error.add_note(split)  # Leaving out y shows only as a coefficient of the wrong size.
            raise


class FastSlowModel(Model):
    def __init__(self, system: FastSlow, start: Batch) -> None:
        self.system, self.start = system, start
        self.kT, self.epsilon = float(system.kT), float(system.epsilon)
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
        self.inverse_psi = np.eye(start.sizes["m"])  # Only inertia needs it.
        self._resistances: dict[float, Cholesky] = {}
        if system.psi is not None:
            psi = UserCoefficient("psi", system.psi, ("m", "m"), start)
            if not agree(examined(psi.at_start), adjoint(examined(psi.at_start))):
                raise InputError("psi is not symmetric")
            self.psi = psi if psi.depends_on_state else None
            if self.epsilon:
                self.inverse_psi = factorize(psi.at_start, SINGULAR_PSI).solve(self.inverse_psi)

    @cached_property
    def starting_c(self) -> Cholesky:
        return factorize_gram(self.c_half.at_start, SINGULAR_C)

    def resistance(self, dt: float) -> Cholesky:
        """C + 2ε² Ψ⁻¹/dt: over half a step, inertia adds to a constant friction."""
        if dt not in self._resistances:
            inertia = (2 * self.epsilon * self.epsilon / dt) * self.inverse_psi
            c_half = self.c_half.at_start
            self._resistances[dt] = factorize(c_half @ adjoint(c_half) + inertia, SINGULAR_C)
        return self._resistances[dt]

    def at(self, x: Array, t: float) -> "FastSlowPoint":
        return FastSlowPoint(self, x, t)

    def noise_size(self, x: Array, t: float, dt: float) -> float:
        here = self.at(x[:, : self.n], t)
        b, c_half = examined(here.b), examined(here.c_half)
        if self.epsilon:
            fast = b @ adjoint(np.linalg.inv(self.resistance(dt).lower))
        else:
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
