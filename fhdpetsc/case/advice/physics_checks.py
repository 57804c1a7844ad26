"""The warnings that no shorter step cures: about units, the choice of equations, and what they will do."""

import math
from collections.abc import Iterator

from fhdpetsc.case.advice.forcing import Course
from fhdpetsc.case.advice.onset import critical_rayleigh, joint_onset, reference_field, starting_inversion
from fhdpetsc.case.advice.scales import Layer, diffusivities, linear_drift, mean_value, typical
from fhdpetsc.case.schema.fields import Field, fields_of, has_barodiffusion, imposed_gradient, solutes_of
from fhdpetsc.case.schema.formula import Formula, depends_on
from fhdpetsc.case.schema.schemes import scheme_with
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.schema.units import BOLTZMANN
from fhdpetsc.case.wording import listed

# The overdamped limit's relative error is about 1/Sc.
MIN_OVERDAMPED_SCHMIDT = 10.0
# Warn if the temperature of the noise differs from the transported one by more than this share.
MAX_TEMPERATURE_GAP = 0.1


def unit_advice(case: CaseTables) -> Iterator[str]:
    """The two values of k_B differ by 10⁷, and so do the spectra. No theory can tell which one was meant."""
    fluid = case.fluid
    used = next((name for name, value in BOLTZMANN.items() if abs(fluid.boltzmann / value - 1) < 0.02), None)
    if used is None or not (case.noise.amplitude or has_barodiffusion(case)):
        return
    other, k_b = "SI" if used == "CGS" else "CGS", f"k_B = {fluid.boltzmann:.7g} is the {used} value"
    if case.units == other:
        yield f'{k_b}, but units is "{other}"; remove fluid.boltzmann, or change units'
        return
    viscosity = typical(case, "fluid.kinematic_viscosity") or math.nan
    # Look for values that no ordinary fluid has in the units of k_B, but many have in the other system.
    if used == "CGS":
        foreign = {"density": fluid.density > 50, "kinematic_viscosity": viscosity < 5e-5}
    else:
        foreign = dict.fromkeys(
            ("density", "kinematic_viscosity"), 0.5 < fluid.density < 25 and viscosity > 1e-3
        )
    clues = [f"fluid.{key}" for key, is_foreign in foreign.items() if is_foreign]
    # Gravity is no clue on its own, because a user may well want a hundredth of the Earth's.
    if clues and abs(Course(case, fluid.gravity).peak / {"SI": 9.81, "CGS": 981}[other] - 1) < 0.03:
        clues.append("fluid.gravity")
    if len(clues) > bool(case.units):
        remedy = "remove fluid.boltzmann and set" if "boltzmann" in fluid.model_fields_set else "set"
        yield (
            f"{k_b}, but {listed(clues)} look{'s' * (len(clues) == 1)} like {other}, which would make "
            f'S 1e7 times too {"large" if used == "CGS" else "small"}; if so, {remedy} units = "{other}"'
        )


def temperature_advice(case: CaseTables) -> Iterator[str]:
    if not case.heat or case.fluid.follows_heat or not (case.noise.amplitude or has_barodiffusion(case)):
        return
    given, carried = typical(case, "fluid.temperature"), mean_value(fields_of(case)[-1])
    if given and abs(carried / given - 1) > MAX_TEMPERATURE_GAP:
        yield (
            f"the temperature field is about {carried:.4g}, but the noise and barodiffusion take "
            f"fluid.temperature, which is {given:.4g}; unless the field is counted from another zero, make "
            'them agree, or set fluid.temperature = "temperature"'
        )


def stays_layered(case: CaseTables) -> bool:
    """Whether it is certain that nothing ever varies along x or z."""
    is_layered = all(
        isinstance(start, float)
        or (isinstance(start, Formula) and isinstance(start.source, str) and start.variables == {"y"})
        for start in (field.initial for field in fields_of(case))
    )
    has_more = case.boundary.walls(0) or case.boundary.walls(2) or isinstance(case.initial.velocity, tuple)
    is_stirred = any(depends_on(part, axis) for part in case.fluid.force or () for axis in "xz")
    is_warmed = "fluid.temperature" in case.formulas()
    return is_layered and not (case.noise.amplitude or has_more or is_stirred or is_warmed)


def ratio_name(field: Field) -> str:
    """What ν over its diffusivity is called."""
    return "Prandtl number" if field.is_heat else "Schmidt number"


