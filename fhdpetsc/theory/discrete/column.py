"""Differences and means along y, as small dense matrices."""

from collections.abc import Callable

import numpy as np

from fhdpetsc.analysis.shells import heights
from fhdpetsc.case import Case


class Column:
    """The cells and y faces of one vertical line of the grid. Face j lies below cell j."""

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

        # For c, with 0 in place of a wall's fixed value. `wall_value` and `_wall_jump` add that value back.
        self._jump, self.face_value = above - below, self.to_faces.copy()
        self.wall_value, self._wall_jump = np.zeros(self.faces), np.zeros(self.faces)
        self.permeable, self.mass_noise = np.ones(self.faces), np.ones(self.faces)
        # For the velocity along the walls. A wall face has the weight of half a cell, hence the √2.
        self.shear = self._jump / self.spacing
        for wall, at, sign in zip(walls or (), (0, -1), (1, -1), strict=False):
            self.face_value[at] = 0
            if not wall.slip:
                self.shear[at, at] = sign * np.sqrt(2) / self.spacing
            if wall.fixed_value is None:
                self.permeable[at] = self.mass_noise[at] = 0
            else:
                self._jump[at, at], self._wall_jump[at] = 2 * sign, -2 * sign * wall.fixed_value
                self.wall_value[at], self.mass_noise[at] = wall.fixed_value, np.sqrt(2)
        self.gradient = self._jump / self.spacing
        self.conserves_solute = all(wall.fixed_value is None for wall in walls or ())

    def slope(self, profile: np.ndarray) -> np.ndarray:
        """∂c/∂y on the faces. Dividing last makes it exactly 0 for a uniform profile."""
        return (self._jump @ profile + self._wall_jump) / self.spacing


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
