"""What to ask about a valid case before running it: will it mean what the user expects?"""

import decimal
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fhdpetsc.case.advice import stability
from fhdpetsc.case.advice.buoyant_waves import buoyancy_error
from fhdpetsc.case.advice.scales import UniformLayer, linear_drift, mean_concentration, mean_layer, typical
from fhdpetsc.case.advice.strong_noise import ThermalFlow, explicit_diffusion_error
from fhdpetsc.case.advice.unresolved import Ringing, velocity_memory
from fhdpetsc.case.model import Case
from fhdpetsc.case.planning.streams import mode_obstacles, streams_of
from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.schema.schemes import scheme_with
from fhdpetsc.case.schema.units import BOLTZMANN
from fhdpetsc.case.wording import listed, percent

# Relative errors in S: a step that exceeds the first gets a warning, and the advised step meets the second.
WARNED_ERROR, ADVISED_ERROR = 0.03, 0.015
# Warn of the missing drift if the spread of ln ν in a cell × the flow's share of diffusion exceeds this.
MAX_MISSING_DRIFT = 0.2
# The overdamped limit's relative error is about 1/Sc.
MIN_OVERDAMPED_SCHMIDT = 10.0


@np.errstate(all="ignore")
def advice(case: Case) -> list[str]:
    """Warnings about a case that runs, but may not give what the user expects."""
    layer, flow = mean_layer(case), ThermalFlow.of(case)
    return [
        *unit_advice(case),
        *(_layer_advice(case, layer) if layer else ()),
        *(_ringing_advice(case, layer) if layer and case.time.traits.is_implicit else ()),
        *(_noise_advice(case, flow) if flow else ()),
        *_streams_advice(case),
        *_diffusion_advice(case),
        *_advection_advice(case),
        *_length_advice(case),
        *_unused_keys(case),
    ]


def unit_advice(case: Case) -> Iterator[str]:
    """The two values of k_B differ by 10⁷, and so do the spectra. No theory can tell which one was meant."""
    fluid = case.fluid
    used = next((name for name, value in BOLTZMANN.items() if abs(fluid.boltzmann / value - 1) < 0.02), None)
    if used is None or not (case.noise.amplitude or case.buoyant_weight):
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
    if clues and abs(fluid.gravity / {"SI": 9.81, "CGS": 981}[other] - 1) < 0.03:
        clues.append("fluid.gravity")
    if len(clues) > bool(case.units):
        remedy = "remove fluid.boltzmann and set" if "boltzmann" in fluid.model_fields_set else "set"
        yield (
            f"{k_b}, but {listed(clues)} look{'s' * (len(clues) == 1)} like {other}, which would make "
            f'S 1e7 times too {"large" if used == "CGS" else "small"}; if so, {remedy} units = "{other}"'
        )


def _shorter_step(error_at: Callable[[float], float], step: float) -> str:
    """Advises the longest step of two digits that keeps this error small."""
    short, long = step * 1e-12, step
    if not error_at(short) <= ADVISED_ERROR:
        return "no practical time.step would do"
    while long > 1.01 * short:
        middle = short * math.sqrt(long / short)
        short, long = (middle, long) if error_at(middle) <= ADVISED_ERROR else (short, middle)
    return step_that_would_do(short)


def step_that_would_do(longest: float) -> str:
    rounded = float(decimal.Context(2, decimal.ROUND_DOWN).create_decimal(longest))
    return f"time.step = {rounded:g} or less would do"


def _noise_advice(case: Case, flow: ThermalFlow) -> Iterator[str]:
    step = case.time.step
    if (error := flow.error(step)) > WARNED_ERROR:
        effect = f"S comes out about {percent(error)} too large" if error < 10 else "S grows without bound"
        yield (
            f"the noise is too strong for time.step = {step:g}: the thermal velocity crosses "
            f"{flow.courant():.2g} cells in a step, and {effect}; {_shorter_step(flow.error, step)}; "
            f'time.scheme = "{scheme_with(implicit=True)}" has no such limit'
        )
    traits = case.time.traits
    # A long step of the uniform scheme gives the overdamped flow, and so lacks the same drift.
    if (traits.is_implicit or not traits.has_inertia) and "fluid.kinematic_viscosity" in case.formulas():
        spread, share = flow.missing_drift()
        scheme = scheme_with(inertia=True, variable_coefficients=True)
        cure = "only a step that resolves the viscous times" if traits.has_inertia else "no time.step"
        if spread * share > MAX_MISSING_DRIFT:
            yield (
                f"the {case.time.scheme} scheme lacks the thermal drift of a viscosity that depends on c, "
                f"and the noise is strong enough for that to count, as it varies ln ν by {spread:.2g} from "
                f'cell to cell; {cure} cures that, so check the results with time.scheme = "{scheme}"'
            )