def inertia_advice(layers: list[Layer]) -> Iterator[str]:
    layer = max(layers, key=lambda each: abs(each.stratification))
    case, fields, longest = layer.case, fields_of(layer.case), layer.case.grid.shell_width
    if case.time.traits.has_inertia or not (case.grid.lateral_axes and fields):
        return
    k_p, fastest = layer.propagation_wavenumber, max(fields, key=lambda field: diffusivities(field)[1])
    scheme = scheme_with(inertia=True, variable_coefficients=bool(case.variable_coefficients))
    # Walls damp every wave at least as fast as one of π/H.
    if not stays_layered(case) and k_p > max(
        longest, math.pi / layer.height if case.boundary.walls(1) else 0.0
    ):
        yield (
            f"waves with k < k_p = {k_p:.3g}{layer.when} need inertia, which an overdamped run leaves out, "
            f'and the longest here has k = {longest:.3g}; for their dynamics use time.scheme = "{scheme}"'
        )
    elif (ratio := layers[0].viscosity / diffusivities(fastest)[1]) < MIN_OVERDAMPED_SCHMIDT:
        yield (
            f"the {ratio_name(fastest)} is only {ratio:.3g}, and the overdamped scheme assumes a "
            f'large one; for this fluid as it is, use time.scheme = "{scheme}"'
        )


def convection_advice(layers: list[Layer]) -> Iterator[str]:
    case, fields = layers[0].case, fields_of(layers[0].case)
    if not (case.grid.lateral_axes and fields):
        return
    # For each: how far it is past the onset, its layer, the cause, and the Rayleigh number that is quoted.
    found = []
    if start := starting_inversion(layers[0]):
        cause = _top_heavy(start[0]) if len(fields) == 1 else f"at the start {_top_heavy(start[0])}"
        found.append((start[1] / critical_rayleigh(start[0]), layers[0], cause, start[1]))
    for layer in layers:
        field = reference_field(layer)
        rayleigh = layer.alone(field).rayleigh
        if len(fields) == 1 and layer.stratification < 0:
            found.append((rayleigh / critical_rayleigh(field), layer, _top_heavy(field), rayleigh))
        elif len(fields) > 1 and (onset := joint_onset(layer, most=1.0)):
            motion = "growing oscillations" if onset.frequency else "a steady overturning"
            cause = f"its fields together drive {motion}"
            cause += " although heavy fluid lies below" * (layer.stratification > 0)
            found.append((1 / onset.factor, layer, f"{cause}, with {_rayleigh_of(field)}", rayleigh))
    if found and (worst := max(found, key=lambda each: each[0]))[0] > 1:
        excess, layer, cause, rayleigh = worst
        yield (
            f"the layer is convectively unstable{layer.when}: {cause} of {rayleigh:.4g} against "
            f"{rayleigh / excess:.4g} at the onset in a wide layer, so expect fluctuations to grow"
        )


def _top_heavy(field: Field) -> str:
    return f"heavy fluid lies on top, with {_rayleigh_of(field)}"


def _rayleigh_of(field: Field) -> str:
    if len(fields_of(field.case)) == 1:
        return "a Rayleigh number"
    return "a thermal Rayleigh number" if field.is_heat else f"a Rayleigh number for {field.symbol}"


def profile_advice(layers: list[Layer]) -> Iterator[str]:
    """About a Soret flux that does not fade as c nears 0 or 1."""
    case = layers[0].case
    for solute in solutes_of(case) if case.soret and case.soret.model in ("constant", "modified") else ():
        layer = max(layers, key=lambda each: abs(each.gradients[solute.number]))
        mean, spread = mean_value(solute, layer.time), abs(layer.gradients[solute.number]) * layer.height / 2
        # With f = 1 the solute may well be counted from its mean.
        is_fraction = case.soret and (case.soret.model == "constant" or 0 < mean < 1)
        is_driven = solute.soret_coefficient * imposed_gradient(case, layer.time) and not solute.fixed_values(
            1
        )
        if case.soret and is_fraction and is_driven and spread > min(mean, 1 - mean):
            of = f" of {solute.symbol}" * (len(fields_of(case)) > 1)
            yield (
                f'with soret.model = "{case.soret.model}" the steady profile{of}{layer.when} runs from '
                f'{mean - spread:.3g} to {mean + spread:.3g}, which no mass fraction does; use "nonlinear"'
            )


def packing_advice(case: CaseTables, times: list[float]) -> Iterator[str]:
    for solute in solutes_of(case):
        peclet = max(abs(linear_drift(solute, t)) for t in times) * case.grid.spacing[1]
        if peclet > 2 and len(solute.fixed_values(1)) < 2:
            name = solute.symbol if len(solutes_of(case)) > 1 else "the solute"
            yield (
                f"the drift packs {name} into a layer {1 / peclet:.2g} cells thick, so the profile will "
                f"swing from cell to cell and below zero; use over {peclet / 2:.2g} times the cells in y"
            )
