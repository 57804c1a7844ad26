"""Differences and means along y, as small dense matrices."""

from collections.abc import Callable

import numpy as np

from fhdpetsc.analysis.shells import heights
from fhdpetsc.case import Case
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.case.schema.schedule import at_time


class Column:
    """The cells and y faces of one vertical line of the grid. Face j lies below cell j.

    What depends on a field's walls has the fields on its first axis, as a profile has.
    """

    def __init__(self, case: Case) -> None:
        self.cells = n = case.grid.cells[1]
        self.spacing = case.grid.spacing[1]
        self.y = heights(case)
        walls = case.boundary.walls(1)
        self.faces = n + 1 if walls else n
        self.inner = slice(1, n) if walls else slice(0, n)

        face = np.arange(self.faces)
        below = np.eye(n)[np.maximum(face - 1, 0) if walls else face - 1]
        above = np.eye(n)[np.minimum(face, n - 1)]
        top, bottom = np.eye(self.faces)[(np.arange(n) + 1) % self.faces], np.eye(self.faces)[:n]
        self.divergence = (top - bottom) / self.spacing
        self.to_faces = (below + above) / 2

        # With 0 in place of a wall's fixed value. `on_faces` and `slope` add that value back.
        fields = fields_of(case)
        self._jump, self.face_value = (
            np.tile(each, (len(fields), 1, 1)) for each in (above - below, self.to_faces)
        )
        self.permeable, self.mass_noise = np.ones((2, len(fields), self.faces))
        self._wall_jump, self._held = np.zeros(self.permeable.shape), {}
        # For the velocity along the walls. A wall face has the weight of half a cell, hence the √2.
        self.shear = (above - below) / self.spacing
        for wall, at, sign in zip(walls or (), (0, -1), (1, -1), strict=False):
            self.face_value[:, at] = 0
            if not wall.slip:
                self.shear[at, at] = sign * np.sqrt(2) / self.spacing
            for i, field in enumerate(fields):
                if (value := field.on_wall(wall)) is None:
                    self.permeable[i, at] = self.mass_noise[i, at] = 0
                else:
                    self._jump[i, at, at], self._wall_jump[i, at] = 2 * sign, -2 * sign
                    self._held[i, at], self.mass_noise[i, at] = value, np.sqrt(2)
        self.gradient = self._jump / self.spacing
        self.conserves = ~self._wall_jump.any(axis=1)

    def wall_values(self, t: float) -> np.ndarray:
        """On the faces, with 0 wherever no wall fixes the field."""
        values = np.zeros(self.permeable.shape)
        for place, value in self._held.items():
            values[place] = at_time(value, t)
        return values

    def on_faces(self, profile: np.ndarray, walls: np.ndarray | float = 0.0) -> np.ndarray:
        return (self.face_value @ profile[..., None])[..., 0] + walls

    def slope(self, profile: np.ndarray, walls: np.ndarray | float = 0.0) -> np.ndarray:
        """∂q/∂y on the faces. Dividing last makes it exactly 0 for a uniform profile."""
        return ((self._jump @ profile[..., None])[..., 0] + self._wall_jump * walls) / self.spacing


def joined(blocks: np.ndarray) -> np.ndarray:
    """One matrix, from blocks [field, field, row, column]."""
    fields, others, rows, columns = blocks.shape
    return blocks.swapaxes(1, 2).reshape(fields * rows, others * columns)


def within_cells(entries: np.ndarray) -> np.ndarray:
    """The matrix that acts within each cell by these entries [field, field, cell]."""
    return joined(entries[..., None] * np.eye(entries.shape[-1]))


class Recent:
    """Keeps a matrix for as long as the coefficients that it was made from stay the same."""

    def __init__(self) -> None:
        self._key = b""
        self._matrix = np.empty(0)

    def get(self, make: Callable[[], np.ndarray], *coefficients: np.ndarray) -> np.ndarray:
        key = b"".join(values.tobytes() for values in coefficients)
        if key != self._key:
            self._key, self._matrix = key, make()
        return self._matrix
