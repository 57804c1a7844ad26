"""What to ask about a valid case before running it: will it mean what the user expects?"""

from collections.abc import Iterator

import numpy as np

from fhdpetsc.case.advice import physics_checks, step_checks
from fhdpetsc.case.advice.driven_flow import driven_speeds
from fhdpetsc.case.advice.scales import telling_layers
from fhdpetsc.case.advice.strong_noise import ThermalFlow, fluctuates
from fhdpetsc.case.model import Case
from fhdpetsc.case.planning.streams import mode_obstacles, streams_of
from fhdpetsc.case.schema.fields import fields_of, has_barodiffusion
from fhdpetsc.case.wording import listed


@np.errstate(all="ignore")
def advice(case: Case) -> list[str]:
    """Warnings about a case that runs, but may not give what the user expects."""
    layers, flow = telling_layers(case), ThermalFlow.of(case)
    texts = [*physics_checks.unit_advice(case), *physics_checks.temperature_advice(case)]
    if layers:
        texts += [
            *(() if physics_checks.stays_layered(case) else step_checks.buoyancy_advice(layers)),
            *physics_checks.inertia_advice(layers),
            *physics_checks.convection_advice(layers),
            *physics_checks.profile_advice(layers),
            *step_checks.ringing_advice(layers),
            *step_checks.drift_advice(layers),
        ]
    return [
        *texts,
        *(step_checks.noise_advice(case, flow) if flow else ()),
        *_streams_advice(case),
        *step_checks.diffusion_advice(case),
        *physics_checks.packing_advice(case, [layer.time for layer in layers] or [0.0]),
        *step_checks.advection_advice(case),
        *step_checks.forcing_advice(case),
        *_length_advice(case),
        *window_advice(case),
        *_unused_keys(case),
    ]


def _streams_advice(case: Case) -> Iterator[str]:
    if case.noise.amplitude and streams_of(case) != case.noise.streams:
        yield (
            f'noise.streams = "mode" cannot apply with {listed(mode_obstacles(case))}, so the run uses '
            '"cell", which has the same statistics'
        )


def _length_advice(case: Case) -> Iterator[str]:
    analysis, steps = case.analysis, case.time.steps
    if analysis.modes and analysis.max_lag is None:
        yield f"analysis.modes has no analysis.max_lag, so S(k, t) goes up to a lag of {case.longest_lag:g}"
    samples = case.averagings[0].count(steps)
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


def window_advice(case: Case) -> Iterator[str]:
    """A window past the end is allowed, as the run may be extended."""
    steps, windows = case.time.steps, case.averagings[1:]
    empty = [each.window for each in windows if not each.count(steps)]
    partial = [each.window for each in windows if 0 < each.count(steps) < each.most]
    for numbers, state in ((empty, "will be NaN"), (partial, "will be averaged only up to then")):
        if numbers:
            yield (
                f"the run ends at t = {steps * case.time.step:g}, so window{'s' * (len(numbers) > 1)} "
                f"{listed(list(map(str, numbers)))} of analysis.windows {state}; windows are in time units"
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
    if case.solute and case.solute.molecular_mass is not None and not has_barodiffusion(case):
        yield "solute.molecular_mass is unused: barodiffusion needs fluid.gravity and solute.expansion"
    if case.soret and case.heat and not fluctuates(fields_of(case)[-1]):
        yield "[soret] is unused: the temperature stays uniform; give the walls their temperatures"
    is_uniform = all(isinstance(part, float) for part in case.fluid.force or ())
    if any(case.fluid.force or ()) and is_uniform and not driven_speeds(case).any():
        yield "fluid.force drives no flow: it pushes against walls, so the pressure balances it"
    if not fields_of(case):
        given = {
            "fluid.gravity": case.fluid.gravity,
            "fluid.filter_width": case.fluid.filter_width,
            "initial.steady": case.initial.steady,
            "time.diffusion": case.time.diffuses_explicitly,
        }
        yield from (f"{key} is unused: it needs a solute or heat" for key in given if given[key])


def group_advice(case: Case, ranks: int) -> list[str]:
    asked, groups = case.ensemble.groups, case.ensemble.groups_on(ranks)
    if groups == asked:
        return []
    limit = "ensemble.realizations" if groups == case.ensemble.realizations else "the rank count"
    return [f"ensemble.groups = {asked} is more than {limit}, so the run uses {groups}"]
