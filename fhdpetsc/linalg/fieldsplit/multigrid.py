"""A matrix-free geometric multigrid cycle with Chebyshev smoothing."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from mpi4py import MPI

from fhdpetsc.compiled import Array
from fhdpetsc.linalg.fieldsplit.blocks import Block
from fhdpetsc.linalg.fieldsplit.kernels import first_sweep
from fhdpetsc.linalg.fieldsplit.transfer import Transfer

_DENSE_UNKNOWNS = 128
# A level whose mass term is this share of its row sums needs no coarser one: a polynomial inverts it.
_MASS_DOMINATES = 0.08
_POLYNOMIAL_ERROR = 0.02
# Past this ratio of viscosities each level adds to a V-cycle's error, and in 3D a W-cycle pays for itself.
_HIGH_CONTRAST = 10


def _chebyshev_steps(lowest: float, degree: int) -> list[float]:
    """The Jacobi step sizes that together damp the eigenvalues in [lowest, 1] best."""
    angles = np.pi * (np.arange(degree) + 0.5) / degree
    return list(2 / (1 + lowest + (1 - lowest) * np.cos(angles)))


def _inverting_steps(lowest: float) -> list[float]:
    if lowest > 1 - _POLYNOMIAL_ERROR:
        return _chebyshev_steps(lowest, 1)
    rate = math.acosh((1 + lowest) / (1 - lowest))
    return _chebyshev_steps(lowest, math.ceil(math.acosh(1 / _POLYNOMIAL_ERROR) / rate))


class _Level:
    def __init__(self, block: Block) -> None:
        self.block = block
        self.x, self.spare = block.scratch
        self.b = block.space.field()
        self.steps: list[float] = []

    def smooth(self, from_zero: bool) -> None:
        if from_zero:
            first_sweep(self.b, self.block.weights, self.steps[0], self.x)
        for step in self.steps[from_zero:]:
            self.block.relax(self.x, self.b, step, self.spare)
            self.x, self.spare = self.spare, self.x


class Multigrid:
    """An approximate inverse of a block, as it stood at the last update. Coarse levels are rediscretised.

    With `drops_means`, the caller sees to the uniform modes that no wall resists.
    """

    def __init__(self, block: Block, smoothing_steps: int, drops_means: bool) -> None:
        self._source, self._drops_means = block, drops_means
        self._smoothing_steps = smoothing_steps
        meshes = [block.space.mesh]
        while meshes[-1].distributed or meshes[-1].cells * block.space.components > _DENSE_UNKNOWNS:
            meshes.append(meshes[-1].coarsened())
        self._levels = [_Level(block.on(mesh)) for mesh in meshes]
        pairs = list(pairwise(level.block for level in self._levels))
        self._transfers = [Transfer(fine.space, coarse.space) for fine, coarse in pairs]
        self._averages = [_Average(fine, coarse) for fine, coarse in pairs]
        self._cheap_to_revisit = [fine.cells > 5 * coarse.cells for fine, coarse in pairwise(meshes)]
        self._high_contrast = False
        self._bottom = 0
        self._inverse: np.ndarray | None = None

    def __str__(self) -> str:
        sizes = [
            "x".join(str(axis.cells) for axis in level.block.space.mesh.axes)
            for level in self._levels[: self._bottom + 1]
        ]
        bottom = "a Chebyshev polynomial" if self._inverse is None else "a dense inverse"
        cycle = (
            "W" if self._high_contrast and any(self._cheap_to_revisit[: max(self._bottom - 1, 0)]) else "V"
        )
        return (
            f"geometric multigrid, {cycle}({self._smoothing_steps},{self._smoothing_steps}) "
            f"Chebyshev-Jacobi, levels {' '.join(sizes)}, the last by {bottom}"
        )

    def update(self) -> None:
        """Take over the block's present mass and coefficients."""
        space = self._source.space
        # Where the smoother's range ends: the lowest eigenvalue that the next level cannot represent.
        roughest_smooth = 1 / ((4 if space.staggered else 2) * space.mesh.dim)
        self._levels[0].block.coefficients[:] = self._source.coefficients
        if space.staggered:
            eta, comm = self._source.coefficients, space.mesh.comm
            least, most = comm.allreduce(eta.min(), MPI.MIN), comm.allreduce(eta.max(), MPI.MAX)
            self._high_contrast = most > _HIGH_CONTRAST * least
        self._inverse = None
        for depth, level in enumerate(self._levels):
            self._bottom, block = depth, level.block
            block.mass = self._source.mass
            if depth == len(self._transfers):
                self._inverse = self._invert(block)
                return
            self._averages[depth].transfer()
            block.prepare_smoother()
            lowest = block.mass * float(block.space.owned(block.weights).min())
            lowest = block.space.mesh.comm.allreduce(lowest, MPI.MIN)
            if lowest >= _MASS_DOMINATES:
                level.steps = _inverting_steps(lowest)
                return
            level.steps = _chebyshev_steps(lowest + (1 - lowest) * roughest_smooth, self._smoothing_steps)

    def apply(self, packed: Array, out: Array) -> None:
        top = self._levels[0]
        top.block.space.unpack(packed, top.b)
        self._cycle(0)
        top.block.space.pack(top.x, out)

    def _cycle(self, depth: int, from_zero: bool = True) -> None:
        level = self._levels[depth]
        if depth == self._bottom and self._inverse is not None:
            space = level.block.space
            space.unpack(self._inverse @ space.owned(level.b).ravel(), level.x)
            return
        level.smooth(from_zero)
        if depth < self._bottom:
            coarse, transfer = self._levels[depth + 1], self._transfers[depth]
            level.block.residual(level.x, level.b, level.spare)
            transfer.restrict(level.spare, coarse.b)
            self._cycle(depth + 1)
            if self._high_contrast and depth + 1 < self._bottom and self._cheap_to_revisit[depth]:
                self._cycle(depth + 1, from_zero=False)
            transfer.add_interpolated(coarse.x, level.x)
            level.smooth(from_zero=False)

    def _invert(self, block: Block) -> np.ndarray:
        space = block.space
        if len(self._levels) > 1:
            block.prepare_smoother()
        columns = np.empty((space.size, space.size))
        for unit, column in zip(np.eye(space.size), columns, strict=True):
            block.apply(unit, column)
        matrix = columns.T
        typical = matrix.diagonal().max() or 1.0
        (wall_faces,) = np.nonzero(matrix.diagonal() == 0)
        matrix[wall_faces, wall_faces] = typical
        cells = space.mesh.cells
        for component in space.free_components if self._drops_means else ():
            rows = slice(component * cells, (component + 1) * cells)
            matrix[rows, rows] += typical / cells
        return np.linalg.inv(matrix)


class _Average:
    """Gives a coarse block the mean of a fine block's coefficients.

    For a viscosity it is the geometric mean. The arithmetic one would let a stiff drop grow on every level.
    """

    def __init__(self, fine: Block, coarse: Block) -> None:
        self._fine, self._coarse = fine, coarse
        self._transfer = Transfer(fine.coefficient_space, coarse.coefficient_space, linear=False)
        # Where the cells do not nest, the restriction's weights do not sum to one.
        self._total_weight = coarse.coefficient_space.field()
        self._restrict(np.ones_like(fine.coefficients), self._total_weight)

    def transfer(self) -> None:
        fine, coarse = self._fine.coefficients, self._coarse.coefficients
        geometric = self._fine.space.staggered
        self._restrict(np.log(fine + np.finfo(float).tiny) if geometric else fine, coarse)
        coarse /= self._total_weight
        if geometric:
            np.exp(coarse, out=coarse)

    def _restrict(self, fine: Array, coarse: Array) -> None:
        self._transfer.restrict(fine, coarse)
        self._coarse.coefficient_space.fill_halo(coarse)
