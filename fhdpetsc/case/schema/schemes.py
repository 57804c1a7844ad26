"""The registry of time schemes. Other code asks a scheme's traits, and never compares its name."""

from dataclasses import dataclass
from enum import Enum, auto


class Coupling(Enum):
    """How a step interleaves the velocity with the predictor and the corrector for c."""

    STEADY_FLOW = auto()  # Each stage solves for the steady Stokes flow (Algorithm 3).
    SPLIT = auto()  # One velocity solve between the stages, with Adams-Bashforth for v·∇v (Algorithm 1).
    UNSPLIT = auto()  # The velocity is predicted and corrected together with c (Algorithm 2).
    JOINT = auto()  # No stages: the implicit midpoint rule, for the velocity and c at once.


@dataclass(frozen=True)
class SchemeTraits:
    integrator: str  # module.Class in fhdpetsc.integrators, which needs MPI and so loads only in a run
    has_inertia: bool
    allows_variable_coefficients: bool = True
    default_corrector: str = "midpoint"  # The rule for advection in the scheme's box in the paper.
    # The theory and the estimates of time-step errors go by this. With None they do not cover the scheme.
    coupling: Coupling | None = None

    @property
    def is_implicit(self) -> bool:
        """Whether every term is, so that neither gravity nor strong noise limits the step."""
        return self.coupling is Coupling.JOINT


# Messages recommend the first scheme that would do, so the cheaper ones come first.
SCHEMES = {
    "overdamped": SchemeTraits(
        "overdamped.OverdampedScheme", has_inertia=False, coupling=Coupling.STEADY_FLOW
    ),
    "inertial": SchemeTraits(
        "inertial.SplitScheme", has_inertia=True, allows_variable_coefficients=False, coupling=Coupling.SPLIT
    ),
    "inertial-unsplit": SchemeTraits(
        "unsplit.UnsplitScheme", has_inertia=True, default_corrector="trapezoidal", coupling=Coupling.UNSPLIT
    ),
    "uniform": SchemeTraits("uniform.UniformScheme", has_inertia=True, coupling=Coupling.JOINT),
}


def scheme_with(*, inertia: bool = False, variable_coefficients: bool = False, implicit: bool = False) -> str:
    """The name of the first scheme that can do all that is asked."""
    return next(
        name
        for name, traits in SCHEMES.items()
        if (traits.has_inertia or not inertia)
        and (traits.allows_variable_coefficients or not variable_coefficients)
        and (traits.is_implicit or not implicit)
    )
