"""Incompressible fluctuating hydrodynamics on PETSc.

Names load on first use: building a case or reading results starts neither MPI nor PETSc.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fhdpetsc._version import __version__
from fhdpetsc.errors import CaseWarning, InputError, RunError
from fhdpetsc.simulation.stopping import Stopped

if TYPE_CHECKING:
    from fhdpetsc.case import Case, load_case
    from fhdpetsc.fitting.api import fit
    from fhdpetsc.io.results import Results, read_results
    from fhdpetsc.simulation.api import Simulation, run

__all__ = [
    "Case",
    "CaseWarning",
    "InputError",
    "Results",
    "RunError",
    "Simulation",
    "Stopped",
    "__version__",
    "fit",
    "load_case",
    "read_results",
    "run",
]

_HOMES = {
    "Case": "case",
    "load_case": "case",
    "fit": "fitting.api",
    "Results": "io.results",
    "read_results": "io.results",
    "Simulation": "simulation.api",
    "run": "simulation.api",
}


def __getattr__(name: str) -> Any:
    if name in ("sde", "theory"):
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "sde", "theory"]
