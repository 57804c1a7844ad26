"""What a run of a case should give, with no sampling error."""

from time import perf_counter

import numpy as np

from fhdpetsc.analysis.shells import Shells, heights, lag_times, record_steps
from fhdpetsc.case import Case
from fhdpetsc.case.advice.physics_checks import unit_advice
from fhdpetsc.case.loading import CaseLike, as_case
from fhdpetsc.errors import warn
from fhdpetsc.io.origin import read_origin
from fhdpetsc.io.results import Results
from fhdpetsc.progress import task
from fhdpetsc.theory.coverage import check_scheme, check_size, starting_flow, starting_profile
from fhdpetsc.theory.discrete.evolution import Evolution, Series
from fhdpetsc.theory.discrete.flow import adjoint
from fhdpetsc.theory.discrete.growth import describe_growth, growth_rates, is_top_heavy
from fhdpetsc.theory.discrete.long_step import growth_advice
from fhdpetsc.theory.discrete.mean import MeanHistory
from fhdpetsc.theory.discrete.shear import distinct_waves
from fhdpetsc.theory.discrete.solute import DiscreteLayer
from fhdpetsc.theory.discrete.wavenumbers import TOLERANCE, from_log_history, log_history, tabulate
from fhdpetsc.theory.guides import keeps_a_gradient
from fhdpetsc.theory.material import Material
from fhdpetsc.theory.numerics import matrix_work

NO_STEADY_STATE = "no steady state exists, so the steady values are NaN"
_MANY_OPERATIONS = 1e13


def mean_history(case: Case, last: int) -> MeanHistory:
    start = starting_profile(case)
    check_scheme(case)
    check_size(case)
    with matrix_work(start.size):
        mean = MeanHistory(DiscreteLayer(Material(case, start.mean())), start, last, starting_flow(case))
    # Estimate the cost: about 40 wavenumbers, each with a few matrix products a step and for the limit.
    size = start.size * (1.4 if mean.layer.material.inertial else 1)
    count, advice = min(case.grid.shell_count, 40), ""
    if mean.flow:
        shells = Shells(case)
        waves, _ = distinct_waves(case, shells, np.arange(shells.mode_shell.size), mean.flow.axes)
        # A complex product costs four real ones, and the + 10 is for the overhead of small matrices.
        count, size = 4 * len(waves), size * (1.3 if case.fluid.advection else 1) + 10
        advice = f", and as the count of lateral modes, since a mean flow makes {len(waves)} of them differ"
    operations = count * (mean.effort + 10) * 50 * size**3
    if operations > _MANY_OPERATIONS:
        warn(
            f"the theory of this case takes about {operations:.0e} operations, or {operations / 3e12:.0f} "
            f"minutes of one core; that falls as the cube of the cells in y{advice}",
            stacklevel=4,
        )
    return mean


def as_results(case: Case, datasets: dict[str, np.ndarray], notes: list[str], limit: str) -> Results:
    """Add errors of zero, mark the results as theory, and warn of each note."""
    for name in ("spectrum/transient", "spectrum/steady", "correlation/value"):
        if name in datasets:
            datasets[f"{name}_error"] = np.where(np.isnan(datasets[name]), np.nan, 0.0)
    notes = notes + _mixed(case, datasets)
    doubts = list(unit_advice(case))
    warn(*doubts, *notes, stacklevel=4)
    attributes = {
        "notes": "\n".join(notes),
        "warnings": "\n".join(doubts),
        "origin": read_origin(case).to_text(),
    }
    return Results(case, datasets, {"kind": "theory", "limit": limit, "ranks": 1, **attributes})


def _mixed(case: Case, datasets: dict[str, np.ndarray]) -> list[str]:
    """A note for a steady state that has no gradient, unless the case is simply one of equilibrium."""
    start, steady, spectrum = (
        datasets[name] for name in ("profile/concentration", "profile/steady", "spectrum/steady")
    )
    if not np.isfinite(spectrum).any() or (keeps_a_gradient(case) and steady.any()):
        return []
    is_zero = bool(case.noise.amplitude) and not spectrum.any()
    if not (is_zero or np.ptp(np.append(start[0], steady)) > 1e-9 * np.abs(start[0]).max()):
        return []
    return [
        "no gradient lasts, so the steady state is fully mixed: the steady values describe a uniform "
        f"solution{', in which S(k) = 0' * is_zero}; only S(k; t) shows the fluctuations on the way there"
    ]


@task("computing the theory")
def predict(case: CaseLike) -> Results:
    """The exact statistics of the case for weak noise, on its own grid and with its own time step.

    The layout is that of a run, and the steady values are the limit of long times. If there is no such
    limit they are NaN, with a CaseWarning. Raises InputError for a case that is not covered.
    """
    case = as_case(case)
    began = perf_counter()
    warn(*growth_advice(case), stacklevel=3)
    mean = mean_history(case, case.time.steps)
    shells, steps = Shells(case), record_steps(case)
    with matrix_work(mean.start.size):
        transient, steady, unstable = _spectra(mean, shells, steps)
        growth, notes = _growth(mean, shells, unstable)
        datasets = {
            "step": steps,
            "time": steps * case.time.step,
            "profile/y": heights(case),
            "profile/concentration": np.array([mean.at(step) for step in steps]),
            "profile/steady": np.full(mean.start.size, np.nan) if mean.steady is None else mean.steady,
            "spectrum/k": shells.k,
            "spectrum/k_modified": shells.k_modified,
            "spectrum/count": shells.count,
            "spectrum/transient": transient,
            "spectrum/steady": steady,
            **growth,
        }
        if case.analysis.modes:
            datasets |= _correlation(mean, shells, steady)
    if mean.steady is None:
        notes.append(f"{mean.layer.material.why_unsteady}: {NO_STEADY_STATE}")
    if not np.isfinite(transient).all():
        notes.append("S(k; t) outgrows floating point before the last step, and is NaN from there on")
    datasets["timing/seconds_per_step"] = np.array((perf_counter() - began) / case.time.steps)
    return as_results(case, datasets, notes, "discrete")


