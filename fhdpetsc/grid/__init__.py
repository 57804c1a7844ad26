"""The staggered grid across ranks: fields, halos, walls and lateral transforms. Private."""

from fhdpetsc.grid.grid import Grid
from fhdpetsc.grid.walls import WallRules

__all__ = ["Grid", "WallRules"]
