"""The registry of time schemes. Other code asks a scheme's traits, and never compares its name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SchemeTraits:
    integrator: str  # module.Class in fhdpetsc.integrators, which needs MPI and so loads only in a run
    has_inertia: bool


SCHEMES = {
    "overdamped": SchemeTraits("overdamped.OverdampedScheme", has_inertia=False),
    "inertial": SchemeTraits("inertial.SplitScheme", has_inertia=True),
    "inertial-unsplit": SchemeTraits("unsplit.UnsplitScheme", has_inertia=True),
}