def steady_limit(mean: MeanHistory, shells: Shells) -> np.ndarray:
    """S(k) at long times, or NaN if there is no such limit."""
    with matrix_work(mean.start.size):
        return _spectra(mean, shells, np.zeros(1, int))[1]


def _spectra(
    mean: MeanHistory, shells: Shells, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """S(k; t), the steady S(k), and the wavenumbers that were found unstable."""

    def rows(waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        evolution = Evolution(mean, waves)
        series = Series(evolution.modes, steps)
        for span in evolution.spans():
            series.take(span)
            if span.stop >= steps[-1]:
                break
        steady = np.full(len(waves), np.nan)
        if mean.steady is not None:
            steady = np.maximum((evolution.stationary.limit() @ evolution.probe @ evolution.probe).real, 0)
        history, allowed = log_history(series.values)
        return np.column_stack([history, np.log(steady)]), np.column_stack(
            [allowed, np.full(len(waves), TOLERANCE)]
        )

    transient, steady = np.zeros((steps.size, len(shells))), np.zeros(len(shells))
    if not len(shells):
        return transient, steady, np.empty(0)
    table = tabulate(rows, mean, shells, np.arange(len(shells)))
    if mean.layer.case.noise.amplitude:
        for shell, (shares, values) in enumerate(table.by_shell()):
            transient[:, shell] = shares @ from_log_history(values[:, :-1])
            steady[shell] = shares @ np.exp(values[:, -1])
    transient[~np.isfinite(transient)] = np.nan
    # If any wave grows, convection sets in, and then no mode has a linear steady state.
    if (missing := np.isnan(table.values[:, -1])).any():
        steady[:] = np.nan
    return transient, steady, table.wavenumbers[missing & (mean.steady is not None)]


def _shell_growth(
    mean: MeanHistory, shells: Shells, profile: np.ndarray, velocity: np.ndarray | None
) -> np.ndarray:
    """The growth rate at each shell's mean k̃, or in a mean flow that of its fastest mode."""
    if velocity is None:
        return growth_rates(mean.layer, profile, shells.k_modified)

    def rows(waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return growth_rates(mean.layer, profile, waves, velocity)[:, None], np.zeros((len(waves), 1))

    return np.array(
        [rates.max() for _, rates in tabulate(rows, mean, shells, np.arange(len(shells))).by_shell()]
    )


def _growth(
    mean: MeanHistory, shells: Shells, unstable: np.ndarray
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Growth rates by shell, about the steady profile and the starting one, if waves grow on them."""
    layer, datasets, notes = mean.layer, {}, []
    k, is_sheared = shells.k_modified, mean.flow is not None
    if mean.steady is not None and unstable.size:
        velocity = mean.flow.steady if mean.flow else None
        rates = datasets["spectrum/growth_rate"] = _shell_growth(mean, shells, mean.steady, velocity)
        # Close to the onset, the only growing modes may lie between the shells' mean wavenumbers.
        found = (
            (k, rates)
            if is_sheared or rates.max() > 0
            else (unstable, growth_rates(layer, mean.steady, unstable))
        )
        growth = describe_growth(layer, mean.steady, *found, is_sheared)
        notes.append(f"the layer is {growth}; {NO_STEADY_STATE}")
    if mean.settled != 0 and k.size and is_top_heavy(layer, mean.start):
        rates = _shell_growth(mean, shells, mean.start, mean.velocity_at(0))
        if rates.max() > 0:
            datasets["spectrum/starting_growth_rate"] = rates
            growth = describe_growth(layer, mean.start, k, rates, is_sheared)
            notes.append(
                f"the starting layer is {growth}; it has no steady "
                "state until it has mixed, and S(k; t) holds only while the waves are weak"
            )
    return datasets, notes


def _correlation(mean: MeanHistory, shells: Shells, steady: np.ndarray) -> dict[str, np.ndarray]:
    case = mean.layer.case
    modes, lags = np.array(case.analysis.modes), lag_times(case)

    def rows(waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        evolution = Evolution(mean, waves)
        stationary, probe = evolution.stationary, evolution.probe
        # To save products, write each lag as a multiple of `block` plus a rest, and apply the two apart.
        block = min(lags.size, 64)
        carried = np.repeat((stationary.limit() @ probe)[..., None], block, axis=-1)
        carried = stationary.powers.carry(carried, np.arange(block) * case.analysis.sample_every)
        starts = np.arange(0, lags.size, block) * case.analysis.sample_every
        probes = np.tile(probe[:, None], (len(waves), 1, starts.size))
        probes = stationary.powers.carry(probes, starts, backwards=True)
        values = (adjoint(probes) @ carried).real.reshape(len(waves), -1)[:, : lags.size]
        scaled = np.column_stack([np.log(values[:, 0]), np.nan_to_num(values / values[:, :1])])
        return scaled, np.full(scaled.shape, TOLERANCE)

    value = np.outer(steady[modes - 1], np.ones(lags.size))
    if (value > 0).any():
        table = tabulate(rows, mean, shells, modes - 1)
        for index, (shares, values) in enumerate(table.by_shell()):
            weights = shares * np.exp(values[:, 0])
            value[index] *= weights @ values[:, 1:] / weights.sum()
    return {"correlation/lag": lags, "correlation/modes": modes, "correlation/value": value}
