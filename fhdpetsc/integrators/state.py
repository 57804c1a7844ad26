"""Everything that one step hands to the next, and the part of it that a stage of a step sees."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from fhdpetsc.case.schema.values import symbol
from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.grid.layout import Layout

# The stages, as fractions of a step. At them a scalar is cⁿ, ½(cⁿ + cᵖ) and cᵖ.
START, MIDPOINT, PREDICTED = 0.0, 0.5, 1.0


class StageState(NamedTuple):
    step: int
    time: float
    scalars: dict[str, Array]
    soret_field: Array | None = None  # the temperature that drives the Soret flux, if not the stage's own

    def variables(self) -> dict[str, Array]:
        """The scalars as a formula names them."""
        return {symbol(name): field for name, field in self.scalars.items()}


def extremes(grid: Grid, block: Array) -> tuple[float, float]:
    """The least and the greatest value on all ranks. Both are NaN if any value is."""
    ends = np.array(grid.comm.allgather((block.min(), block.max())))
    return float(ends.min()), float(ends.max())


class State:
    """Local vectors of the grid's DMStag, and NumPy's views of them. Halos are filled between steps."""

    def __init__(self, grid: Grid, names: list[str]) -> None:
        self._grid = grid
        self.scalars = {name: grid.scalar() for name in names}
        # In the uniform scheme vⁿ rings. There `velocity`, which users see, is the last v½, and these differ.
        self.velocity = self.velocity_at_step = grid.vector()
        self.local_vecs = [grid.local_vec(block) for block in (*self.velocity, *self.scalars.values())]
        self.previous_advection: Array | None = None
        self.step = 0
        self.realization = 0
        self.starting_means = (0.0,) * len(names)

    @property
    def concentration(self) -> Array:
        """Of the first solute."""
        return self.scalars["concentration" if "concentration" in self.scalars else "concentration_1"]

    def global_vec(self) -> PETSc.Vec:
        """A copy of the velocity and the scalars, on the staggered DMStag. Collective."""
        grid, layout = self._grid, Layout(self._grid, faces=True, scalars=len(self.scalars))
        vec, owned = layout.global_vec(), grid.dm.createGlobalVec()
        for component, local in enumerate(self.local_vecs):
            grid.dm.localToGlobal(local, owned)
            layout.block(vec.array, component)[...] = owned.array_r.reshape(grid.shape)
        owned.destroy()
        return vec

    def arrays(self) -> dict[str, Array]:
        """Views of the owned blocks, by their names in a checkpoint."""
        fields = dict(self.scalars)
        vectors = {"velocity": self.velocity, "previous_advection": self.previous_advection}
        if self.velocity_at_step is not self.velocity:
            vectors["velocity_at_step"] = self.velocity_at_step
        for name, vector in vectors.items():
            if vector is not None:
                fields |= {f"{name}/{axis}": part for axis, part in zip("xyz", vector, strict=False)}
        return {name: field[self._grid.interior] for name, field in fields.items()}
