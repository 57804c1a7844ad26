"""Gives PCMG its levels: coarser grids with the same stencil, and the transfers between them."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fhdpetsc.compiled import Array
from fhdpetsc.errors import InputError
from fhdpetsc.linalg.fieldsplit.assembly import Assembly, uniform_modes
from fhdpetsc.linalg.fieldsplit.elliptic import Elliptic
from fhdpetsc.linalg.fieldsplit.level import Interpolation, Level, Restriction, Smoother
from fhdpetsc.linalg.fieldsplit.transfer import Transfer
from fhdpetsc.linalg.options import count_option, given_options, temporary_options
from fhdpetsc.linalg.shell import Shell, set_shell, shell_matrix

_DIRECT_UNKNOWNS = 512
# A level whose mass term is this share of its row sums needs no coarser one: a polynomial inverts it.
_MASS_DOMINATES = 0.08
_COARSE_ERROR = 0.02
# Past this ratio of viscosities each level adds to a V-cycle's error, and in 3D a W-cycle pays for itself.
_HIGH_CONTRAST = 10
_V_CYCLE_CELLS = 4096  # On a level this small, a second visit to the next costs more than it gains.
_MOST_STEPS = 16  # beyond which the fused smoother's round-off grows
_MOST_LEVELS = 64


def is_built_in(prefix: str) -> bool:
    """Whether the options leave a block its matrix-free preconditioner."""
    return given_options().get(f"{prefix}pc_type", "mg") in ("mg", "python")


class Multigrid:
    """PCMG for an operator as it stood at the last update. `alias` is a second prefix for its options."""

    def __init__(self, operator: Elliptic, prefix: str, smoothing_steps: int, alias: str = "") -> None:
        self._source, self._prefix, self._comm = operator, prefix, operator.grid.comm
        starts = tuple(alias + start for start in ("pc_mg_", "mg_", "smoothing_steps") if alias)
        aliases = {
            prefix + name.removeprefix(alias): name for name in given_options() if name.startswith(starts)
        }
        self._own_options = partial(temporary_options, {f"{prefix}pc_type": "mg"}, aliases)
        with self._own_options():
            self._steps = count_option(f"{prefix}smoothing_steps", _MOST_STEPS) or smoothing_steps
            self._asked_levels = count_option(f"{prefix}pc_mg_levels", _MOST_LEVELS)
            self._has_upward_smoothers = PETSc.Options(prefix).getBool("pc_mg_distinct_smoothup", False)
            if given_options().get(f"{prefix}pc_mg_galerkin", "none") != "none":
                raise InputError(
                    f"-{prefix}pc_mg_galerkin needs matrices, and the levels have stencils instead"
                )
        self._levels = [Level(operator.on(operator.grid), self._comm)]
        self._assemblies: dict[int, Assembly] = {}
        self._shape: tuple[int, bool, bool] | None = None

    def update(self, ksp: PETSc.KSP) -> None:
        """Take over the operator's present coefficients. The first call makes PCMG the PC of `ksp`."""
        source = self._source
        coefficients = [np.copy(each) if np.ndim(each) else each for each in source.coefficients]
        for depth, level in enumerate(self._levels):
            level.operator.mass, level.operator.weight = source.mass, source.weight
            level.operator.coefficients = coefficients
            level.update()
            if level is self._levels[-1] and self._needs_coarser(level):
                self._levels.append(Level(source.on(level.grid.coarsened()), self._comm))
            if level is not self._levels[-1]:
                coefficients = _averaged(level, self._levels[depth + 1])
        shape = len(self._levels), self._has_high_contrast(), self._levels[-1].lowest >= _MASS_DOMINATES
        if shape != self._shape:
            self._shape = shape
            with self._own_options():
                self._configure(ksp)
                self._refresh(ksp)
        else:
            self._refresh(ksp)

    def _needs_coarser(self, level: Level) -> bool:
        count, cells = len(self._levels), math.prod(level.grid.cells)
        if self._asked_levels is None:
            return cells > 1 and (count == 1 or not (_is_tiny(level) or level.lowest >= _MASS_DOMINATES))
        if cells == 1 and count < self._asked_levels:
            raise InputError(f"-{self._prefix}pc_mg_levels can be at most {count} on this grid")
        return count < self._asked_levels

    def _has_high_contrast(self) -> bool:
        eta = self._source.coefficients[0]
        least, most = self._comm.allreduce(np.min(eta), MPI.MIN), self._comm.allreduce(np.max(eta), MPI.MAX)
        return self._source.layout.faces and bool(most > _HIGH_CONTRAST * least)

    def _configure(self, ksp: PETSc.KSP) -> None:
        pc, levels, comm = ksp.pc, self._levels[::-1], self._comm  # PCMG counts from the coarsest
        pc.setType("none")  # which drops any earlier levels
        pc.setType("mg")
        pc.setMGLevels(len(levels))
        high_contrast = self._has_high_contrast()
        for number, (coarse, fine) in enumerate(pairwise(levels), start=1):
            transfer = Transfer(fine.grid, coarse.grid, fine.operator.rules)
            up, down = Interpolation(fine, coarse, transfer), Restriction(fine, coarse, transfer)
            pc.setMGInterpolation(number, shell_matrix(comm, fine.size, coarse.size, up))
            pc.setMGRestriction(number, shell_matrix(comm, coarse.size, fine.size, down))
            cells, coarse_cells = math.prod(fine.grid.cells), math.prod(coarse.grid.cells)
            if high_contrast and cells > max(5 * coarse_cells, _V_CYCLE_CELLS):
                for each in (0, number):  # -ksp_view prints the cycle of level 0, which never runs one
                    pc.setMGCycleTypeOnLevel(each, PETSc.PC.MGCycleType.W)
        self._assemblies.clear()
        ksp.setFromOptions()
        for number, level, smoother in self._smoothers(pc):
            matrix = shell_matrix(comm, level.size, level.size, level)
            smoother.setOperators(matrix)
            if number or not _is_tiny(level):  # otherwise PCMG's own default, a direct solve
                self._set_defaults(smoother, level, is_coarsest=number == 0)
            smoother.setFromOptions()
            pc_type = smoother.pc.getType()
            if smoother.getType() == "python" and (pc_type != "python" or smoother.max_it > _MOST_STEPS):
                smoother.setType("chebyshev")
                smoother.setFromOptions()
            if smoother.getType() == "python":  # which computes no norm, but petsc4py refuses NONE
                smoother.setNormType(PETSc.KSP.NormType.PRECONDITIONED)
            elif not number and smoother.getType() != "preonly" and (free := level.operator.null_components):
                # An iteration would stall on the round-off that lies outside the range of the matrix.
                matrix.setNullSpace(uniform_modes(comm, level.layout, free))
                matrix.setTransposeNullSpace(matrix.getNullSpace())
            if pc_type not in ("python", "jacobi", "none"):
                self._assemblies[number] = Assembly(comm, level.operator)

    def _smoothers(self, pc: PETSc.PC) -> Iterator[tuple[int, Level, PETSc.KSP]]:
        for number, level in enumerate(reversed(self._levels)):
            yield number, level, pc.getMGSmoother(number)
            if number and self._has_upward_smoothers:
                yield number, level, pc.getMGSmootherUp(number)

    def _set_defaults(self, smoother: PETSc.KSP, level: Level, is_coarsest: bool) -> None:
        set_shell(smoother.pc, Shell(level.precondition, "Jacobi, with each row's sum of magnitudes"))
        if is_coarsest and level.lowest < _MASS_DOMINATES:  # as the user has asked for few levels
            smoother.setType("gmres")
            smoother.setNormType(PETSc.KSP.NormType.PRECONDITIONED)
            smoother.setConvergenceTest(None)  # PETSc's usual one, which a smoother lacks
            smoother.setTolerances(rtol=_COARSE_ERROR, max_it=1000)
            return
        set_shell(smoother, Smoother(level, inverts=is_coarsest))
        smoother.setTolerances(max_it=_inverting_degree(level.lowest) if is_coarsest else self._steps)

    def _refresh(self, ksp: PETSc.KSP) -> None:
        """Tell each level that its matrix has changed."""
        for number, _, smoother in self._smoothers(ksp.pc):
            matrix = smoother.getOperators()[0]
            matrix.stateIncrease()
            assembly = self._assemblies.get(number)
            smoother.setOperators(matrix, assembly.update() if assembly else matrix)
        ksp.setUp()