def _stays_layered(case: Case) -> bool:
    """Whether it is certain that nothing ever varies along x or z."""
    start = case.initial.concentration
    is_layered = isinstance(start, float) or (
        isinstance(start, Formula) and isinstance(start.source, str) and start.variables == {"y"}
    )
    has_more = case.boundary.walls(0) or case.boundary.walls(2) or isinstance(case.initial.velocity, tuple)
    return is_layered and not (case.noise.amplitude or has_more or "fluid.temperature" in case.formulas())


def _layer_advice(case: Case, layer: UniformLayer) -> Iterator[str]:
    step, longest = case.time.step, case.grid.shell_width
    has_waves, has_inertia = not _stays_layered(case), case.time.traits.has_inertia
    varies = bool(case.variable_coefficients)
    if has_waves and (error := buoyancy_error(case, layer, step)) > WARNED_ERROR:
        effect = f"their S or their rates are off by up to {percent(error)}" if error < 10 else "they blow up"
        # Any scheme must resolve a wave that grows.
        scheme = scheme_with(implicit=True) if layer.stratification > 0 else None
        yield (
            f"time.step = {step:g} is too long for the waves that gravity drives, and {effect}; "
            f"{_shorter_step(partial(buoyancy_error, case, layer), step)}"
            + (f', and so would time.scheme = "{scheme}"' if scheme else "")
        )
    if not has_inertia and case.grid.lateral_axes:
        k_p = layer.propagation_wavenumber
        scheme = scheme_with(inertia=True, variable_coefficients=varies)
        # Walls damp every wave at least as fast as one of π/H.
        if has_waves and k_p > max(longest, math.pi / layer.height if case.boundary.walls(1) else 0.0):
            yield (
                f"waves with k < k_p = {k_p:.3g} need inertia, which an overdamped run leaves out, and the "
                f'longest here has k = {longest:.3g}; for their dynamics use time.scheme = "{scheme}"'
            )
        elif layer.schmidt < MIN_OVERDAMPED_SCHMIDT:
            yield (
                f"the Schmidt number is only {layer.schmidt:.3g}, and the overdamped scheme assumes a "
                f'large one; for this fluid as it is, use time.scheme = "{scheme}"'
            )
    rayleigh, onset = (
        stability.inversion_rayleigh(case, layer),
        stability.critical_rayleigh(case.boundary.walls(1)),
    )
    if rayleigh > onset and case.grid.lateral_axes:
        yield (
            f"the layer is convectively unstable: heavy fluid lies on top, with a Rayleigh number of "
            f"{rayleigh:.4g} against {onset:.4g} at the onset in a wide layer, so expect fluctuations to grow"
        )
    mean = mean_concentration(case)
    is_constant_flux = case.soret and case.soret.model == "constant" and case.soret_strength
    if is_constant_flux and mean is not None and not case.boundary.fixes_concentration(1):
        spread = abs(layer.gradient) * layer.height / 2
        if spread > min(mean, 1 - mean):
            yield (
                f'with soret.model = "constant" the steady profile runs from {mean - spread:.3g} to '
                f'{mean + spread:.3g}, which no mass fraction does; use "nonlinear"'
            )


def _ringing_advice(case: Case, layer: UniformLayer) -> Iterator[str]:
    step, analysis = case.time.step, case.analysis
    if not (case.noise.amplitude and case.grid.shell_count):
        return
    modes = np.array(analysis.modes, float)

    def error_at(step: float) -> float:
        return float(Ringing(case, layer, step, modes).error.max(initial=0.0))

    if (error := error_at(step)) > WARNED_ERROR:
        unresolved = [str(int(mode)) for mode in modes[~Ringing(case, layer, step, modes).is_resolved]]
        yield (
            f"time.step = {step:g} does not resolve analysis.modes {listed(unresolved)}: their S(k) is "
            f"right, but S(k, t) is off by up to {percent(error)} of it; {_shorter_step(error_at, step)}"
        )
    ringing, skipped = Ringing(case, layer, step), analysis.skip * step
    memory = ringing.memory[~ringing.is_resolved].max(initial=0.0)
    if analysis.skip and memory > skipped:
        yield (
            f"the shells that time.step = {step:g} does not resolve remember their start until t = "
            f"{memory:.3g}, but the averages begin at t = {skipped:g}; raise analysis.skip"
        )
    is_cold = analysis.structure_factors and case.initial.velocity != "equilibrium"
    if is_cold and (memory := velocity_memory(case, layer)) > max(skipped, 10 * step):
        yield (
            f"at time.step = {step:g} the velocity's structure factors stay too low until t = {memory:.3g}; "
            'set initial.velocity = "equilibrium"'
        )


