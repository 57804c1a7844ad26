"""A KSP that has the direct solver as its preconditioner."""

import math

from petsc4py import PETSc

from fhdpetsc.compiled import Array
from fhdpetsc.errors import warn
from fhdpetsc.grid import Grid
from fhdpetsc.linalg.krylov import Krylov
from fhdpetsc.linalg.options import given_options, steering_options
from fhdpetsc.linalg.shell import Action, Shell, set_shell

_MOST_ITERATIONS = 10_000
_MANY_ITERATIONS = 300  # a lateral contrast of about 1000


class _PreconditionOnly:
    """PETSc's preonly, less its monitors and the pass in which it zeroes the solution."""

    def solve(self, ksp: PETSc.KSP, rhs: PETSc.Vec, out: PETSc.Vec) -> None:
        ksp.pc.apply(rhs, out)
        ksp.its, ksp.reason = 1, PETSc.KSP.ConvergedReason.CONVERGED_ITS


class ChannelKrylov(Krylov):
    """`operator` and `inverse` act on arrays of the given shape."""

    def __init__(
        self,
        grid: Grid,
        prefix: str,
        method: str,
        tolerance: float,
        shape: tuple[int, ...],
        operator: Action,
        inverse: Action,
    ) -> None:
        stencil, dm = Shell(operator, "matrix-free stencil", shape), grid.dm if shape == grid.shape else None
        super().__init__(grid.comm, prefix, method, math.prod(shape), stencil, dm)
        self._is_monitoring: list[bool] = []
        self._may_advise = not steering_options(prefix)
        self.is_watched = any(name.startswith(prefix) for name in given_options())
        if method == "preonly" and not self.is_watched:
            set_shell(self.ksp, _PreconditionOnly())
            self.ksp.setInitialGuessNonzero(True)
        self.ksp.setTolerances(rtol=tolerance, atol=0.0, max_it=_MOST_ITERATIONS)
        set_shell(self.ksp.pc, Shell(inverse, "direct solver: lateral FFT and banded sweeps along y", shape))
        if PETSc.Options(prefix).hasName("ksp_monitor_true_residual"):
            is_monitoring = self._is_monitoring  # not self, which PETSc must not keep alive
            self.ksp.setMonitor(lambda *_: is_monitoring.append(True))
        self.ksp.setFromOptions()
        self.ksp.setUp()

    def only_reports(self) -> bool:
        """Whether PETSc is now applying the operator only to print a residual. Ask once each time."""
        return bool(self._is_monitoring and self._is_monitoring.pop()) or self.ksp.reason != 0

    def solve(self, rhs: Array, out: Array) -> int:
        iterations = super().solve(rhs, out)
        if iterations > _MANY_ITERATIONS and self._may_advise:
            self._may_advise = False
            warn(
                f"the {self._name} solve takes hundreds of iterations, as its coefficient is far from its "
                'lateral mean; solver.method = "fieldsplit" may be faster'
            )
        return iterations
