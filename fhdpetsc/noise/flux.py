"""One z plane of a random flux: normals, weighted for walls and for coefficients that vary."""

import math
from collections.abc import Sequence, Sized

import numpy as np

from fhdpetsc.compiled import Array, In1, Out1, kernel
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.noise.streams import Stream


@kernel
def _weigh(flux: Out1, field: In1, start: int, one: int, other: int) -> None:
    """Multiply by the root of the field's mean over the cells 0, one, other and one + other places back."""
    skipped = max(one + other - start, 0)  # these ghosts would read before the field, and are not used
    flux, start = flux[skipped:], start + skipped
    a, b, c, d = field[start:], field[start - one :], field[start - other :], field[start - one - other :]
    for i in range(flux.size):
        flux[i] *= math.sqrt(0.25 * ((a[i] + b[i]) + (c[i] + d[i])))


def entries_for(grid: Grid, places: Sized) -> tuple[int, int]:
    """The shape of a plane's normals, which come in twos or fours."""
    return 2 if len(places) <= 2 else 4, math.prod(grid.padded_shape[1:])


class FluxPlane:
    """An entry's place is () for a cell centre, (a,) for the low face along axis a, (a, b) for an edge."""

    def __init__(
        self,
        grid: Grid,
        stream: Stream,
        draw: int,
        places: Sequence[Sequence[int]],
        rules: WallRules,
        values: Array | None = None,
    ) -> None:
        self._stream, self._draw = stream, draw
        _, rows, row = grid.padded_shape
        self.values = np.zeros(entries_for(grid, places)) if values is None else values
        self._distances = [(*(int(grid.strides[axis]) for axis in axes), 0, 0)[:2] for axes in places]

        # For each wall: the values on it, their factor, and for a z wall the plane in which it lies.
        self._on_walls: list[tuple[Array, float, int | None]] = []
        for entry, axes in zip(self.values.reshape(-1, rows, row), places, strict=False):
            for axis, side, wall in grid.wall_sides:
                if axis in axes:
                    layer = grid.count[axis] + 1 if side else 1
                    on_wall = entry if axis == 2 else entry[layer] if axis == 1 else entry[:, layer]
                    factor = math.sqrt(2) if rules.holds(wall) else 0.0
                    self._on_walls.append((on_wall, factor, layer if axis == 2 else None))

    def draw(self, step: int, plane: int, variances: Sequence[Array]) -> None:
        """Fill `values` with normals whose variance is the product of the given padded fields."""
        self.fill(step, plane)
        self.weigh(plane, variances)

    def fill(self, step: int, plane: int) -> None:
        self._stream.fill(self.values, step, self._draw, plane)

    def weigh(self, plane: int, variances: Sequence[Array]) -> None:
        for on_wall, factor, only in self._on_walls:
            if only is None or only == plane:
                on_wall *= factor
        for field in variances:
            for values, distances in zip(self.values, self._distances, strict=False):
                _weigh(values, field.reshape(-1), plane * values.size, *distances)


def split_variance(*factors: float | Array) -> tuple[float, list[Array]]:
    """Split a variance's factors into the root of the product of those that are numbers, and the fields."""
    fields = [factor for factor in factors if isinstance(factor, np.ndarray)]
    return math.sqrt(math.prod(factor for factor in factors if not isinstance(factor, np.ndarray))), fields
