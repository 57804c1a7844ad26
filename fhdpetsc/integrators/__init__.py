"""The paper's three algorithms, one a file, and the pieces that they share. Private."""

from fhdpetsc.case import Case
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.base import Integrator
from fhdpetsc.integrators.inertial import Inertial
from fhdpetsc.integrators.overdamped import Overdamped
from fhdpetsc.integrators.state import State
from fhdpetsc.integrators.unsplit import Unsplit
from fhdpetsc.noise.streams import PhiloxStream, Stream

__all__ = ["Integrator", "State", "build_integrator"]

_SCHEMES: dict[str, type[Integrator]] = {
    "inertial": Inertial,
    "inertial-unsplit": Unsplit,
    "overdamped": Overdamped,
}


def build_integrator(case: Case, grid: Grid, stream: Stream | None = None) -> Integrator:
    """`stream` replaces the case's random numbers by the caller's own."""
    stream = stream or PhiloxStream(grid, case.noise.seed, by_rank=case.noise.streams == "rank")
    return _SCHEMES[case.time.scheme](case, grid, stream)
