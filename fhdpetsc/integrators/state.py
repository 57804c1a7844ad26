"""Everything that one step hands to the next."""

from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid


class State:
    """Padded fields whose halos are filled between steps."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.concentration = grid.scalar()
        self.scalars = {"concentration": self.concentration}
        self.velocity = grid.vector()
        self.previous_advection: Array | None = None
        self.step = 0
        self.realization = 0
        self.starting_mean = 0.0

    def arrays(self) -> dict[str, Array]:
        """Views of the owned blocks, by their names in a checkpoint."""
        fields = dict(self.scalars)
        for name, vector in (("velocity", self.velocity), ("previous_advection", self.previous_advection)):
            if vector is not None:
                fields |= {f"{name}/{axis}": part for axis, part in zip("xyz", vector, strict=False)}
        return {name: field[self._grid.interior] for name, field in fields.items()}
