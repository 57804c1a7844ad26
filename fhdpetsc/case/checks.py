"""What to ask about a valid case before running it: will it mean what the user expects, and will it fit?"""

import math
from collections.abc import Iterator

import numpy as np

from fhdpetsc.case import stability
from fhdpetsc.case.memory import OVERRIDE, in_bytes, memory_limit, memory_need
from fhdpetsc.case.model import Case
from fhdpetsc.case.scales import Layer, mean_concentration, mean_layer
from fhdpetsc.errors import InputError

# At Δt = τ/2 the predictor-corrector's decay rate is 6 % off; at 2τ it is unstable.
MAX_STEP_PER_RELAXATION_TIME = 0.5
# The overdamped limit's relative error is about 1/Sc.
MIN_OVERDAMPED_SCHMIDT = 10.0


@np.errstate(all="ignore")
def advice(case: Case) -> list[str]:
    """Warnings about a case that runs, but may not give what the user expects."""
    layer = mean_layer(case)
    physics = _layer_advice(case, layer) if layer else ()
    return [*physics, *_advection_advice(case), *_length_advice(case), *_unused_keys(case)]


def _layer_advice(case: Case, layer: Layer) -> Iterator[str]:
    step, longest = case.time.step, stability.longest_wavenumber(case)
    fastest = stability.buoyant_time(case, layer)
    if fastest and step > MAX_STEP_PER_RELAXATION_TIME * fastest[0]:
        kind = "relaxation" if layer.stratification > 0 else "growth"
        yield (
            f"time.step = {step:g} is too long for the shortest {kind} time, {fastest[0]:.3g} at "
            f"k = {fastest[1]:.3g}: long waves may be wrong or blow up; use about {fastest[0] / 5:.2g}"
        )
    if case.time.scheme == "overdamped" and longest is not None:
        k_p = layer.propagation_wavenumber
        scheme = "inertial-unsplit" if case.variable_coefficients else "inertial"
        # Walls damp every wave at least as fast as one of π/H.
        if k_p > max(longest, math.pi / layer.height if case.boundary.walls(1) else 0.0):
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
    if rayleigh > onset and longest is not None:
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


def _advection_advice(case: Case) -> Iterator[str]:
    if (courant := stability.advective_courant(case)) > 1:
        yield (
            f"the advective Courant number of the walls or the starting flow is {courant:.3g}; advection is "
            "explicit and may blow up above 1, so shorten time.step"
        )
    if (thermal := stability.thermal_courant(case) or 0.0) > 1:
        yield (
            f"the thermal velocity crosses about {thermal:.3g} cells in a step, and the run may blow up; "
            "shorten time.step, and check the units of fluid.boltzmann and grid.depth"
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
    is_overdamped = case.time.scheme == "overdamped"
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


def check_resources(case: Case, ranks: int, ranks_on_node: int, index_bits: int = 32) -> None:
    """Raise InputError unless the case fits `ranks` in all, this node's memory, and PETSc's integers."""
    need = memory_need(case, ranks)
    total, (limit, source) = need.on_node(ranks_on_node), memory_limit()
    if total > limit:
        remedy = "use fewer grid.cells or more nodes"
        if need.analysis > ranks_on_node * need.fields:
            remedy = (
                f"the analysis takes {in_bytes(need.analysis)}, so raise analysis.record_every or "
                "analysis.sample_every, or lower analysis.max_lag"
            )
        raise InputError(
            f"not enough memory: the case needs about {in_bytes(total)} on this node, and {source} allows "
            f"{in_bytes(limit)}; {remedy} ({OVERRIDE} overrides the limit)"
        )
    if ranks % (groups := case.ensemble.groups_on(ranks)):
        memory_need(case, ranks + groups)  # Some groups get one more rank, which must fit too.
    unknowns_per_cell = case.grid.dim + 1 if case.solver_path == "fieldsplit" else 1
    # DMStag numbers one more layer along each walled axis.
    unknowns = unknowns_per_cell * math.prod(count + 1 for count in case.grid.cells)
    if unknowns >= 2 ** (index_bits - 1):
        raise InputError(
            f"grid.cells gives {unknowns:.3g} unknowns, too many for PETSc's {index_bits}-bit indices; "
            "use fewer cells, or a PETSc configured --with-64-bit-indices"
        )
