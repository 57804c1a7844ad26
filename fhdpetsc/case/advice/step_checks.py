"""The warnings about `time.step`, each with a step that would do where an estimate gives one."""

import decimal
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fhdpetsc.case.advice import stability
from fhdpetsc.case.advice.buoyant_waves import buoyancy_error
from fhdpetsc.case.advice.forcing import Course, timed_formulas
from fhdpetsc.case.advice.onset import joint_onset
from fhdpetsc.case.advice.scales import Layer, diffusivities, linear_drift
from fhdpetsc.case.advice.strong_noise import ThermalFlow, explicit_diffusion_error
from fhdpetsc.case.advice.unresolved import Ringing, starting_swing, velocity_memory
from fhdpetsc.case.schema.fields import fields_of, signal_of, solutes_of
from fhdpetsc.case.schema.formula import depends_on
from fhdpetsc.case.schema.mixture import coupled_with
from fhdpetsc.case.schema.schemes import scheme_with
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.schema.values import symbol
from fhdpetsc.case.wording import listed, percent

# Relative errors in S: a step that exceeds the first gets a warning, and the advised step meets the second.
WARNED_ERROR, ADVISED_ERROR = 0.03, 0.015
# Warn of the missing drift if the spread of ln ν in a cell × the flow's share of diffusion exceeds this.
MAX_MISSING_DRIFT = 0.2
# An explicit drift u makes short waves grow once u²Δt/χ passes this.
MAX_EXPLICIT_DRIFT = 2.0
# Ringing that is over within this many steps gets no warning.
_FIRST_STEPS = 10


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


def _of(case: CaseTables, name: str) -> str:
    """Says which field is meant, where there is a choice."""
    return f" of {name}" if len(fields_of(case)) != 1 else ""


def buoyancy_advice(layers: list[Layer]) -> Iterator[str]:
    def error_at(step: float) -> float:
        return max(buoyancy_error(layer, step) for layer in layers)

    case, step = layers[0].case, layers[0].case.time.step
    if (error := error_at(step)) > WARNED_ERROR:
        worst = max(layers, key=lambda layer: buoyancy_error(layer, step))
        effect = f"their S or their rates are off by up to {percent(error)}" if error < 10 else "they blow up"
        # Any scheme must resolve a wave that grows.
        may_grow = worst.stratification <= 0 or (len(fields_of(case)) > 1 and joint_onset(worst, most=1.0))
        yield (
            f"time.step = {step:g} is too long for the waves that gravity drives{worst.when}, and {effect}; "
            + _shorter_step(error_at, step)
            + ("" if may_grow else f', and so would time.scheme = "{scheme_with(implicit=True)}"')
        )


def noise_advice(case: CaseTables, flow: ThermalFlow) -> Iterator[str]:
    step = case.time.step
    if (error := flow.error(step)) > WARNED_ERROR:
        errors = flow.errors(step)
        spectrum = "S" + _of(case, max(errors, key=errors.__getitem__))
        effect = f"comes out about {percent(error)} too large" if error < 10 else "grows without bound"
        yield (
            f"the noise is too strong for time.step = {step:g}: the thermal velocity crosses "
            f"{flow.courant():.2g} cells in a step, and {spectrum} {effect}; "
            f"{_shorter_step(flow.error, step)}; "
            f'time.scheme = "{scheme_with(implicit=True)}" has no such limit'
        )
    traits = case.time.traits
    causes = [
        each.symbol for each in fields_of(case) if depends_on(case.fluid.kinematic_viscosity, each.symbol)
    ]
    # A long step of the uniform scheme gives the overdamped flow, and so lacks the same drift.
    if (traits.is_implicit or not traits.has_inertia) and causes:
        spread, share = flow.missing_drift()
        scheme = scheme_with(inertia=True, variable_coefficients=True)
        cure = "only a step that resolves the viscous times" if traits.has_inertia else "no time.step"
        if spread * share > MAX_MISSING_DRIFT:
            yield (
                f"the {case.time.scheme} scheme lacks the thermal drift of a viscosity that depends on "
                f"{listed(causes)}, and the noise is strong enough for that to count, as it varies ln ν by "
                f"{spread:.2g} from cell to cell; {cure} cures that, so check the results with "
                f'time.scheme = "{scheme}"'
            )


