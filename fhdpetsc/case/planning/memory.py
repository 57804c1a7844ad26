"""How much memory a case needs, and how much this node lets it have."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

from fhdpetsc.case.planning.decomposition import process_grid
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.schema.values import positive
from fhdpetsc.errors import InputError

# Measured peaks in 3D, the direct solver's with every term on. The others include their Krylov bases.
BYTES_PER_CELL = {
    "fourier": 180,
    "fourier-preconditioned": 1100,
    "unpreconditioned": 1100,
    "fieldsplit": 1700,
}
# Up to this many cells a rank, the field split spends memory on speed: on a second basis and on guesses.
LARGE_BLOCK = 2**20
FIELDSPLIT_EXTRA_PER_CELL, FIELDSPLIT_EXTRA_PER_RANK = 2750, 900e6
BYTES_PER_CELL_FOR_INERTIA = 100
BYTES_PER_CELL_FOR_SWEEPS = 240  # most of it only if they need GMRES
# Those hold one scalar. Each further one adds this by its own solver, and the last for the sweeps.
BYTES_PER_SCALAR = {"fourier": 70, "fourier-preconditioned": 600, "unpreconditioned": 600, "fieldsplit": 800}
BYTES_PER_SCALAR_FOR_SWEEPS = 200
BYTES_PER_RANK = 250e6
# Correlations with more modes × lags than this keep fewer blocks of samples. The limit is below
# MOST_UNREACHED_LAGS, so a resume never crosses it.
MANY_PRODUCTS, FEWER_BLOCKS = 2**14, 64
OVERRIDE = "FHDPETSC_MEMORY_GB"


@dataclass(frozen=True)
class MemoryNeed:
    """Bytes. Each rank holds `fields`; the first rank of each group holds `analysis` as well."""

    fields: float
    analysis: float
    group_size: int

    def on_node(self, ranks_on_node: int) -> float:
        return ranks_on_node * self.fields + math.ceil(ranks_on_node / self.group_size) * self.analysis


def memory_need(solvers: SolverChoice, ranks: int) -> MemoryNeed:
    """The estimate for the fullest rank. Raises InputError if the ranks cannot share the grid."""
    case, path = solvers.case, solvers.path
    group_size = ranks // case.ensemble.groups_on(ranks)
    nx, ny, nz = (*case.grid.cells, 1)[:3]
    px, pz = process_grid(case.grid.cells, group_size)
    block = math.ceil(nx / px) * float(ny) * math.ceil(nz / pz)
    per_cell: float = BYTES_PER_CELL[path]
    if path == "fieldsplit" and nx * ny * nz <= LARGE_BLOCK * group_size:
        per_cell += min(FIELDSPLIT_EXTRA_PER_CELL, FIELDSPLIT_EXTRA_PER_RANK / block)
    if case.time.traits.has_inertia:
        per_cell += BYTES_PER_CELL_FOR_INERTIA
    further = fields_of(case)[1:]
    per_cell += sum(BYTES_PER_SCALAR[solvers.paths.get(f"{each.name}_", "fourier")] for each in further)
    if case.time.traits.is_implicit:
        per_cell += BYTES_PER_CELL_FOR_SWEEPS + len(further) * BYTES_PER_SCALAR_FOR_SWEEPS
    if case.analysis.subtract == "deterministic":
        per_cell *= 2
    if case.analysis.structure_factors:
        per_cell += 8 * (case.grid.dim + 4 + len(further))
    return MemoryNeed(BYTES_PER_RANK + per_cell * block, _analysis_bytes(case), group_size)


def _analysis_bytes(case: CaseTables) -> float:
    grid, analysis = case.grid, case.analysis
    records = case.time.steps / case.record_interval + 2
    plane = float(math.prod(grid.cells[::2]))
    total = 40 * records * (grid.cells[1] + grid.shell_count) + 64 * plane
    # Each time average has up to 256 blocks, of every shell and of up to 16 complex amplitudes in it.
    blocks = [min(each.count(case.time.steps), 256) for each in case.averagings]
    total += sum(blocks) * grid.shell_count * 8 * (4 + 2 * (16 if len(grid.lateral_axes) == 2 else 1))
    if analysis.modes:
        # A shell stores up to 2 modes in 2D. In 3D it stores half a ring, or a whole one with side walls.
        is_ring = len(grid.lateral_axes) == 2
        stored = sum(min(2 * math.pi * shell + 2, plane) if is_ring else 2 for shell in analysis.modes)
        products = case.lag_count * len(analysis.modes)
        most = 256 if products <= MANY_PRODUCTS else FEWER_BLOCKS
        total += sum(16 * stored * case.lag_count + 8 * products * min(count, most) for count in blocks)
    # With several fields, each has what the signal has.
    count = len(fields_of(case))
    return total * (count + 1 if count > 1 else 1)


def memory_limit() -> tuple[float, str]:
    """The bytes that the ranks on this node may use together, and what sets that limit."""
    if chosen := os.environ.get(OVERRIDE):
        try:
            return positive(chosen) * 1e9, OVERRIDE
        except InputError as error:
            raise InputError(f"{OVERRIDE} {error}") from None
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = [(physical, "this machine"), (_slurm_limit(), "the SLURM job"), (cgroup_limit(), "the cgroup")]
    return min(limits, key=lambda limit: limit[0])


def _slurm_limit() -> float:
    def count(name: str) -> int:
        digits = re.fullmatch(r"[0-9]{1,18}", os.environ.get(name, ""))
        return int(digits[0]) if digits else 0

    # Both are in MiB, and --mem=0 asks for the whole node.
    mebibytes = count("SLURM_MEM_PER_NODE") or count("SLURM_MEM_PER_CPU") * count("SLURM_CPUS_ON_NODE")
    return mebibytes * 2**20 or math.inf


def cgroup_limit(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> float:
    """The tightest memory limit of this process's control group and its ancestors, in version 1 or 2."""
    limit = math.inf
    for controllers, group in re.findall(r"^\d+:([^:]*):/(.*)$", _contents(membership), flags=re.MULTILINE):
        if controllers and "memory" not in controllers.split(","):
            continue
        top, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
        # SLURM may give each task a group of its own, whose limit is not the node's.
        folders = [
            folder for folder in (Path(group), *Path(group).parents) if not folder.name.startswith("task_")
        ]
        values = [_contents(top / folder / name).strip() for folder in folders]
        limit = min([limit, *(int(value) for value in values if value.isdigit())])
    return limit


def _contents(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def in_bytes(size: float) -> str:
    scale, unit = next(
        ((scale, unit) for scale, unit in ((1e12, "TB"), (1e9, "GB")) if size >= scale), (1e6, "MB")
    )
    return f"{size / scale:.3g} {unit}"
