"""Sets up PCFIELDSPLIT, or whatever the options put in its place, for the Stokes system."""

import numpy as np
from petsc4py import PETSc

from fhdpetsc.linalg.fieldsplit.assembly import Assembly, uniform_modes
from fhdpetsc.linalg.fieldsplit.multigrid import Multigrid, is_built_in
from fhdpetsc.linalg.fieldsplit.saddle import Saddle
from fhdpetsc.linalg.fieldsplit.schur import SchurInverse
from fhdpetsc.linalg.krylov import Krylov
from fhdpetsc.linalg.options import given_options, temporary_options
from fhdpetsc.linalg.shell import Shell, set_shell, shell_matrix

# petsc4py has renamed both since 3.18.
_FACTORISATIONS = getattr(PETSc.PC, "FieldSplitSchurFactType", None) or PETSc.PC.SchurFactType
_SCHUR_MATRICES = getattr(PETSc.PC, "FieldSplitSchurPreType", None) or PETSc.PC.SchurPreType


class StokesPreconditioner:
    """The upper Schur factorisation, with a V-cycle for the velocity. The KSP's operator is matrix-free."""

    def __init__(self, krylov: Krylov, saddle: Saddle) -> None:
        self._ksp, self._operator, self._saddle = krylov.ksp, krylov.operator, saddle
        self._comm, prefix = saddle.grid.comm, krylov.ksp.getOptionsPrefix()
        options, velocity = PETSc.Options(prefix), f"{prefix}fieldsplit_velocity_"
        self._splits = options.getString("pc_type", "fieldsplit") == "fieldsplit"
        self._multigrid = self._schur = self._assembly = None
        if self._splits and is_built_in(velocity):
            self._multigrid = Multigrid(saddle.viscous, velocity, smoothing_steps=3)
        if self._splits and is_built_in(f"{prefix}fieldsplit_pressure_"):
            self._schur = SchurInverse(saddle.viscous, prefix)
        if (
            not (self._multigrid and self._schur)
            or options.getString("pc_fieldsplit_type", "schur") != "schur"
            or options.getString("pc_fieldsplit_schur_precondition", "user") != "user"
        ):
            self._assembly = Assembly(self._comm, saddle)
        self._is_configured = False
        # The shifted matrix needs no pivoting, and MUMPS would run out of workspace in trying to.
        defaults = {f"{prefix}mat_mumps_cntl_1": "0"}
        # Given as options, as PETSc 3.18 can crash if a block becomes preonly after it has read them.
        defaults |= {f"{prefix}fieldsplit_{block}_ksp_type": "preonly" for block in ("velocity", "pressure")}
        self._options = {name: given_options().get(name, value) for name, value in defaults.items()}
        if self._schur:
            self._options[f"{prefix}fieldsplit_pressure_pc_type"] = "python"

    def update(self) -> None:
        """Catch up with the viscosity."""
        if self._assembly:
            self._ksp.setOperators(self._operator, self._assembly.update())
        with temporary_options(self._options):
            if not self._is_configured:
                self._configure()
                self._is_configured = True
            self._ksp.setUp()
        if self._multigrid:
            self._multigrid.update(self._ksp.pc.getFieldSplitSubKSP()[0])
        if self._schur:
            self._schur.update()

    def _configure(self) -> None:
        saddle, ksp, comm = self._saddle, self._ksp, self._comm
        if self._assembly:  # The matrix-free blocks have null spaces of their own.
            self._operator.setNullSpace(uniform_modes(comm, saddle.layout, saddle.null_components))
        if not self._splits:
            ksp.setFromOptions()
            return
        first, is_pressure = self._operator.getOwnershipRange()[0], np.zeros(saddle.layout.size, bool)
        saddle.layout.block(is_pressure, saddle.grid.dim)[...] = True
        velocity, pressure = (
            PETSc.IS().createGeneral((first + np.flatnonzero(chosen)).astype(PETSc.IntType), comm=comm)
            for chosen in (~is_pressure, is_pressure)
        )
        # PCFIELDSPLIT hands these on to the blocks that it extracts.
        pressure.compose("nullspace", PETSc.NullSpace().create(constant=True, comm=comm))
        if free := saddle.viscous.null_components:
            velocity.compose("nullspace", uniform_modes(comm, saddle.viscous.layout, free))
        if self._assembly:
            translations = uniform_modes(comm, saddle.viscous.layout, list(range(saddle.grid.dim)))
            velocity.compose("nearnullspace", translations)
        else:
            ksp.setOperators(self._operator, self._nest([velocity, pressure]))
        ksp.pc.setType("fieldsplit")
        ksp.pc.setFieldSplitIS(("velocity", velocity), ("pressure", pressure))
        ksp.pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        ksp.pc.setFieldSplitSchurFactType(_FACTORISATIONS.UPPER)
        ksp.pc.setFieldSplitSchurPreType(_SCHUR_MATRICES.USER)
        ksp.setFromOptions()
        ksp.pc.setUp()
        blocks = ksp.pc.getFieldSplitSubKSP()
        if self._schur:
            set_shell(blocks[1].pc, self._schur)
        for block in blocks:
            block.setFromOptions()
            matrix = block.getOperators()[0]
            if block.getType() != "preonly" and matrix.getNullSpace():
                # An inner iteration would stall on the round-off that lies outside the block's range.
                matrix.setTransposeNullSpace(matrix.getNullSpace())

    def _nest(self, fields: list[PETSc.IS]) -> PETSc.Mat:
        saddle, sizes = self._saddle, [field.getLocalSize() for field in fields]
        shells = [
            [Shell(saddle.viscous.apply, str(saddle.viscous)), Shell(saddle.gradient, "gradient")],
            [Shell(saddle.gradient_transpose, "minus the divergence"), Shell(saddle.pressure_block, "zero")],
        ]
        blocks = [
            [shell_matrix(self._comm, sizes[i], sizes[j], shells[i][j]) for j in (0, 1)] for i in (0, 1)
        ]
        return PETSc.Mat().createNest(blocks, fields, fields, comm=self._comm)