def ringing_advice(layers: list[Layer]) -> Iterator[str]:
    case = layers[0].case
    step, analysis, skipped = case.time.step, case.analysis, case.analysis.skip * case.time.step
    if not (case.time.traits.is_implicit and case.noise.amplitude and case.grid.shell_count):
        return
    modes, signal = np.array(analysis.modes, float), list(signal_of(case))
    of = _of(case, symbol(signal[0]) if len(signal) == 1 else "the signal")

    def errors_at(step: float) -> np.ndarray:
        return np.max([Ringing(layer, step, modes).error for layer in layers], axis=0)

    if modes.size and (errors := errors_at(step)).max() > WARNED_ERROR:
        unresolved = [str(int(mode)) for mode in modes[errors > WARNED_ERROR]]
        yield (
            f"time.step = {step:g} does not resolve analysis.modes {listed(unresolved)}: their S(k){of} is "
            f"right, but S(k, t) is off by up to {percent(errors.max())} of it; "
            + _shorter_step(lambda step: errors_at(step).max(), step)
        )
    if signal and analysis.skip:
        ringings = [Ringing(layer, step) for layer in layers]
        if (memory := max(each.memory[~each.is_resolved].max(initial=0.0) for each in ringings)) > skipped:
            yield (
                f"the shells{of} that time.step = {step:g} does not resolve remember their start until t = "
                f"{memory:.3g}, but the averages begin at t = {skipped:g}; raise analysis.skip"
            )
    is_cold = analysis.structure_factors and case.initial.velocity != "equilibrium"
    if is_cold and (memory := velocity_memory(layers[0])) > max(skipped, _FIRST_STEPS * step):
        yield (
            f"at time.step = {step:g} the velocity's structure factors stay too low until t = {memory:.3g}; "
            'set initial.velocity = "equilibrium"'
        )


def diffusion_advice(case: CaseTables) -> Iterator[str]:
    step, fields = case.time.step, fields_of(case)
    worst = max(fields, key=lambda field: explicit_diffusion_error(field, step), default=None)
    if worst and (error := explicit_diffusion_error(worst, step)) > WARNED_ERROR:
        remedy = _shorter_step(partial(explicit_diffusion_error, worst), step)
        yield (
            f"at time.step = {step:g}, explicit diffusion makes S{_of(case, worst.symbol)} about "
            f'{percent(error)} too small; {remedy}, and so would time.diffusion = "implicit"'
        )
    # A step that suits a solute is long for heat, which is why only heat beside a solute gets this warning.
    if case.heat and case.solute:
        swing_at = partial(starting_swing, fields[-1], t=(t := max(case.analysis.skip, _FIRST_STEPS) * step))
        if (swing := swing_at(step)) > WARNED_ERROR:
            yield (
                f"the temperature starts with a jump, and heat is too fast for time.step = {step:g}: at "
                f"t = {t:g} it still swings from step to step by {percent(swing)} of its range; start it "
                f"from a smooth profile that meets the walls, or {_shorter_step(swing_at, step)}"
            )


def drift_advice(layers: list[Layer]) -> Iterator[str]:
    """Only the uniform scheme takes the drift of coupled solutes implicitly."""
    case, step = layers[0].case, layers[0].case.time.step
    rates = {
        solute.symbol: diffusivities(solute)[1]
        * max(np.square(linear_drift(solute, each.time)) for each in layers)
        for solute in solutes_of(case)
        if len(coupled_with(solute)) > 1 and not case.time.traits.is_implicit
    }
    if names := [name for name, rate in rates.items() if rate * step > MAX_EXPLICIT_DRIFT]:
        yield (
            f"the drift of solutes that solute.diffusivity couples is explicit, and at time.step = {step:g} "
            f"that of {listed(names)} may blow up; "
            + step_that_would_do(MAX_EXPLICIT_DRIFT / max(rates[name] for name in names))
        )


def advection_advice(case: CaseTables) -> Iterator[str]:
    given, driven = stability.advective_courants(case)
    is_advected = fields_of(case) or (case.fluid.advection and case.time.traits.has_inertia)
    if is_advected and (courant := max(given, driven)) > 1:
        flow = "the flow that fluid.force drives" if driven > given else "the walls or the starting flow"
        risk = "advection is explicit and may blow up above 1"
        if case.time.traits.is_implicit:
            risk = "above 1 short waves are carried too slowly, and the sweeps may not converge"
        yield f"the advective Courant number of {flow} is {courant:.3g}; {risk}, so shorten time.step"


def forcing_advice(case: CaseTables) -> Iterator[str]:
    step = case.time.step
    for key, formula in timed_formulas(case).items():
        course = Course(case, formula)
        if failure := course.failure(key):
            t, value = failure
            fault = (
                f"is {value:.3g}, which is out of range,"
                if math.isfinite(value)
                else "is not a finite number"
            )
            yield f"{key} {fault} at t = {t:.6g}, so the run may end there with an error"
        elif key != "fluid.temperature" and (share := course.missed_share(step)) > WARNED_ERROR:
            yield (
                f"time.step = {step:g} does not resolve {key}, which goes out and back by {percent(share)} "
                f"of its range within a step; {_shorter_step(course.missed_share, step)}"
            )
