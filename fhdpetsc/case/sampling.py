"""The starting fields on a bounded sample of the grid, for checks and estimates that must stay cheap."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fhdpetsc.case.formula import Formula, evaluate
from fhdpetsc.case.tables import Grid, StartFile
from fhdpetsc.case.values import AXES
from fhdpetsc.errors import InputError

if TYPE_CHECKING:
    from fhdpetsc.case.model import Case

MAX_LATERAL_POINTS = 32
MAX_ROWS = 256


def sample_points(grid: Grid) -> dict[str, np.ndarray]:
    """x, y and z of evenly spread cell centres, the first and last included, shaped to broadcast as [z, y, x]."""
    points = {"z": np.full((1, 1, 1), (grid.depth or 0.0) / 2)}
    for axis, (count, spacing) in enumerate(zip(grid.cells, grid.spacing, strict=True)):
        most = MAX_ROWS if axis == 1 else MAX_LATERAL_POINTS
        cells = np.linspace(0.0, count - 1.0, min(count, most)).round()
        points[AXES[axis]] = ((cells + 0.5) * spacing).reshape([-1 if a == axis else 1 for a in (2, 1, 0)])
    return points


def sampled(key: str, quantity: float | Formula, **values: np.ndarray | float) -> np.ndarray | None:
    """The quantity's values, or None if it is a callable that was not stored."""
    if isinstance(quantity, Formula) and quantity.is_placeholder:
        return None
    try:
        return evaluate(quantity, **values)
    except Exception as error:
        raise InputError(
            f"{key}: the callable fails on NumPy arrays: {type(error).__name__}: {error}"
        ) from error


def given_concentration(case: Case) -> np.ndarray | None:
    """`initial.concentration` at the sample points, as [z, y, x]; None if the case alone does not tell."""
    start = case.initial.concentration
    if isinstance(start, StartFile):
        return None
    points = sample_points(case.grid)
    values = sampled("initial.concentration", start, **points)
    return None if values is None else np.broadcast_arrays(values, *points.values())[0]
