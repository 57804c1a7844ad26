"""Stokes flow with variable viscosity and any walls: flexible GMRES with PCFIELDSPLIT."""

from __future__ import annotations

import math

import numpy as np
from mpi4py import MPI

from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.linalg.fieldsplit.lagging import LaggedCoefficients
from fhdpetsc.linalg.fieldsplit.mesh import Mesh
from fhdpetsc.linalg.fieldsplit.saddle import Saddle
from fhdpetsc.linalg.fieldsplit.sequence import SolveSequence
from fhdpetsc.linalg.fieldsplit.space import Space, wall_signs
from fhdpetsc.linalg.fieldsplit.splitting import StokesPreconditioner
from fhdpetsc.profiling import phase

_STOKES = phase("Stokes")


class FieldSplitStokes:
    """(inertia − ∇·η(∇ + ∇ᵀ)) v + ∇π = force and ∇·v = 0.

    Lengths are in units of the finest spacing and the momentum equation is divided by its diagonal, so every
    entry of the residual is a velocity, whatever the user's units.
    """

    def __init__(self, grid: Grid, inertia: float, viscosity: float, tolerance: float, prefix: str) -> None:
        mesh, unit = Mesh.of(grid)
        self._grid, self._inertia, self._per_area = grid, inertia, unit**-2
        self._space = Space(mesh, wall_signs(grid, lambda wall: not wall.slip), staggered=True)
        self._saddle = saddle = Saddle(self._space)
        self._free = self._space.free_components
        self._scale = 0.0
        self._lagged = LaggedCoefficients(saddle.viscous, negligible=(0.0,))
        self._sequence = SolveSequence(
            grid.comm, prefix, tolerance, saddle.apply, saddle.size, self._space.size
        )
        self._preconditioner = StokesPreconditioner(self._sequence.ksp, saddle)
        self.set_viscosity(np.full(grid.padded_shape, float(viscosity)))

    @property
    def iterations(self) -> int:
        return self._sequence.iterations

    def set_viscosity(self, eta: Array) -> None:
        viscous = self._saddle.viscous
        np.multiply(eta.reshape(-1), self._scale * self._per_area, out=viscous.coefficients)
        if self._scale and not self._lagged.is_stale():
            return
        mean = self._grid.mean(eta[self._grid.interior])
        largest = self._grid.comm.allreduce(float(eta.max()), MPI.MAX)
        diagonal, stiffest = self._inertia + self._per_area * self._space.laplacian_diagonal * np.array(
            [mean, largest]
        )
        self._sequence.largest_entry = stiffest / diagonal
        if not 0.5 < self._scale * diagonal < 2:
            self._scale = 1 / diagonal
            viscous.mass = self._scale * self._inertia
            np.multiply(eta.reshape(-1), self._scale * self._per_area, out=viscous.coefficients)
            self._sequence.forget()
        self._lagged.catch_up()
        with _STOKES:
            self._preconditioner.update()

    def solve(self, force: Array, out: Array, base: Array | None = None, weight: float = 1.0) -> None:
        """With a velocity `base`, whose halo is filled, it is out + weight·base that has no divergence.

        What one solve's tolerance leaves is then removed by the next, and does not build up over a run.
        """
        space, interior = self._space, self._grid.interior
        rhs, divergence = self._sequence.rhs[: space.size], self._sequence.rhs[space.size :]
        divergence.fill(0.0)
        background = 0.0
        if base is not None:
            self._saddle.add_divergence(base.reshape(-1), weight, divergence)
            divergence -= self._grid.mean(divergence)
            background = math.sqrt(self._grid.comm.allreduce(float(np.vdot(base, base))))
        np.multiply(force[interior], self._scale, out=rhs.reshape(space.shape))
        space.clear_wall_faces(rhs)
        # A mean flow that no wall resists feels only inertia. It is set exactly, outside the tolerance.
        pushes = self._remove_means(rhs)
        self._remove_means(rhs)  # what the round-off of a large mean leaves, no velocity could balance
        with _STOKES:
            self._sequence.solve(background)
        velocity = self._sequence.solution[: space.size]
        self._remove_means(velocity)
        space.clear_wall_faces(velocity)
        out[interior] = velocity.reshape(space.shape)
        if self._inertia:
            for component, push in zip(self._free, pushes, strict=True):
                out[component] += push / self._saddle.viscous.mass
        self._grid.fill_velocity_halo(out)

    def _remove_means(self, packed: Array) -> Array:
        components = packed.reshape(self._space.components, -1)
        means = np.array([components[c].sum() for c in self._free]) / self._space.mesh.cells
        if self._free:
            self._grid.comm.Allreduce(MPI.IN_PLACE, means)
        for component, mean in zip(self._free, means, strict=True):
            components[component] -= mean
        return means
