"""The members of a simulation that only read it."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from fhdpetsc.case import Case

if TYPE_CHECKING:
    from petsc4py import PETSc

    from fhdpetsc.grid import Grid
    from fhdpetsc.integrators import State


class ReadOnlySimulation:
    """The base of Simulation, and the argument that a user's observable gets."""

    def __init__(self, case: Case, grid: Grid, state: State) -> None:
        self._case, self._grid, self._state = case, grid, state

    @property
    def case(self) -> Case:
        return self._case

    @property
    def comm(self) -> Any:
        """The ranks that share this rank's realisation: all of them, unless `ensemble.groups` splits them."""
        return self._grid.comm

    @property
    def step(self) -> int:
        return self._state.step

    @property
    def time(self) -> float:
        return self.step * self.case.time.step

    @property
    def realization(self) -> int:
        return self._state.realization

    @property
    def concentration(self) -> np.ndarray:
        """The first solute, as `fields` gives it."""
        if self.case.solute is None:
            others = 'use fields["temperature"]' if self.case.heat else "it is a fluid alone"
            raise AttributeError(
                f"this simulation has no concentration, as its case has no [solute]; {others}"
            )
        return self._owned(next(iter(self._state.scalars.values())))

    @property
    def fields(self) -> dict[str, np.ndarray]:
        """A copy of this rank's cells of each scalar, by name. Indexed [z, y, x], or [y, x] in 2D."""
        return {name: self._owned(field) for name, field in self._state.scalars.items()}

    @property
    def velocity(self) -> np.ndarray:
        """A copy of the velocity on the low faces of this rank's cells; entry 0 is the x component."""
        return self._owned(self._state.velocity)

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """The centres of this rank's cells along x, y and, in 3D, z."""
        return tuple(self._grid.centres(axis) for axis in range(self._grid.dim))

    @property
    def dm(self) -> PETSc.DMStag:
        """A DMStag with a value on each face, and one in each cell for each scalar. Collective."""
        return copy.copy(self._grid.staggered_dm(len(self._state.scalars)))  # a handle that you may destroy

    def vec(self) -> PETSc.Vec:
        """A copy of the velocity and the scalars as a global vector of `dm`. Collective."""
        return self._state.global_vec()

    def _owned(self, field: np.ndarray) -> np.ndarray:
        block = field[self._grid.interior]
        return (block if self._grid.dim == 3 else block[..., 0, :, :]).copy()
