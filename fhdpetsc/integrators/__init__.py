"""The time schemes, one a file, and the pieces that they share. Private."""

from importlib import import_module

from fhdpetsc.case import Case
from fhdpetsc.case.schema.fields import solutes_of
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.base import Integrator
from fhdpetsc.integrators.family import Family
from fhdpetsc.integrators.heat import Heat
from fhdpetsc.integrators.scalar import Scalar
from fhdpetsc.integrators.solute import solute_family
from fhdpetsc.integrators.state import State
from fhdpetsc.noise.streams import Stream

__all__ = ["Integrator", "State", "build_integrator"]

# Every run carries these too, after the solutes and the heat. A scalar's place picks its random numbers.
FURTHER_SCALARS: list[type[Scalar]] = []


def build_integrator(case: Case, grid: Grid, stream: Stream | None = None) -> Integrator:
    """`stream` replaces the case's random numbers by the caller's own."""
    stream = stream or Stream(grid, case.noise.seed, by_rank=case.noise.streams == "rank")
    kinds: list[type[Scalar]] = [Heat, *FURTHER_SCALARS] if case.heat else FURTHER_SCALARS
    others = [kind(case, grid, number) for number, kind in enumerate(kinds, len(solutes_of(case)))]
    families = [Family(case, grid, stream, [scalar]) for scalar in others]
    if case.solute:
        families.insert(0, solute_family(case, grid, stream, others[0] if case.heat else None))
    module, name = case.time.traits.integrator.split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)(case, grid, stream, families)
