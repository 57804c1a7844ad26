"""Boundary conditions as rules for ghost cells."""

from collections.abc import Callable, Sequence

import numpy as np

from fhdpetsc.case import Wall
from fhdpetsc.compiled import Array, In2, Out4, kernel

Walls = tuple[Wall, Wall] | None


@kernel
def apply_wall_rules(fields: Out4, rules: In2) -> None:
    """Each rule is (component, axis, target layer, source layer, factor, offset)."""
    _, planes, rows, row = fields.shape
    for rule in range(rules.shape[0]):
        a, axis = int(rules[rule, 0]), int(rules[rule, 1])
        target, source = int(rules[rule, 2]), int(rules[rule, 3])
        factor, offset = rules[rule, 4], rules[rule, 5]
        for k in range(planes if axis != 2 else 1):
            k_to, k_from = (target, source) if axis == 2 else (k, k)
            for j in range(rows if axis != 1 else 1):
                j_to, j_from = (target, source) if axis == 1 else (j, j)
                if axis == 0:
                    value = fields[a, k, j, source]
                    fields[a, k, j, target] = factor * value + offset if factor else offset
                elif factor:
                    for i in range(row):
                        fields[a, k_to, j_to, i] = factor * fields[a, k_from, j_from, i] + offset
                else:
                    fields[a, k_to, j_to, :] = offset


class WallRules:
    """This rank's rules for each kind of field. Later axes also fill the corners of earlier ones."""

    def __init__(
        self,
        walls: Sequence[Walls],
        dim: int,
        cells: Sequence[int],
        start: Sequence[int],
        count: Sequence[int],
    ) -> None:
        self._count = count
        # (axis, 0 for low or 1 for high, wall) of the walls that this rank touches
        self.sides = [
            (axis, side, wall)
            for axis, pair in enumerate(walls)
            for side, wall in enumerate(pair or ())
            if (start[axis] + count[axis] == cells[axis] if side else start[axis] == 0)
        ]
        self.mirror = _table(self._ghosts(0, lambda wall: None))
        self.concentration = _table(self._ghosts(0, lambda wall: wall.fixed_value))
        self.increment = _table(self._ghosts(0, lambda wall: None if wall.fixed_value is None else 0.0))

        rules: list[tuple[float, ...]] = []
        for a in range(dim):
            if walls[a]:
                # The wall's own face may be a ghost of the rank next to the one that owns it.
                layers = (-start[a], 1 - start[a], cells[a] + 1 - start[a])
                rules += [(a, a, layer, layer, 0.0, 0.0) for layer in layers if 0 <= layer <= count[a] + 1]
            rules += [
                rule for rule in self._ghosts(a, lambda wall: None if wall.slip else 0.0) if rule[1] != a
            ]
        self.velocity = _table(rules)

    def _ghosts(self, component: int, value_on: Callable[[Wall], float | None]) -> list[tuple[float, ...]]:
        rules: list[tuple[float, ...]] = []
        for axis, side, wall in self.sides:
            ghost, inside = (self._count[axis] + 1, self._count[axis]) if side else (0, 1)
            value = value_on(wall)
            factor, offset = (1.0, 0.0) if value is None else (-1.0, 2 * value)
            rules.append((component, axis, ghost, inside, factor, offset))
        return rules


def _table(rules: Sequence[Sequence[float]]) -> Array:
    return np.array(rules, dtype=float).reshape(-1, 6)
