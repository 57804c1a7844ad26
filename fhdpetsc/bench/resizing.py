"""The same case on more or fewer cells of the same size."""

import math
from collections.abc import Sequence

from fhdpetsc.case import Case
from fhdpetsc.case.planning.decomposition import process_grid


def resized(case: Case, cells: Sequence[int]) -> Case:
    size = [count * spacing for count, spacing in zip(cells, case.grid.spacing, strict=True)]
    return case.updated({"grid.cells": list(cells), "grid.size": size, "analysis.modes": []})


def scaled_case(case: Case, kind: str, ranks: int) -> Case:
    """For weak scaling the layer grows sideways, as nearly square as the rank count allows."""
    if kind == "weak":
        along_z = (
            max(n for n in range(1, math.isqrt(ranks) + 1) if ranks % n == 0) if case.grid.dim == 3 else 1
        )
        factors = (ranks // along_z, 1, along_z)
        case = resized(
            case, [count * factor for count, factor in zip(case.grid.cells, factors, strict=False)]
        )
    process_grid(case.grid.cells, ranks)
    return case
