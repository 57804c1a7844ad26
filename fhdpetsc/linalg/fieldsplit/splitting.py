"""Sets up PCFIELDSPLIT, or whatever the options put in its place, for the Stokes system."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from fhdpetsc.compiled import Array
from fhdpetsc.linalg.fieldsplit.assembly import REGULARISATION, Assembly
from fhdpetsc.linalg.fieldsplit.multigrid import Multigrid
from fhdpetsc.linalg.fieldsplit.saddle import Saddle
from fhdpetsc.linalg.fieldsplit.schur import SchurInverse
from fhdpetsc.linalg.fieldsplit.shells import (
    configure,
    default_option,
    needs_entries,
    shell_matrix,
    smoothing_steps,
)

# petsc4py has renamed both since 3.18.
_FACTORISATIONS = getattr(PETSc.PC, "FieldSplitSchurFactType", None) or PETSc.PC.SchurFactType
_SCHUR_MATRICES = getattr(PETSc.PC, "FieldSplitSchurPreType", None) or PETSc.PC.SchurPreType


class StokesPreconditioner:
    """The upper Schur factorisation, with a V-cycle for the velocity. The KSP's operator is matrix-free."""

    def __init__(self, ksp: Any, saddle: Saddle) -> None:
        self._ksp, self._saddle = ksp, saddle
        self._comm = comm = saddle.velocity.mesh.comm
        self._prefix = prefix = ksp.getOptionsPrefix()
        self._operator = shell_matrix(comm, saddle.size, saddle.size, saddle.apply, "Stokes stencil")
        self._parts: list[Multigrid | SchurInverse] = []
        self._assembly: Assembly | None = None
        options = PETSc.Options(prefix)
        self._splits = options.getString("pc_type", "fieldsplit") == "fieldsplit"
        if (
            not self._splits
            or options.getString("pc_fieldsplit_type", "schur") != "schur"
            or options.getString("pc_fieldsplit_schur_precondition", "user") != "user"
            or any(needs_entries(f"{prefix}fieldsplit_{field}_") for field in ("velocity", "pressure"))
        ):
            self._assembly = Assembly(saddle.velocity.mesh, saddle.velocity.components + 1, saddle.apply)
        self._configured = False

    def update(self) -> None:
        """Catch up with the viscosity."""
        if self._assembly:
            self._ksp.setOperators(self._operator, self._assembly.update(self._diagonal_shift()))
        if not self._configured:
            self._configure()
            self._configured = True
        for part in self._parts:
            part.update()
        # The shifted matrix needs no pivoting, and MUMPS would run out of workspace in trying to.
        with default_option(f"{self._prefix}mat_mumps_cntl_1", 0):
            self._ksp.setUp()

    def _configure(self) -> None:
        saddle, ksp = self._saddle, self._ksp
        dim = saddle.velocity.components
        free = [] if saddle.viscous.mass else saddle.velocity.free_components
        self._operator.setNullSpace(self._uniform_modes([*free, dim], dim + 1))
        if not self._splits:
            ksp.setFromOptions()
            return
        first = self._comm.exscan(saddle.size) or 0
        velocity = PETSc.IS().createStride(saddle.velocity.size, first, 1, comm=self._comm)
        pressure = PETSc.IS().createStride(
            saddle.pressure.size, first + saddle.velocity.size, 1, comm=self._comm
        )
        # PCFIELDSPLIT hands these on to the blocks that it extracts.
        pressure.compose("nullspace", PETSc.NullSpace().create(constant=True, comm=self._comm))
        if free:
            velocity.compose("nullspace", self._uniform_modes(free, dim))
        if self._assembly:
            velocity.compose("nearnullspace", self._uniform_modes(list(range(dim)), dim))
        else:
            ksp.setOperators(self._operator, self._nest([velocity, pressure]))
        ksp.pc.setType("fieldsplit")
        ksp.pc.setFieldSplitIS(("velocity", velocity), ("pressure", pressure))
        ksp.pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        ksp.pc.setFieldSplitSchurFactType(_FACTORISATIONS.UPPER)
        ksp.pc.setFieldSplitSchurPreType(_SCHUR_MATRICES.USER)
        ksp.setFromOptions()
        ksp.setUp()
        self._configure_blocks(*ksp.pc.getFieldSplitSubKSP())

    def _configure_blocks(self, velocity: Any, pressure: Any) -> None:
        multigrid = schur = None
        if not needs_entries(prefix := velocity.getOptionsPrefix()):
            multigrid = Multigrid(self._saddle.viscous, smoothing_steps(prefix, 3), drops_means=True)
        if not needs_entries(pressure.getOptionsPrefix()):
            schur = SchurInverse(self._saddle, f"{self._prefix}poisson_")
        for ksp, part in ((velocity, multigrid), (pressure, schur)):
            configure(ksp, "preonly", part)
            block = ksp.getOperators()[0]
            if ksp.getType() != "preonly" and block.getNullSpace():
                # An inner iteration would stall on the round-off that lies outside the block's range.
                block.setTransposeNullSpace(block.getNullSpace())
            ksp.setUp()
            if part:
                self._parts.append(part)

    def _nest(self, fields: list[Any]) -> Any:
        saddle, comm = self._saddle, self._comm
        faces, cells = saddle.velocity.size, saddle.pressure.size
        blocks = [
            [
                shell_matrix(comm, faces, faces, saddle.viscous.apply, "viscous stencil"),
                shell_matrix(comm, faces, cells, saddle.gradient, "gradient"),
            ],
            [
                shell_matrix(comm, cells, faces, saddle.gradient_transpose, "minus the divergence"),
                shell_matrix(comm, cells, cells, lambda _, out: out.fill(0.0), "zero"),
            ],
        ]
        return PETSc.Mat().createNest(blocks, fields, fields, comm=comm)

    def _uniform_modes(self, components: list[int], out_of: int) -> Any:
        cells = self._saddle.pressure.size
        vectors = []
        for component in components:
            vector = PETSc.Vec().createMPI((out_of * cells, None), comm=self._comm)
            vector.array_w[component * cells : (component + 1) * cells] = 1 / math.sqrt(
                self._saddle.pressure.mesh.cells
            )
            vectors.append(vector)
        return PETSc.NullSpace().create(vectors=vectors, comm=self._comm)

    def _diagonal_shift(self) -> Array:
        """Ones for the wall faces, and just enough elsewhere for a factorisation to need no pivoting."""
        velocity = self._saddle.velocity
        open_faces = np.ones(velocity.size)
        velocity.clear_wall_faces(open_faces)
        shift = np.full(self._saddle.size, -REGULARISATION)
        shift[: velocity.size] = 1 - open_faces
        shift.reshape(velocity.components + 1, -1)[velocity.free_components] = REGULARISATION
        return shift
