"""A case's derived numbers, as `fhdpetsc check` prints them."""

import math
from collections.abc import Iterator

import numpy as np

from fhdpetsc.case import stability
from fhdpetsc.case.boundary import Wall
from fhdpetsc.case.consistency import explicit_step_limit, fourier_obstacles
from fhdpetsc.case.memory import in_bytes, memory_limit, memory_need
from fhdpetsc.case.model import Case
from fhdpetsc.case.scales import mean_layer
from fhdpetsc.case.values import AXES
from fhdpetsc.case.wording import listed

Row = tuple[str, str]

_SOLVERS = {
    "fourier": "direct, by lateral FFTs",
    "fourier-preconditioned": "Krylov, with the direct solver as preconditioner",
    "fieldsplit": "Krylov, with a Schur split and multigrid",
}
_UNKNOWN = "unknown before the run"


@np.errstate(all="ignore")
def report(case: Case, ranks: int, ranks_on_node: int) -> str:
    sections = {
        f"Case {case.name}": list(_setup(case)),
        "Physics": list(_physics(case)),
        "Time step": list(_time_step(case)),
        "Resources": list(_resources(case, ranks, ranks_on_node)),
    }
    width = max(len(label) for rows in sections.values() for label, _ in rows)
    return "\n".join(
        title + "".join(f"\n  {label:{width}}  {text}" for label, text in rows)
        for title, rows in sections.items()
    )


def _product(numbers: tuple[float, ...], style: str = ".4g") -> str:
    return " x ".join(format(number, style) for number in numbers)


def _wall(wall: Wall) -> str:
    motion = wall.velocity if isinstance(wall.velocity, str) else f"moving at {list(wall.velocity)}"
    return f"{motion}, " + ("no-flux" if wall.fixed_value is None else f"c = {wall.fixed_value:g}")


def _setup(case: Case) -> Iterator[Row]:
    grid, time = case.grid, case.time
    depth = f", depth {grid.depth:g}" if grid.dim == 2 else ""
    yield "grid", f"{_product(grid.cells, 'd')} cells of {_product(grid.spacing)}{depth}"
    for axis in range(grid.dim):
        sides = [_wall(wall) for wall in case.boundary.walls(axis) or ()] or ["periodic"]
        yield (
            f"boundary {AXES[axis]}",
            sides[0] if sides[0] == sides[-1] else f"low {sides[0]}; high {sides[1]}",
        )
    yield "scheme", f"{time.scheme}, {time.corrector} corrector, {time.diffusion} diffusion"
    repeats = f", {case.ensemble.realizations} realisations" if case.ensemble.realizations > 1 else ""
    yield "length", f"{time.steps} steps of {time.step:g}, to t = {time.steps * time.step:g}{repeats}"
    if grid.shell_count:
        highest = grid.shell_count * grid.shell_width
        yield "shells", f"{grid.shell_count}, from k = {grid.shell_width:.4g} to {highest:.4g}"
    obstacles = fourier_obstacles(case) if case.solver.method == "auto" else []
    reason = f", because of {listed(obstacles)}" if obstacles else ""
    yield "solver", f"{case.solver_path} ({_SOLVERS[case.solver_path]}){reason}"


def _physics(case: Case) -> Iterator[Row]:
    layer = mean_layer(case)
    if layer is None:
        yield "Schmidt number", _UNKNOWN
        yield "Rayleigh number", _UNKNOWN
        return
    if case.variable_coefficients:
        yield "coefficients", "taken at the mean concentration"
    yield "Schmidt number", f"{layer.schmidt:.4g}"
    yield "mean gradient h", f"{layer.gradient + 0.0:.4g}"
    verdict = "no buoyant stratification"
    if layer.stratification > 0:
        verdict = "stable: heavy fluid below"
    elif layer.stratification < 0:
        onset = stability.critical_rayleigh(case.boundary.walls(1))
        verdict = f"heavy fluid on top; convection starts at {onset:g}"
    yield "Rayleigh number", f"{layer.rayleigh:.4g} ({verdict})"
    yield "k_c", f"{layer.rollover_wavenumber:.4g} (gravity outweighs diffusion at lower k)"
    yield "k_p", f"{layer.propagation_wavenumber:.4g} (inertia matters at lower k)"
    if fastest := stability.buoyant_time(case, layer):
        kind = "relaxation" if layer.stratification > 0 else "growth"
        yield (
            f"shortest {kind} time",
            f"{fastest[0]:.3g} (buoyant, at k = {fastest[1]:.4g}; a step must resolve it)",
        )
    elif case.grid.shell_count:
        k = case.grid.shell_count * case.grid.shell_width
        time = 1 / layer.diffusivity / k**2
        yield (
            "shortest relaxation time",
            f"{time:.3g} (diffusive, at k = {k:.4g}; an implicit step may be longer)",
        )
    yield "diffusion time across y", f"{layer.height**2 / layer.diffusivity / math.pi**2:.4g}"


def _time_step(case: Case) -> Iterator[Row]:
    courants = {
        "diffusive": stability.diffusive_courant(case, "solute.diffusivity"),
        "viscous": stability.diffusive_courant(case, "fluid.kinematic_viscosity"),
        "advective": stability.advective_courant(case),
        "thermal": stability.thermal_courant(case),
    }
    for kind, number in courants.items():
        yield f"{kind} Courant number", _UNKNOWN if number is None else f"{number:.3g}"
    if diffusivity := stability.largest(case, "solute.diffusivity"):
        applies = "" if case.time.diffusion == "explicit" else " (not binding: diffusion is implicit)"
        yield "explicit diffusion limit", f"{explicit_step_limit(case, diffusivity):.3g}{applies}"


def _resources(case: Case, ranks: int, ranks_on_node: int) -> Iterator[Row]:
    need, (limit, source) = memory_need(case, ranks), memory_limit()
    groups = f" in {count} groups" if (count := case.ensemble.groups_on(ranks)) > 1 else ""
    yield "ranks", f"{ranks}{groups}, {ranks_on_node} to a node"
    yield "memory a rank", f"about {in_bytes(need.on_node(1))}"
    yield "memory a node", f"about {in_bytes(need.on_node(ranks_on_node))}; {source} allows {in_bytes(limit)}"
    if case.output.snapshot_every:
        count = case.time.steps // case.output.snapshot_every + 1
        size = 8.0 * (case.grid.dim + 1) * math.prod(case.grid.cells)
        yield "snapshots", f"{count}, {in_bytes(count * size)} in all"
