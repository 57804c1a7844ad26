"""Boundary conditions as rules for ghost cells."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from fhdpetsc.case import Formula, Wall
from fhdpetsc.case.schema.schedule import at_time
from fhdpetsc.compiled import In2, Out4, kernel

# The value at which a wall holds a field, or None if the field has no flux through it.
WallValue = Callable[[Wall], float | Formula | None]


class Block(Protocol):
    """The part of a grid that one rank owns."""

    dim: int
    cells: tuple[int, ...]
    start: tuple[int, ...]
    count: tuple[int, ...]
    walls: tuple[tuple[Wall, Wall] | None, ...]
    wall_sides: list[tuple[int, int, Wall]]


@kernel
def fill_own_ghosts(fields: Out4, wraps_x: bool, wraps_y: bool, rules: In2, first: int, last: int) -> None:
    """The ghosts that need no other rank, in the padded planes from `first` up to `last`.

    Each rule is (component, axis, target layer, source layer, factor, offset).
    """
    count, _, rows, row = fields.shape
    for a in range(count):
        for k in range(first, last):
            if wraps_x:
                for j in range(rows):
                    fields[a, k, j, 0] = fields[a, k, j, row - 2]
                    fields[a, k, j, row - 1] = fields[a, k, j, 1]
            if wraps_y:
                for i in range(row):
                    fields[a, k, 0, i] = fields[a, k, rows - 2, i]
                    fields[a, k, rows - 1, i] = fields[a, k, 1, i]
    for rule in range(rules.shape[0]):
        a, axis = int(rules[rule, 0]), int(rules[rule, 1])
        target, source = int(rules[rule, 2]), int(rules[rule, 3])
        factor, offset = rules[rule, 4], rules[rule, 5]
        for k in range(first, last) if axis != 2 else range(max(first, target), min(last, target + 1)):
            k_from = source if axis == 2 else k
            for j in range(rows if axis != 1 else 1):
                j_to, j_from = (target, source) if axis == 1 else (j, j)
                if axis == 0:
                    value = fields[a, k, j, source]
                    fields[a, k, j, target] = factor * value + offset if factor else offset
                elif factor:
                    for i in range(row):
                        fields[a, k, j_to, i] = factor * fields[a, k_from, j_from, i] + offset
                else:
                    fields[a, k, j_to, :] = offset


class WallRules:
    """One kind of field at the walls, on this rank. A `staggered` one is a velocity.

    `table` is for fill_own_ghosts. In it, later axes also fill the corners of earlier ones.
    """

    def __init__(self, grid: Block, value_on: WallValue, staggered: bool = False) -> None:
        self._grid, self.value_on, self.staggered = grid, value_on, staggered
        self.components = grid.dim if staggered else 1
        # For each axis, whether its low and its high wall hold the field at a value.
        self.held = [tuple(map(self.holds, pair)) if pair else (False, False) for pair in grid.walls]
        self.vary = any(isinstance(value_on(wall), Formula) for pair in grid.walls for wall in pair or ())
        self.table = self._table_at(0.0)

    def hold(self, time: float) -> None:
        """Give the walls the values of this time."""
        self.table[...] = self._table_at(time)

    def _table_at(self, time: float) -> np.ndarray:
        rules = [rule for part in range(self.components) for rule in self._rules(self._grid, part, time)]
        return np.array(rules, dtype=float).reshape(-1, 6)

    def holds(self, wall: Wall) -> bool:
        return self.value_on(wall) is not None

    def for_changes(self) -> WallRules:
        """The rules for a change in the field, which is zero where a wall holds it."""
        return WallRules(self._grid, lambda wall: 0.0 if self.holds(wall) else None, self.staggered)

    def is_normal(self, component: int, axis: int) -> bool:
        return self.staggered and component == axis

    @property
    def free_components(self) -> list[int]:
        """Those that can take a uniform value with no wall resisting."""
        return [
            component
            for component in range(self.components)
            if not any(
                pair is not None if self.is_normal(component, axis) else any(self.held[axis])
                for axis, pair in enumerate(self._grid.walls)
            )
        ]

    def _rules(self, grid: Block, component: int, time: float) -> Iterator[tuple[float, ...]]:
        if self.staggered and grid.walls[component]:
            # The wall's own face may be a ghost of the rank next to the one that owns it.
            for face in (-1, 0, grid.cells[component]):
                if 0 <= (layer := face + 1 - grid.start[component]) <= grid.count[component] + 1:
                    yield component, component, layer, layer, 0.0, 0.0
        for axis, side, wall in grid.wall_sides:
            if not self.is_normal(component, axis):
                ghost, inside = (grid.count[axis] + 1, grid.count[axis]) if side else (0, 1)
                value = self.value_on(wall)
                rule = (1.0, 0.0) if value is None else (-1.0, 2 * at_time(value, time))
                yield component, axis, ghost, inside, *rule
