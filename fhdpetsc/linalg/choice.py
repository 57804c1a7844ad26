"""Which solver a case gets."""

from functools import cached_property

from fhdpetsc.case import Case
from fhdpetsc.errors import InputError
from fhdpetsc.grid import Grid
from fhdpetsc.grid.transform import LateralTransform
from fhdpetsc.linalg.channel_helmholtz import ChannelHelmholtz
from fhdpetsc.linalg.channel_stokes import DirectStokes, IterativeStokes
from fhdpetsc.linalg.protocols import Helmholtz, Stokes
from fhdpetsc.linalg.shell import option


class Solvers:
    """Makes the solvers of one run, which share a transform and its buffers."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._case, self._grid, self._tolerance = case, grid, case.solver.tolerance

    @cached_property
    def _transform(self) -> LateralTransform:
        return LateralTransform(self._grid)

    def _needs_general(self, prefix: str) -> bool:
        if self._case.solver_path == "fieldsplit":
            return True
        asked = option(prefix, "pc_type")
        if asked in (None, "python", "none"):
            return False
        if self._case.solver.method == "fourier":
            raise InputError(
                f'-{prefix}pc_type {asked} would replace the direct solver of solver.method = "fourier"; '
                'use solver.method = "fieldsplit"'
            )
        return True

    @staticmethod
    def _must_iterate(prefix: str, varies: bool) -> bool:
        method, inexact = option(prefix, "ksp_type"), varies or option(prefix, "pc_type") == "none"
        if inexact and method == "preonly":
            raise InputError(
                f"-{prefix}ksp_type preonly would give wrong results, as the preconditioner is not exact here"
            )
        return inexact or method not in (None, "preonly")

    def stokes(self, inertia: float, eta: float, prefix: str, varies: bool = False) -> Stokes:
        """If the viscosity varies, eta is a typical value until `set_viscosity`."""
        if self._needs_general(prefix):
            from fhdpetsc.linalg.fieldsplit import FieldSplitStokes

            return FieldSplitStokes(self._grid, inertia, eta, self._tolerance, prefix)
        if self._must_iterate(prefix, varies):
            return IterativeStokes(self._grid, self._transform, inertia, eta, self._tolerance, prefix)
        return DirectStokes(self._grid, self._transform, inertia, eta, prefix)

    def helmholtz(self, weight: float, prefix: str, varies: bool) -> Helmholtz:
        """Its coefficients are still to be set."""
        if self._needs_general(prefix):
            from fhdpetsc.linalg.fieldsplit import MultigridHelmholtz

            return MultigridHelmholtz(self._grid, weight, 1.0, 0.0, self._tolerance, prefix)
        exact = not self._must_iterate(prefix, varies)
        return ChannelHelmholtz(self._grid, self._transform, weight, exact, self._tolerance, prefix)
