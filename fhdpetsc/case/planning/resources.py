"""Whether a case fits its ranks, a node's memory, and PETSc's integers."""

import math
import subprocess
import sys

from fhdpetsc.case.planning.decomposition import process_grid
from fhdpetsc.case.planning.memory import OVERRIDE, in_bytes, memory_limit, memory_need
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.errors import InputError

_MOST_IN_32_BITS = 2**31 - 1


def check_resources(
    solvers: SolverChoice, ranks: int, ranks_on_node: int, index_bits: int | None = None
) -> None:
    """Raise InputError unless the case fits `ranks` in all, of which `ranks_on_node` share this node."""
    case, need = solvers.case, memory_need(solvers, ranks)
    total, (limit, source) = need.on_node(ranks_on_node), memory_limit()
    if total > limit:
        remedy = "use fewer grid.cells or more nodes"
        if need.analysis > ranks_on_node * need.fields:
            remedy = (
                f"the analysis takes {in_bytes(need.analysis)}, so raise analysis.record_every or "
                "analysis.sample_every, or lower analysis.max_lag"
                + " or the count of analysis.windows"
                * bool(case.analysis.windows)
            )
        raise InputError(
            f"not enough memory: the case needs about {in_bytes(total)} on this node, and {source} allows "
            f"{in_bytes(limit)}; {remedy} ({OVERRIDE} overrides the limit)"
        )
    # Where the groups do not divide the ranks, some have one rank more.
    groups = case.ensemble.groups_on(ranks)
    longest = max(longest_vector(solvers, size) for size in {ranks // groups, -(-ranks // groups)})
    if longest > _MOST_IN_32_BITS and (index_bits or _installed_index_bits()) == 32:
        raise InputError(
            f"grid.cells gives a vector of {longest:,} values, and PETSc's 32-bit indices end at "
            f"{_MOST_IN_32_BITS:,}; use fewer cells, or a PETSc configured --with-64-bit-indices"
        )


def longest_vector(solvers: SolverChoice, ranks: int) -> int:
    """The global size of the longest PETSc vector of a run on a group of this many ranks."""
    grid = solvers.case.grid
    along_x, along_z = process_grid(grid.cells, ranks)
    # The direct Stokes solver works on each rank's velocity with its ghosts.
    padded = math.prod(
        cells + 2 * parts for cells, parts in zip(grid.cells, (along_x, 1, along_z), strict=False)
    )
    cells, walls = math.prod(grid.cells), solvers.case.boundary.walls
    staggered = (grid.dim + 1) * cells + sum(cells // n for axis, n in enumerate(grid.cells) if walls(axis))
    stokes = {path for prefix, path in solvers.paths.items() if prefix in ("stokes_", "filter_")}
    coupled = len(fields_of(solvers.case)) * cells * ("coupled_" in solvers.paths)
    return max(coupled, *(staggered if path == "fieldsplit" else grid.dim * padded for path in stokes))


def _installed_index_bits() -> int:
    """The width of PETSc's integers, or 32 with no PETSc. Asking here would keep PETSc from starting."""
    question = "import petsc4py.lib; print(8 * petsc4py.lib.ImportPETSc().IntType().itemsize)"
    answer = subprocess.run([sys.executable, "-c", question], capture_output=True, text=True).stdout
    return 64 if answer.strip() == "64" else 32
