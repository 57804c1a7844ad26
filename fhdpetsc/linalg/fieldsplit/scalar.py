"""Gives a KSP one scalar elliptic problem: under multigrid, or assembled if the options need it."""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

from fhdpetsc.linalg.fieldsplit.assembly import REGULARISATION, Assembly
from fhdpetsc.linalg.fieldsplit.blocks import Diffusion
from fhdpetsc.linalg.fieldsplit.multigrid import Multigrid
from fhdpetsc.linalg.fieldsplit.shells import configure, needs_entries, shell_matrix, smoothing_steps


class ScalarPreconditioner:
    """`singular` is for the pressure, whose constant is free."""

    def __init__(self, ksp: Any, ksp_type: str, block: Diffusion, singular: bool) -> None:
        space, prefix = block.space, ksp.getOptionsPrefix()
        comm = space.mesh.comm
        self._ksp, self._shift = ksp, REGULARISATION if singular else 0.0
        self._operator = shell_matrix(comm, space.size, space.size, block.apply, "diffusion stencil")
        if singular:
            self._operator.setNullSpace(PETSc.NullSpace().create(constant=True, comm=comm))
        self._assembly: Assembly | None = None
        self._multigrid: Multigrid | None = None
        if needs_entries(prefix):
            self._assembly = Assembly(space.mesh, 1, block.apply)
        else:
            self._multigrid = Multigrid(block, smoothing_steps(prefix, 2), drops_means=singular)
        configure(ksp, ksp_type, self._multigrid)

    def update(self) -> None:
        """Catch up with the block's coefficients."""
        matrix = self._operator
        if self._multigrid:
            self._multigrid.update()
        if self._assembly:
            matrix = self._assembly.update(self._shift)
        self._ksp.setOperators(self._operator, matrix)
        self._ksp.setUp()
