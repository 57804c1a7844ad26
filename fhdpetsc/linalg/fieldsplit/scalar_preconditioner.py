"""Preconditions one scalar elliptic problem: by multigrid, or on its assembled matrix if the options ask."""

from fhdpetsc.linalg.fieldsplit.assembly import Assembly
from fhdpetsc.linalg.fieldsplit.elliptic import DiffusionOperator
from fhdpetsc.linalg.fieldsplit.multigrid import Multigrid, is_built_in
from fhdpetsc.linalg.krylov import Krylov


class ScalarPreconditioner:
    def __init__(self, krylov: Krylov, operator: DiffusionOperator, alias: str = "") -> None:
        self._krylov, prefix = krylov, krylov.ksp.getOptionsPrefix()
        self._inverse: Multigrid | Assembly
        if is_built_in(prefix):
            self._inverse = Multigrid(operator, prefix, smoothing_steps=2, alias=alias)
        else:
            self._inverse = Assembly(operator.grid.comm, operator)
            krylov.ksp.setFromOptions()

    def update(self) -> None:
        """Catch up with the operator's coefficients."""
        ksp = self._krylov.ksp
        if isinstance(self._inverse, Multigrid):
            self._inverse.update(ksp)
        else:
            ksp.setOperators(self._krylov.operator, self._inverse.update())
            ksp.setUp()
