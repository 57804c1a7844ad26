"""What PCMG calls on one level: its matrix, its smoother, and the transfers to the next coarser level.

A rank with no part of a vector still opens it for writing. Otherwise it would keep a cached norm that the
others compute afresh, and they would wait for it for ever.
"""

import math
from itertools import product
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fhdpetsc.compiled import Array, In1, Out1, Single1, kernel
from fhdpetsc.linalg.fieldsplit.elliptic import Elliptic
from fhdpetsc.linalg.fieldsplit.transfer import Transfer

_Version = tuple[int, int]


@kernel
def _first_step(out: Out1, b: In1, step: float, gains: Single1) -> None:
    for p in range(out.size):
        out[p] = step * gains[p] * b[p]


def _version(vector: PETSc.Vec) -> _Version:
    return vector.handle, vector.stateGet()


class Level:
    """The context of a Python Mat."""

    def __init__(self, operator: Elliptic, comm: MPI.Comm) -> None:
        self.operator, self.grid, self.layout = operator, operator.grid, operator.layout
        self.size = self.layout.size_on(comm)
        # One over the sum of each row's magnitudes, so that gains × A has its eigenvalues in [lowest, 1].
        self.gains = np.zeros((self.layout.components, *self.grid.padded_shape), np.float32)
        self.lowest, self.has_correction = 0.0, False
        # What the smoother has left in the scratch on the way down, so that it need not be unpacked again.
        self.kept_x: _Version | None = None
        self.kept_b: _Version | None = None

    def update(self) -> None:
        """Call when the operator has changed."""
        operator, owned = self.operator, self.gains[self.grid.interior]
        operator.limit_peclet_number()
        for component, gains in enumerate(owned):
            sums = operator.mass + operator.weight * operator.row_sums(component)
            np.divide(1.0, sums, out=gains, where=sums > 0)
        self.lowest = self.grid.comm.allreduce(operator.mass * float(owned.min()), MPI.MIN)

    def jacobi_step(self, out: Array, b: Array, step: float) -> None:
        """From x = 0, on padded fields."""
        _first_step(out.reshape(-1), b.reshape(-1), step, self.gains.reshape(-1))

    def precondition(self, residual: Array, out: Array) -> None:
        if self.size:
            scaled, load, _ = self.operator.scratch
            self.layout.unpack(residual, load)
            self.jacobi_step(scaled, load, 1.0)
            self.layout.pack(scaled, out)

    def mult(self, matrix: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        is_kept, self.kept_x = self.kept_x == _version(x), None
        if (out := y.array_w).size:
            self.operator.apply(x.array_r, out, is_unpacked=is_kept)

    def getDiagonal(self, matrix: Any, diagonal: PETSc.Vec) -> None:
        """By probing with three colours, of which neighbours along an axis never have the same."""
        out = diagonal.array_w
        out.fill(1.0)
        if not out.size:
            return
        grid, parities = self.grid, []
        for axis in (2, 1, 0):
            index = grid.start[axis] + np.arange(grid.count[axis])
            parities.append(np.where(index == grid.cells[axis] - 1, 2, index % 2))
        colours, image = sum(np.ix_(*parities)) % 3, np.empty(self.size)
        for component, colour in product(range(self.layout.components), range(3)):
            probe = np.zeros(self.size)
            self.layout.block(probe, component)[...] = colours == colour
            self.operator.apply(probe, image)
            np.copyto(out, image, where=probe * image != 0)

    def view(self, matrix: Any, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"  {self.operator}\n")


class Smoother:
    """The context of a Python KSP: as many Chebyshev-Jacobi steps as its max_it, each in a single pass.

    PETSc's chebyshev would take several passes a step. With `inverts`, it is the coarsest level's solver.
    """

    def __init__(self, level: Level, inverts: bool) -> None:
        self._level, self._inverts = level, inverts

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        level, lowest, degree = self._level, self._level.lowest, ksp.max_it
        if not self._inverts:
            # The eigenvalues below this share of the range belong to waves that the next level represents.
            lowest += (1 - lowest) / ((4 if level.layout.faces else 2) * level.grid.dim)
        angles = [math.pi * (n + 0.5) / degree for n in range(degree)]
        steps = [2 / (1 + lowest + (1 - lowest) * math.cos(angle)) for angle in angles]
        # A zero x saves a pass. PETSc has its norm cached then; after a correction, do not pay to ask.
        from_zero = not ksp.getInitialGuessNonzero() or (not level.has_correction and x.norm() == 0)
        if level.size and not (level.has_correction and level.kept_b == _version(b)):
            level.layout.unpack(b.array_r, level.operator.scratch[2])
        self._smooth(x.array_w, steps, from_zero)
        level.kept_x, level.kept_b = (None, None) if level.has_correction else (_version(x), _version(b))
        level.has_correction = False
        ksp.its, ksp.reason = degree, PETSc.KSP.ConvergedReason.CONVERGED_ITS

    def _smooth(self, x: Array, steps: list[float], from_zero: bool) -> None:
        level, operator = self._level, self._level.operator
        present, following, load = operator.scratch
        if not x.size:
            return
        if len(steps[from_zero:]) % 2:  # so that the result ends in the first scratch
            present, following = following, present
        if from_zero and steps:
            level.jacobi_step(present, load, steps[0])
        else:
            level.layout.unpack(x, present)
        for step in steps[from_zero:]:
            level.grid.fill_halo(present, operator.rules)
            operator.relax(following, present, load, step, level.gains)
            present, following = following, present
        level.layout.pack(present, x)

    def view(self, ksp: Any, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("  Chebyshev-Jacobi steps, fused with the stencil\n")


class Restriction:
    """The context of a Python Mat."""

    def __init__(self, fine: Level, coarse: Level, transfer: Transfer) -> None:
        self._fine, self._coarse, self._transfer = fine, coarse, transfer
        self._fine_field, self._coarse_field = fine.operator.scratch[0], coarse.operator.scratch[0]

    def mult(self, matrix: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._fine.size:
            self._fine.layout.unpack(x.array_r, self._fine_field)
            self._transfer.restrict(self._fine_field, self._coarse_field)
        if (out := y.array_w).size:
            self._coarse.layout.pack(self._coarse_field, out)


class Interpolation(Restriction):
    """The context of a Python Mat."""

    def mult(self, matrix: Any, x: PETSc.Vec, y: PETSc.Vec, add: bool = False) -> None:
        fine, coarse = self._fine, self._coarse
        fine.has_correction = True
        if coarse.size:
            coarse.layout.unpack(x.array_r, self._coarse_field)
        if coarse.grid.comm.size < fine.grid.comm.size:
            fine.grid.comm.Bcast(self._coarse_field)
        if (out := y.array_w).size:
            self._transfer.interpolate(self._coarse_field, self._fine_field)
            fine.layout.pack(self._fine_field, out, add)

    def multAdd(self, matrix: Any, x: PETSc.Vec, y: PETSc.Vec, total: PETSc.Vec) -> None:
        y.copy(total)
        self.mult(matrix, x, total, add=True)
