"""Two ranks on one case, against two independent runs of half its size at once."""

from typing import Any

from mpi4py import MPI

from fhdpetsc.bench.resizing import resized
from fhdpetsc.bench.step import StepMeasurement, measure_in_turn
from fhdpetsc.case import Case
from fhdpetsc.case.planning.decomposition import process_grid


def half_of(case: Case) -> Case:
    """The larger of the two ranks' blocks."""
    along_x, along_z = process_grid(case.grid.cells, 2)
    parts = zip(case.grid.cells, (along_x, 1, along_z), strict=False)
    return resized(case, [-(-cells // ranks) for cells, ranks in parts])


def against_halves(case: Case, pair: Any, steps: int) -> list[StepMeasurement]:
    """The halves compete for memory and caches as the ranks do, but never wait for each other."""
    return measure_in_turn([(case, pair), (half_of(case), MPI.COMM_SELF)], pair, steps)
