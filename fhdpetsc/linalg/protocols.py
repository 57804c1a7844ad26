"""What an integrator needs from a solver."""

from dataclasses import dataclass, field
from typing import Protocol

from fhdpetsc.compiled import Array
from fhdpetsc.grid import WallRules
from fhdpetsc.operators.soret import Quadratic


class Stokes(Protocol):
    """(inertia − ∇·η(∇ + ∇ᵀ)) v + ∇π = force and ∇·v = 0, between walls at rest.

    With no inertia, a mean flow that no wall resists is zero.
    """

    @property
    def iterations(self) -> int:
        """Of the last solve."""

    def set_viscosity(self, eta: Array) -> None:
        """η as a padded scalar with its halo filled."""

    def solve(self, force: Array, out: Array, base: Array | None = None, weight: float = 1.0) -> None:
        """All are grid vectors. The ghosts of force may change, and those of out are filled.

        If out is to be added to weight·base, a solver that leaves a divergence cancels the one in base.
        """

    def respond(self, force: Array, out: Array, slack: float, base: Array | None = None) -> None:
        """The same for a change in the force, which later solves should not learn from.

        Its tolerance may be `slack` times looser, as long as it keeps half of the digits.
        """


class Helmholtz(Protocol):
    """(1 − weight·L) x = rhs, with L x = ∇·χ(∇x − drift·x ŷ), and x = 0 on the walls that fix c."""

    @property
    def iterations(self) -> int:
        """Of the last solve."""

    def set_coefficients(self, chi: float | Array, drift: float | Array) -> None:
        """Numbers, or padded scalars with their halos filled."""

    def solve(self, rhs: Array, out: Array) -> None:
        """Both are contiguous owned blocks. Unless a wall fixes c, their sums agree to round-off."""


@dataclass
class Carried:
    """A scalar as the coupled solver sees it. The integrator sets all but the first two before a solve."""

    name: str
    rules: WallRules  # for a change in it
    weight: float = field(init=False)  # ρβg
    soret: Quadratic | None = field(init=False)  # S_T f(c), if it follows the scalar named "temperature"
    chi: float | Array = field(init=False)
    drift: float | Array = field(init=False)
    values: Array = field(init=False)