def _streams_advice(case: Case) -> Iterator[str]:
    if case.noise.amplitude and streams_of(case) != case.noise.streams:
        yield (
            f'noise.streams = "mode" cannot apply with {listed(mode_obstacles(case))}, so the run uses '
            '"cell", which has the same statistics'
        )


def _diffusion_advice(case: Case) -> Iterator[str]:
    error_at, step = partial(explicit_diffusion_error, case), case.time.step
    if (error := error_at(step)) > WARNED_ERROR:
        yield (
            f"at time.step = {step:g}, explicit diffusion makes S about {percent(error)} too small; "
            f'{_shorter_step(error_at, step)}, and so would time.diffusion = "implicit"'
        )
    is_held = all(wall.fixed_value is not None for wall in case.boundary.walls(1) or ())
    if (peclet := abs(linear_drift(case) or 0.0) * case.grid.spacing[1]) > 2 and not is_held:
        yield (
            f"the drift packs the solute into a layer {1 / peclet:.2g} cells thick, so the profile will "
            f"swing from cell to cell and below zero; use over {peclet / 2:.2g} times the cells in y"
        )


def _advection_advice(case: Case) -> Iterator[str]:
    if (courant := stability.advective_courant(case)) > 1:
        risk = "advection is explicit and may blow up above 1"
        if case.time.traits.is_implicit:
            risk = "above 1 short waves are carried too slowly, and the sweeps may not converge"
        yield (
            f"the advective Courant number of the walls or the starting flow is {courant:.3g}; {risk}, "
            "so shorten time.step"
        )


def _length_advice(case: Case) -> Iterator[str]:
    analysis, steps = case.analysis, case.time.steps
    if analysis.modes and analysis.max_lag is None:
        yield f"analysis.modes has no analysis.max_lag, so S(k, t) goes up to a lag of {case.longest_lag:g}"
    samples = (steps - analysis.skip) // analysis.sample_every
    if samples < 1:
        yield (
            f"the run is too short for steady averages, which will be NaN: time.steps = {steps}, and the "
            f"first sample is at analysis.skip + sample_every = {analysis.skip + analysis.sample_every}"
            + ("; S(k, t) up to analysis.max_lag will be NaN too" if analysis.modes else "")
        )
    elif analysis.modes:
        interval = analysis.sample_every * case.time.step
        lags = case.longest_lag / interval * (1 + 1e-9)
        if lags >= samples:
            yield (
                f"the run is too short for analysis.max_lag = {case.longest_lag:g}: its samples after "
                f"analysis.skip span {(samples - 1) * interval:g}, and S(k, t) will be NaN at longer lags"
            )
        elif lags < 1:
            yield (
                f"analysis.max_lag = {analysis.max_lag:g} is less than the {interval:g} between samples, "
                "so S(k, t) will hold only lag 0"
            )


def _unused_keys(case: Case) -> Iterator[str]:
    is_overdamped = not case.time.traits.has_inertia
    if case.grid.dim == 3 and case.grid.depth is not None:
        yield "grid.depth is unused in 3D, where grid.size gives the thickness along z"
    for key, formula in case.formulas().items():
        # A callable may name arguments that it does not use.
        if case.grid.dim == 2 and "z" in formula.variables and not formula.text.startswith("<"):
            yield f"{key} uses z, which in 2D is taken at half of grid.depth"
    if is_overdamped and case.fluid.advection:
        yield "fluid.advection is unused: the overdamped limit has no v·∇v"
    if is_overdamped and case.initial.velocity != "rest":
        yield "initial.velocity is unused: in the overdamped limit the velocity has no memory"
    for key, rule in (("corrector", "midpoint"), ("diffusion", "implicit")):
        if case.time.traits.is_implicit and getattr(case.time, key) != rule:
            yield f"time.{key} is unused: the {case.time.scheme} scheme is the implicit midpoint rule"
    if case.analysis.max_lag is not None and not case.analysis.modes:
        yield "analysis.max_lag is unused without analysis.modes"
    if case.solute.molecular_mass is not None and not case.buoyant_weight:
        yield "solute.molecular_mass is unused: barodiffusion needs fluid.gravity and solute.expansion"


def group_advice(case: Case, ranks: int) -> list[str]:
    asked, groups = case.ensemble.groups, case.ensemble.groups_on(ranks)
    if groups == asked:
        return []
    limit = "ensemble.realizations" if groups == case.ensemble.realizations else "the rank count"
    return [f"ensemble.groups = {asked} is more than {limit}, so the run uses {groups}"]
