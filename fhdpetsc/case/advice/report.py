"""A case's derived numbers, as `fhdpetsc check` prints them."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from fhdpetsc.case.advice import stability
from fhdpetsc.case.advice.buoyant_waves import buoyancy_error
from fhdpetsc.case.advice.scales import UniformLayer, mean_layer
from fhdpetsc.case.advice.strong_noise import ThermalFlow
from fhdpetsc.case.advice.unresolved import ALLOWED, Ringing
from fhdpetsc.case.consistency.coefficients import explicit_step_limit
from fhdpetsc.case.model import Case
from fhdpetsc.case.planning.memory import in_bytes, memory_limit, memory_need
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.case.planning.streams import streams_of
from fhdpetsc.case.schema.boundary import Wall
from fhdpetsc.case.schema.units import unit
from fhdpetsc.case.schema.values import AXES
from fhdpetsc.case.wording import percent

Row = tuple[str, str]

_UNKNOWN = "unknown before the run"


@np.errstate(all="ignore")
def report(case: Case, options: Mapping[str, str], ranks: int, ranks_on_node: int) -> str:
    solvers = SolverChoice(case, options)
    sections = {
        f"Case {case.name}": list(_setup(case, solvers)),
        "Physics": list(_physics(case)),
        "Time step": list(_time_step(case)),
        "Resources": list(_resources(solvers, ranks, ranks_on_node)),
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


def _boltzmann(case: Case) -> str:
    value = f"{case.fluid.boltzmann:.7g} {unit(case.units, 'entropy')}".rstrip()
    if "boltzmann" in case.fluid.model_fields_set:
        return f"{value} (from fluid.boltzmann)"
    return value if case.units else f'{value} (the CGS value; units = "SI" changes it)'


def _setup(case: Case, solvers: SolverChoice) -> Iterator[Row]:
    grid, time = case.grid, case.time
    yield "units", case.units or "not named"
    yield "k_B", _boltzmann(case)
    depth = f", depth {grid.depth:g}" if grid.dim == 2 else ""
    yield "grid", f"{_product(grid.cells, 'd')} cells of {_product(grid.spacing)}{depth}"
    for axis in range(grid.dim):
        sides = [_wall(wall) for wall in case.boundary.walls(axis) or ()] or ["periodic"]
        yield (
            f"boundary {AXES[axis]}",
            sides[0] if sides[0] == sides[-1] else f"low {sides[0]}; high {sides[1]}",
        )
    rules = f"{time.corrector} corrector, {time.diffusion} diffusion"
    yield "scheme", f"{time.scheme}, {'the implicit midpoint rule' if time.traits.is_implicit else rules}"
    repeats = f", {case.ensemble.realizations} realisations" if case.ensemble.realizations > 1 else ""
    yield "length", f"{time.steps} steps of {time.step:g}, to t = {time.steps * time.step:g}{repeats}"
    if grid.shell_count:
        highest = grid.shell_count * grid.shell_width
        yield "shells", f"{grid.shell_count}, from k = {grid.shell_width:.4g} to {highest:.4g}"
    yield "solver", str(solvers)
    if case.noise.amplitude:
        yield "noise", f'seed {case.noise.seed}, "{streams_of(case)}" streams'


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
        meaning = "a step must resolve it"
        if case.time.traits.is_implicit:
            meaning = "a step of this scheme may be longer"
        elif case.time.traits.has_inertia:
            meaning = (
                f"with inertia, a step must resolve 1/N = {abs(layer.stratification) ** -0.5:.3g} instead"
            )
        yield f"shortest {kind} time", f"{fastest[0]:.3g} (overdamped, at k = {fastest[1]:.4g}; {meaning})"
    elif case.grid.shell_count:
        k = case.grid.shell_count * case.grid.shell_width
        time = 1 / layer.diffusivity / k**2
        yield (
            "shortest relaxation time",
            f"{time:.3g} (diffusive, at k = {k:.4g}; an implicit step may be longer)",
        )
    yield "diffusion time across y", f"{layer.height**2 / layer.diffusivity / math.pi**2:.4g}"


def _time_step(case: Case) -> Iterator[Row]:
    layer, flow = mean_layer(case), ThermalFlow.of(case)
    courants = {
        "diffusive": stability.diffusive_courant(case, "solute.diffusivity"),
        "viscous": stability.diffusive_courant(case, "fluid.kinematic_viscosity"),
        "advective": stability.advective_courant(case),
        "thermal": flow.courant() if flow else None,
    }
    for kind, number in courants.items():
        yield f"{kind} Courant number", _UNKNOWN if number is None else f"{number:.3g}"
    errors = {
        "buoyancy": buoyancy_error(case, layer, case.time.step) if layer else math.nan,
        "strong noise": flow.error(case.time.step) if flow else math.nan,
    }
    for cause, error in errors.items():
        size = (
            _UNKNOWN if math.isnan(error) else "under 0.01 %" if error < 1e-4 else f"about {percent(error)}"
        )
        yield f"error in S from {cause}", "it blows up" if error == math.inf else size
    if case.time.traits.is_implicit:
        yield from _ringing(case, layer)
    elif diffusivity := stability.largest(case, "solute.diffusivity"):
        applies = "" if case.time.diffuses_explicitly else " (not binding: diffusion is implicit)"
        yield "explicit diffusion limit", f"{explicit_step_limit(case, diffusivity):.3g}{applies}"


def _ringing(case: Case, layer: UniformLayer | None) -> Iterator[Row]:
    if not case.grid.shell_count:
        return
    if layer is None:
        yield "S(k, t) is resolved in", _UNKNOWN
        return
    ringing = Ringing(case, layer, case.time.step)
    yield "S(k, t) is resolved in", f"{ringing.named(resolved=True)} (to {percent(ALLOWED)} of S(k))"
    if not ringing.is_resolved.all():
        memory = ringing.memory[~ringing.is_resolved].max()
        yield "only S(k) is right in", ringing.named(resolved=False)
        yield "those forget their start", f"by about t = {memory:.3g}, in {memory / case.time.step:.0f} steps"


def _resources(solvers: SolverChoice, ranks: int, ranks_on_node: int) -> Iterator[Row]:
    case = solvers.case
    need, (limit, source) = memory_need(solvers, ranks), memory_limit()
    groups = f" in {count} groups" if (count := case.ensemble.groups_on(ranks)) > 1 else ""
    yield "ranks", f"{ranks}{groups}, {ranks_on_node} to a node"
    yield "memory a rank", f"about {in_bytes(need.on_node(1))}"
    yield "memory a node", f"about {in_bytes(need.on_node(ranks_on_node))}; {source} allows {in_bytes(limit)}"
    if case.output.snapshot_every:
        count = case.time.steps // case.output.snapshot_every + 1
        size = 8.0 * (case.grid.dim + 1) * math.prod(case.grid.cells)
        yield "snapshots", f"{count}, {in_bytes(count * size)} in all"
