"""The staggered grid across ranks: fields, halos, walls and lateral transforms. Private."""

from fhdpetsc.grid.grid import Grid

__all__ = ["Grid"]
