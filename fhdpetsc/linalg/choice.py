"""Builds the solvers that were chosen for a case."""

from functools import cached_property

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.errors import InputError
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.grid.fourier.transform import LateralTransform
from fhdpetsc.linalg.channel_helmholtz import ChannelHelmholtz
from fhdpetsc.linalg.channel_stokes import DirectStokes, IterativeStokes
from fhdpetsc.linalg.options import given_options, steering_options
from fhdpetsc.linalg.protocols import Helmholtz, Stokes


class Solvers:
    """Makes the solvers of one run, which share a transform and its buffers."""

    def __init__(self, case: Case, grid: Grid, scalars: int = 1) -> None:
        self._grid, self._tolerance = grid, case.solver.tolerance
        self._choice = SolverChoice(case, given_options())
        self.couples_in_bands = self._choice.couples_in_bands
        self._slots = max(grid.dim - 1, (scalars + 1) * self.couples_in_bands)

    @cached_property
    def transform(self) -> LateralTransform:
        return LateralTransform(self._grid, self._slots)

    def stokes(self, inertia: float, eta: float, prefix: str, varies: bool = False) -> Stokes:
        """If the viscosity varies, eta is a typical value until `set_viscosity`."""
        path = self._choice.path_of(prefix, varies)
        if path == "fieldsplit":
            from fhdpetsc.linalg.fieldsplit import FieldSplitStokes

            _refuse_other_multigrid(prefix, ("fieldsplit_velocity_", "fieldsplit_pressure_", "poisson_"))
            solver = FieldSplitStokes(self._grid, inertia, self._tolerance, prefix)
            if not varies:
                solver.set_viscosity(np.full(self._grid.padded_shape, eta))
            return solver
        if path == "fourier":
            return DirectStokes(self._grid, self.transform, inertia, eta, prefix)
        return IterativeStokes(self._grid, self.transform, inertia, eta, self._tolerance, prefix)

    def helmholtz(self, weight: float, rules: WallRules, prefix: str, varies: bool) -> Helmholtz:
        """For the changes in a scalar with these rules. Its coefficients are still to be set."""
        path, rules = self._choice.path_of(prefix, varies), rules.for_changes()
        if path == "fieldsplit":
            from fhdpetsc.linalg.fieldsplit import MultigridHelmholtz

            _refuse_other_multigrid(prefix, ("",))
            return MultigridHelmholtz(self._grid, weight, rules, self._tolerance, prefix)
        return ChannelHelmholtz(
            self._grid, self.transform, weight, rules, path == "fourier", self._tolerance, prefix
        )


def _refuse_other_multigrid(prefix: str, blocks: tuple[str, ...]) -> None:
    """Anywhere else PCMG would have no transfers, and PETSc would crash."""
    allowed = [f"{prefix}{block}pc_type" for block in blocks]
    for name, value in steering_options(prefix).items():
        if name.endswith("pc_type") and value == "mg" and name not in allowed:
            raise InputError(f"-{name} mg has no coarse grids; multigrid is set up for -{allowed[0]} mg")