def _is_tiny(level: Level) -> bool:
    return math.prod(level.grid.cells) * level.layout.components <= _DIRECT_UNKNOWNS


def _inverting_degree(lowest: float) -> int:
    """Of the Chebyshev polynomial that inverts well enough a matrix with its eigenvalues in [lowest, 1]."""
    if lowest > 1 - _COARSE_ERROR:
        return 1
    return math.ceil(math.acosh(1 / _COARSE_ERROR) / math.acosh((1 + lowest) / (1 - lowest)))


def _averaged(fine: Level, coarse: Level) -> list[float | Array]:
    """The fine level's coefficients on the coarse grid.

    For a viscosity it is the geometric mean. The arithmetic one would let a stiff drop grow on every level.
    """
    transfer = Transfer(fine.grid, coarse.grid, fine.grid.mirror_rules, linear=False)

    def summed(field: Array) -> Array:
        total = np.empty(coarse.grid.padded_shape)
        transfer.restrict(field[None], total[None])
        coarse.grid.fill_halo(total)
        return total

    def mean(field: Array) -> Array:
        # Where the cells do not nest, the weights do not sum to one.
        weight = summed(np.ones_like(field))
        if fine.layout.faces:
            return np.exp(summed(np.log(field + np.finfo(float).tiny)) / weight)
        return summed(field) / weight

    return [mean(each) if isinstance(each, np.ndarray) else each for each in fine.operator.coefficients]
