"""Builds the solvers that were chosen for a case."""

from functools import cached_property

from fhdpetsc.case import Case
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.grid.transform import LateralTransform
from fhdpetsc.linalg.channel_helmholtz import ChannelHelmholtz
from fhdpetsc.linalg.channel_stokes import DirectStokes, IterativeStokes
from fhdpetsc.linalg.protocols import Helmholtz, Stokes
from fhdpetsc.linalg.shell import given_options


class Solvers:
    """Makes the solvers of one run, which share a transform and its buffers."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, self._tolerance = grid, case.solver.tolerance
        self._choice = SolverChoice(case, given_options())

    @cached_property
    def _transform(self) -> LateralTransform:
        return LateralTransform(self._grid)

    def stokes(self, inertia: float, eta: float, prefix: str, varies: bool = False) -> Stokes:
        """If the viscosity varies, eta is a typical value until `set_viscosity`."""
        path = self._choice.path_of(prefix, varies)
        if path == "fieldsplit":
            from fhdpetsc.linalg.fieldsplit import FieldSplitStokes

            return FieldSplitStokes(self._grid, inertia, eta, self._tolerance, prefix)
        if path == "fourier":
            return DirectStokes(self._grid, self._transform, inertia, eta, prefix)
        return IterativeStokes(self._grid, self._transform, inertia, eta, self._tolerance, prefix)

    def helmholtz(self, weight: float, rules: WallRules, prefix: str, varies: bool) -> Helmholtz:
        """For the changes in a scalar with these rules. Its coefficients are still to be set."""
        path, rules = self._choice.path_of(prefix, varies), rules.for_changes()
        if path == "fieldsplit":
            from fhdpetsc.linalg.fieldsplit import MultigridHelmholtz

            return MultigridHelmholtz(self._grid, weight, rules, self._tolerance, prefix)
        return ChannelHelmholtz(
            self._grid, self._transform, weight, rules, path == "fourier", self._tolerance, prefix
        )
