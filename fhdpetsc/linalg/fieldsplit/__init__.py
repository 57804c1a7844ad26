"""Iterative solvers for any walls and any coefficients. Private: not part of the public API."""

from fhdpetsc.linalg.fieldsplit.helmholtz import MultigridHelmholtz
from fhdpetsc.linalg.fieldsplit.stokes import FieldSplitStokes

__all__ = ["FieldSplitStokes", "MultigridHelmholtz"]
