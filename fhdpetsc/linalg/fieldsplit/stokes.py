"""Stokes flow with variable viscosity and any walls: flexible GMRES with PCFIELDSPLIT."""

from collections.abc import Callable
from functools import partial

import numpy as np
from mpi4py import MPI

from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.linalg.fieldsplit.lagging import LaggedCoefficients
from fhdpetsc.linalg.fieldsplit.saddle import Saddle
from fhdpetsc.linalg.fieldsplit.sequence import SolveSequence
from fhdpetsc.linalg.fieldsplit.splitting import StokesPreconditioner
from fhdpetsc.operators.pressure import set_divergence
from fhdpetsc.profiling import phase

_STOKES = phase("Stokes")


class FieldSplitStokes:
    """(inertia − ∇·η(∇ + ∇ᵀ)) v + ∇π = force and ∇·v = 0. Its viscosity is still to be set.

    The momentum equation is divided by its diagonal, and the divergence is multiplied by the finest spacing,
    so every entry of the residual is a velocity, whatever the user's units.
    """

    def __init__(self, grid: Grid, inertia: float, tolerance: float, prefix: str) -> None:
        self._grid, self._inertia = grid, inertia
        self._saddle = Saddle(grid)
        self._saddle.viscous.weight = 0.0
        self._lagged = LaggedCoefficients(self._saddle.viscous, negligible=(0.0,))
        self._sequence = SolveSequence(self._saddle, grid.staggered_dm(1), prefix, tolerance)
        self._preconditioner = StokesPreconditioner(self._sequence.krylov, self._saddle)

    @property
    def iterations(self) -> int:
        return self._sequence.iterations

    def set_viscosity(self, eta: Array) -> None:
        grid, viscous = self._grid, self._saddle.viscous
        viscous.coefficients = [eta]
        if not self._lagged.catch_up():
            return
        mean, largest = grid.mean(eta[grid.interior]), grid.comm.allreduce(float(eta.max()), MPI.MAX)
        diagonal, stiffest = self._inertia + viscous.laplacian_diagonal * np.array([mean, largest])
        self._sequence.largest_entry = stiffest / diagonal
        self._sequence.forget_guesses()
        if not 0.5 < viscous.weight * diagonal < 2:
            viscous.mass, viscous.weight = self._inertia / diagonal, 1 / diagonal
            self._sequence.forget()
        with _STOKES:
            self._preconditioner.update()

    def solve(self, force: Array, out: Array, base: Array | None = None, weight: float = 1.0) -> None:
        """With a velocity `base`, whose halo is filled, it is out + weight·base that has no divergence.

        What one solve's tolerance leaves is then removed by the next, and does not build up over a run.
        """
        self._solve_by(self._sequence.solve, force, out, base, weight)

    def respond(self, force: Array, out: Array, slack: float, base: Array | None = None) -> None:
        self._solve_by(partial(self._sequence.solve_aside, slack), force, out, base, 1.0)

    def _solve_by(
        self, solve: Callable[[float], Array], force: Array, out: Array, base: Array | None, weight: float
    ) -> None:
        grid, layout, viscous = self._grid, self._saddle.layout, self._saddle.viscous
        fields = grid.scratch[: grid.dim + 1]
        load, divergence = fields[:-1], fields[-1]
        np.multiply(force, viscous.weight, out=load)
        # A mean flow that no wall resists feels only inertia. It is set exactly, outside the tolerance.
        pushes = self._remove_means(load)
        self._remove_means(load)  # again, as no velocity could balance the round-off of a large mean
        divergence.fill(0.0)
        if base is not None:
            set_divergence(grid, divergence, weight * grid.finest_spacing, base)
            divergence -= grid.mean(divergence[grid.interior])
        layout.pack(fields, self._sequence.rhs)
        with _STOKES:
            layout.unpack(solve(0.0 if base is None else grid.norm(base)), fields)
        out[...] = fields[:-1]
        self._remove_means(out)
        if self._inertia:
            for component, push in pushes.items():
                out[component] += push / viscous.mass
        grid.fill_velocity_halo(out)

    def _remove_means(self, vector: Array) -> dict[int, float]:
        grid = self._grid
        means = {a: grid.mean(vector[a][grid.interior]) for a in grid.velocity_rules.free_components}
        for component, mean in means.items():
            vector[component] -= mean
        return means
