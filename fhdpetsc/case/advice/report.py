"""A case's derived numbers, as `fhdpetsc check` prints them."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from fhdpetsc.case.advice import stability
from fhdpetsc.case.advice.buoyant_waves import buoyancy_error
from fhdpetsc.case.advice.driven_flow import driven_speeds
from fhdpetsc.case.advice.forcing import Course, timed_formulas
from fhdpetsc.case.advice.onset import critical_rayleigh, joint_onset, reference_field
from fhdpetsc.case.advice.physics_checks import ratio_name
from fhdpetsc.case.advice.scales import Layer, soret_ratio, telling_layers, typical
from fhdpetsc.case.advice.strong_noise import ThermalFlow
from fhdpetsc.case.advice.unresolved import ALLOWED, Ringing
from fhdpetsc.case.consistency.coefficients import explicit_step_limit
from fhdpetsc.case.model import Case
from fhdpetsc.case.planning.memory import in_bytes, memory_limit, memory_need
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.case.planning.streams import streams_of
from fhdpetsc.case.schema.boundary import Wall
from fhdpetsc.case.schema.fields import Field, fields_of, has_weight, signal_of, solutes_of
from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.schema.mixture import mixture_of
from fhdpetsc.case.schema.units import unit
from fhdpetsc.case.schema.values import AXES
from fhdpetsc.case.wording import listed, percent

Row = tuple[str, str]

_UNKNOWN = "unknown before the run"


@np.errstate(all="ignore")
def report(case: Case, options: Mapping[str, str], ranks: int, ranks_on_node: int) -> str:
    solvers, layers = SolverChoice(case, options), telling_layers(case)
    sections = {
        f"Case {case.name}": list(_setup(case, solvers)),
        "Physics": list(_physics(case, layers)),
        "Time step": list(_time_step(case, layers)),
        "Resources": list(_resources(solvers, ranks, ranks_on_node)),
    }
    width = max(len(label) for rows in sections.values() for label, _ in rows)
    return "\n".join(
        title + "".join(f"\n  {label:{width}}  {text}" for label, text in rows)
        for title, rows in sections.items()
        if rows
    )


def _product(numbers: tuple[float, ...], style: str = ".4g") -> str:
    return " x ".join(format(number, style) for number in numbers)


def _written(quantity: float | Formula, style: str = "g") -> str:
    return quantity.text if isinstance(quantity, Formula) else format(quantity, style)


def _vector(parts: tuple[float | Formula, ...], style: str = "g") -> str:
    return f"[{', '.join(_written(part, style) for part in parts)}]"


def _wall(case: Case, wall: Wall) -> str:
    parts = [wall.velocity if isinstance(wall.velocity, str) else f"moving at {_vector(wall.velocity, '')}"]
    is_closed = not any(solute.on_wall(wall) is not None for solute in solutes_of(case))
    for field in fields_of(case):
        if (value := field.on_wall(wall)) is not None:
            parts.append(f"{field.symbol} = {_written(value)}")
        else:
            parts.append(
                "insulated" if field.is_heat else "no-flux" if is_closed else f"no flux of {field.symbol}"
            )
    return ", ".join(dict.fromkeys(parts))


def _of(field: Field) -> str:
    """Says which field a row is about, where there is a choice."""
    return f" of {field.symbol}" * (len(fields_of(field.case)) > 1)


def _fields(case: Case) -> Iterator[Row]:
    names = [field.name for field in fields_of(case)]
    if names != ["concentration"] or case.analysis.signal:
        yield "fields", listed(names) if names else "none: a fluid alone"
        terms = [name if factor == 1 else f"{factor:g} {name}" for name, factor in signal_of(case).items()]
        yield "signal", " + ".join(terms).replace("+ -", "- ") or "none"


def _forcing(case: Case) -> Iterator[Row]:
    if case.fluid.force:
        yield "force", _vector(case.fluid.force)
    for key, formula in timed_formulas(case).items():
        if key in ("fluid.gravity", "soret.temperature_difference"):
            values = Course(case, formula).values
            yield key, f"{formula.text}, from {np.fmin.reduce(values):.4g} to {np.fmax.reduce(values):.4g}"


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
        sides = [_wall(case, wall) for wall in case.boundary.walls(axis) or ()] or ["periodic"]
        yield (
            f"boundary {AXES[axis]}",
            sides[0] if sides[0] == sides[-1] else f"low {sides[0]}; high {sides[1]}",
        )
    yield from _fields(case)
    yield from _forcing(case)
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


def _physics(case: Case, layers: list[Layer]) -> Iterator[Row]:
    fields = fields_of(case)
    if mixture := mixture_of(case):
        yield "eigenvalues of D", ", ".join(f"{rate:.4g}" for rate in np.sort(mixture.rates))
    if not layers:
        yield from ((ratio_name(field) + _of(field) * (not field.is_heat), _UNKNOWN) for field in fields)
        yield from ((_rayleigh_name(field), _UNKNOWN) for field in fields)
    elif fields:
        layer = max(
            layers,
            key=lambda each: np.abs(each.buoyancy * each.gradients).sum() or np.abs(each.gradients).sum(),
        )
        if case.variable_coefficients:
            yield "coefficients", f"taken at the mean {listed(field.name for field in fields)}"
        if layers[1:]:
            yield "forcing", f"taken at t = {layer.time:.4g}, when the layer is most stratified"
        for field in fields:
            yield from _field_numbers(layer, field)
        if len(fields) > 1 and has_weight(case):
            yield from _joint_numbers(layer)
    yield from _flow_numbers(case)


def _rayleigh_name(field: Field) -> str:
    if len(fields_of(field.case)) == 1:
        return "Rayleigh number"
    return "thermal Rayleigh number" if field.is_heat else f"solutal Rayleigh number{_of(field)}"


def _stratified(stratification: float) -> str:
    if not stratification:
        return "no buoyant stratification"
    return "heavy fluid below" if stratification > 0 else "heavy fluid on top"


def _field_numbers(whole: Layer, field: Field) -> Iterator[Row]:
    """As if it were the only one."""
    case, layer, of, last = whole.case, whole.alone(field), _of(field), fields_of(whole.case)[-1]
    yield ratio_name(field) + of * (not field.is_heat), f"{layer.schmidt:.4g}"
    if last.is_heat and not field.is_heat:
        yield f"Lewis number{of}", f"{layer.diffusivity / whole.alone(last).diffusivity:.4g} (χ/D_T)"
        if last.expansion and field.soret_coefficient:
            ratio = -field.expansion * soret_ratio(field, whole.time) / last.expansion
            yield f"separation ratio{of}", f"{ratio + 0.0:.4g}"
    yield f"mean gradient h{of}", f"{layer.gradient + 0.0:.4g}"
    verdict = _stratified(layer.stratification)
    if layer.stratification > 0 and not of:
        verdict = f"stable: {verdict}"
    elif layer.stratification < 0 and not of:
        verdict += f"; convection starts at {critical_rayleigh(field):g}"
    yield _rayleigh_name(field), f"{layer.rayleigh:.4g} ({verdict})"
    yield f"k_c{of}", f"{layer.rollover_wavenumber:.4g} (gravity outweighs diffusion at lower k)"
    if not of:
        yield _propagation(whole)
    if fastest := stability.buoyant_time(case, layer):
        kind = "relaxation" if layer.stratification > 0 else "growth"
        meaning = "a step must resolve it"
        if case.time.traits.is_implicit:
            meaning = "a step of this scheme may be longer"
        elif case.time.traits.has_inertia:
            period = abs(whole.stratification or layer.stratification) ** -0.5
            meaning = f"with inertia, a step must resolve 1/N = {period:.3g} instead"
        yield (
            f"shortest {kind} time{of}",
            f"{fastest[0]:.3g} (overdamped, at k = {fastest[1]:.4g}; {meaning})",
        )
    elif case.grid.shell_count:
        k = case.grid.shell_count * case.grid.shell_width
        time = 1 / layer.diffusivity / k**2
        yield (
            f"shortest relaxation time{of}",
            f"{time:.3g} (diffusive, at k = {k:.4g}; an implicit step may be longer)",
        )
    yield f"diffusion time{of} across y", f"{layer.height**2 / layer.diffusivity / math.pi**2:.4g}"


def _propagation(layer: Layer) -> Row:
    return "k_p", f"{layer.propagation_wavenumber:.4g} (inertia matters at lower k)"


def _joint_numbers(layer: Layer) -> Iterator[Row]:
    yield (
        "all fields together",
        f"N² = {layer.stratification + 0.0:.4g} ({_stratified(layer.stratification)})",
    )
    yield _propagation(layer)
    if (onset := joint_onset(layer)) is None:
        yield "onset of convection", "none: the mean gradients are stable"
        return
    field, k = reference_field(layer), onset.wavenumber
    motion = f"oscillating with ω = {onset.frequency:.4g}" if onset.frequency else "steady"
    waves = f"at k = {k:.2g}" if k * layer.height > 0.1 else "in the longest waves"
    rayleigh = layer.alone(field).rayleigh * onset.factor
    yield "onset of convection", f"at a {_rayleigh_name(field)} of {rayleigh:.4g}; {motion}, {waves}"


def _flow_numbers(case: Case) -> Iterator[Row]:
    if case.fluid.force:
        speed = driven_speeds(case).max()
        yield "speed that the force drives", _UNKNOWN if math.isnan(speed) else f"about {speed:.3g}"
    if not fields_of(case):
        viscosity = typical(case, "fluid.kinematic_viscosity") or math.nan
        yield "viscous time across y", f"{case.grid.size[1] ** 2 / viscosity / math.pi**2:.4g}"


def _time_step(case: Case, layers: list[Layer]) -> Iterator[Row]:
    flow, step = ThermalFlow.of(case), case.time.step
    diffusivities = {_of(field): stability.largest_diffusivity(field) for field in fields_of(case)}
    viscosity = stability.largest(case, "fluid.kinematic_viscosity")
    courants = {
        **{
            f"diffusive Courant number{of}": stability.diffusive_courant(case, each)
            for of, each in diffusivities.items()
        },
        "viscous Courant number": stability.diffusive_courant(case, viscosity),
        "advective Courant number": max(stability.advective_courants(case)),
        "thermal Courant number": flow.courant() if flow else None,
    }
    for label, number in courants.items():
        yield label, _UNKNOWN if number is None else f"{number:.3g}"
    errors = (
        {"buoyancy": max((buoyancy_error(layer, step) for layer in layers), default=math.nan)}
        if diffusivities
        else {}
    )
    errors["strong noise"] = flow.error(step) if flow else math.nan
    for cause, error in errors.items():
        size = (
            _UNKNOWN if math.isnan(error) else "under 0.01 %" if error < 1e-4 else f"about {percent(error)}"
        )
        yield f"error in S from {cause}", "it blows up" if error == math.inf else size
    if case.time.traits.is_implicit:
        yield from _ringing(case, layers)
    elif diffusivity := max(filter(None, diffusivities.values()), default=0.0):
        applies = "" if case.time.diffuses_explicitly else " (not binding: diffusion is implicit)"
        yield "explicit diffusion limit", f"{explicit_step_limit(case, diffusivity):.3g}{applies}"


def _ringing(case: Case, layers: list[Layer]) -> Iterator[Row]:
    spectra = {_of(field): {field.name: 1.0} for field in fields_of(case)}
    if len(signal_of(case)) > 1:
        spectra[" of the signal"] = signal_of(case)
    for of, contrast in spectra.items() if case.grid.shell_count else ():
        if not layers:
            yield f"S(k, t){of} is resolved in", _UNKNOWN
            continue
        ringings = (Ringing(layer, case.time.step, contrast=contrast) for layer in layers)
        ringing = min(ringings, key=lambda each: each.is_resolved.sum())
        yield f"S(k, t){of} is resolved in", f"{ringing.named(resolved=True)} (to {percent(ALLOWED)} of S(k))"
        if not ringing.is_resolved.all():
            memory = ringing.memory[~ringing.is_resolved].max()
            yield "only S(k) is right in", ringing.named(resolved=False)
            yield (
                "those forget their start",
                f"by about t = {memory:.3g}, in {memory / case.time.step:.0f} steps",
            )


def _resources(solvers: SolverChoice, ranks: int, ranks_on_node: int) -> Iterator[Row]:
    case = solvers.case
    need, (limit, source) = memory_need(solvers, ranks), memory_limit()
    groups = f" in {count} groups" if (count := case.ensemble.groups_on(ranks)) > 1 else ""
    yield "ranks", f"{ranks}{groups}, {ranks_on_node} to a node"
    yield "memory a rank", f"about {in_bytes(need.on_node(1))}"
    yield "memory a node", f"about {in_bytes(need.on_node(ranks_on_node))}; {source} allows {in_bytes(limit)}"
    if case.output.snapshot_every:
        count = case.time.steps // case.output.snapshot_every + 1
        size = 8.0 * (case.grid.dim + len(fields_of(case))) * math.prod(case.grid.cells)
        yield "snapshots", f"{count}, {in_bytes(count * size)} in all"
    if case.output.frame_every:
        count = case.time.steps // case.output.frame_every + 1
        yield "frames", f"{count}, about {in_bytes(4.0 * count * math.prod(case.grid.cells[::2]))} in all"
