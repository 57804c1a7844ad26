"""The time schemes, one a file, and the pieces that they share. Private."""

from importlib import import_module

from fhdpetsc.case import Case
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.base import Integrator
from fhdpetsc.integrators.scalar import Scalar
from fhdpetsc.integrators.solute import Solute
from fhdpetsc.integrators.state import State
from fhdpetsc.noise.streams import Stream

__all__ = ["Integrator", "State", "build_integrator"]

# A scalar's place in this list picks its random numbers, so a new one goes at the end.
SCALARS: list[type[Scalar]] = [Solute]


def build_integrator(case: Case, grid: Grid, stream: Stream | None = None) -> Integrator:
    """`stream` replaces the case's random numbers by the caller's own."""
    stream = stream or Stream(grid, case.noise.seed, by_rank=case.noise.streams == "rank")
    scalars = [kind(case, grid, stream, number) for number, kind in enumerate(SCALARS)]
    module, name = case.time.traits.integrator.split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)(case, grid, stream, scalars)
