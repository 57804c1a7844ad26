"""What a run of a case should give, with no sampling error."""

import re
from time import perf_counter

import numpy as np

from fhdpetsc.analysis.decay import decay_datasets
from fhdpetsc.analysis.shells import Shells, heights, lag_times, record_steps, window_edges
from fhdpetsc.analysis.signal import field_prefix, subjects
from fhdpetsc.case import Case
from fhdpetsc.case.advice.checks import window_advice
from fhdpetsc.case.advice.physics_checks import unit_advice
from fhdpetsc.case.loading import CaseLike, as_case
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.errors import warn
from fhdpetsc.io.origin import read_origin
from fhdpetsc.io.results import Results
from fhdpetsc.progress import task
from fhdpetsc.theory.coverage import check_scheme, check_signal, check_size, starting_flow, starting_profile
from fhdpetsc.theory.discrete.ages import window_averages
from fhdpetsc.theory.discrete.doubling import as_columns, probed
from fhdpetsc.theory.discrete.evolution import Evolution, Series
from fhdpetsc.theory.discrete.flow import adjoint
from fhdpetsc.theory.discrete.growth import buoyant_rate, describe_growth, exponents
from fhdpetsc.theory.discrete.long_step import growth_advice
from fhdpetsc.theory.discrete.mean import MeanHistory
from fhdpetsc.theory.discrete.scalars import DiscreteLayer
from fhdpetsc.theory.discrete.shear import distinct_waves
from fhdpetsc.theory.discrete.wavenumbers import (
    TOLERANCE,
    by_probe,
    from_log_history,
    log_history,
    side_by_side,
    tabulate,
)
from fhdpetsc.theory.guides import keeps_a_gradient
from fhdpetsc.theory.material import Material
from fhdpetsc.theory.numerics import matrix_work

NO_STEADY_STATE = "no steady state exists, so the steady values are NaN"
_MANY_OPERATIONS = 1e13


def mean_history(case: Case, last: int) -> MeanHistory:
    start, velocity = starting_profile(case), starting_flow(case)
    check_scheme(case)
    check_size(case)
    with matrix_work(start.size):  # In a fluid alone, nothing that is measured needs the mean flow.
        mean = MeanHistory(
            DiscreteLayer(Material(case, start.mean(axis=1))), start, last, velocity if start.size else None
        )
    # Estimate the cost: about 40 wavenumbers, each with a few matrix products a step and for the limit.
    size = start.size + 0.4 * start.shape[1] * mean.layer.material.inertial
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


def as_results(
    case: Case,
    shared: dict[str, np.ndarray],
    spectra: dict[str, np.ndarray],
    profiles: tuple[np.ndarray, np.ndarray | None],
    notes: list[str],
    limit: str,
) -> Results:
    """Lay the datasets out as a run does, with errors of zero. Mark them as theory, and warn of each note.

    `spectra` has those with a row for each probe, by the names that the signal's have.
    `profiles` are [record, field, y], and their limit or None.
    """
    history, steady = (
        profiles[0],
        np.full(profiles[0].shape[1:], np.nan) if profiles[1] is None else profiles[1],
    )
    datasets = shared | {"profile/steady": steady[0]}
    for field in fields_of(case):
        datasets[f"profile/{field.name}"] = history[:, field.number]
        if len(steady) > 1:
            datasets[f"{field_prefix(field.name)}profile/steady"] = steady[field.number]
    axes = {
        name: values for name, values in shared.items() if re.match("spectrum/(k|count)|correlation/", name)
    }
    for row, prefix in enumerate(subjects(case)):
        own = {name: values[row] for name, values in spectra.items()}
        own |= {f"{name}_error": np.where(np.isnan(values), np.nan, 0.0) for name, values in own.items()}
        for name, values in own.items():
            window = case.averaging_of(name).prefix
            datasets[window + prefix + name.removeprefix(window)] = values
            datasets |= {window + prefix + axis: each for axis, each in axes.items()}
    datasets |= {
        name: time
        for name, time in window_edges(case).items()
        if case.averaging_of(name).prefix + "spectrum/k" in datasets
    }
    datasets |= decay_datasets(case, datasets)
    notes = notes + _mixed(case, history[0], steady, spectra["spectrum/steady"])
    doubts = [*unit_advice(case), *window_advice(case)]
    warn(*doubts, *notes, stacklevel=4)
    attributes = {
        "notes": "\n".join(notes),
        "warnings": "\n".join(doubts),
        "origin": read_origin(case).to_text(),
    }
    return Results(case, datasets, {"kind": "theory", "limit": limit, "ranks": 1, **attributes})


def _mixed(case: Case, start: np.ndarray, steady: np.ndarray, spectrum: np.ndarray) -> list[str]:
    """A note for a steady state that has no gradient, unless the case is simply one of equilibrium."""
    if not np.isfinite(spectrum).any() or (keeps_a_gradient(case) and steady.any()):
        return []
    is_zero = bool(case.noise.amplitude) and not spectrum.any()
    if not (is_zero or (np.ptp(np.hstack([start, steady]), axis=1) > 1e-9 * np.abs(start).max(axis=1)).any()):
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
    check_signal(case)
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
            "spectrum/k": shells.k,
            "spectrum/k_modified": shells.k_modified,
            "spectrum/count": shells.count,
            **growth,
        }
        spectra = {"spectrum/transient": transient, "spectrum/steady": steady}
        if case.analysis.modes:
            datasets |= {
                "correlation/lag": lag_times(case),
                "correlation/modes": np.array(case.analysis.modes),
            }
            spectra["correlation/value"] = _correlation(mean, shells, steady)
        spectra |= window_averages(mean, shells)
    if mean.steady is None:
        notes.append(f"{mean.why_unsteady}: {NO_STEADY_STATE}")
    if not np.isfinite(transient).all():
        notes.append("S(k; t) outgrows floating point before the last step, and is NaN from there on")
    datasets["timing/seconds_per_step"] = np.array((perf_counter() - began) / case.time.steps)
    profiles = np.array([mean.at(step) for step in steps])
    return as_results(case, datasets, spectra, (profiles, mean.steady), notes, "discrete")


def steady_limit(mean: MeanHistory, shells: Shells) -> np.ndarray:
    """Each probe's S(k) at long times, or NaN if there is no such limit."""
    with matrix_work(mean.start.size):
        return _spectra(mean, shells, np.zeros(1, int))[1]


def _spectra(
    mean: MeanHistory, shells: Shells, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each probe's S(k; t) and steady S(k), and the wavenumbers that were found unstable."""
    count = len(mean.layer.material.contrasts)

    def rows(waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        evolution = Evolution(mean, waves)
        series = Series(evolution.modes, steps)
        for span in evolution.spans():
            series.take(span)
            if span.stop >= steps[-1]:
                break
        steady = np.full((count, len(waves), 1), np.nan)
        if mean.steady is not None:
            steady[..., 0] = np.maximum(probed(evolution.stationary.limit(), evolution.probes), 0)
        history, allowed = log_history(series.values)
        return side_by_side(history, np.log(steady)), side_by_side(allowed, np.full(steady.shape, TOLERANCE))

    transient, steady = np.zeros((count, steps.size, len(shells))), np.zeros((count, len(shells)))
    if not len(shells):
        return transient, steady, np.empty(0)
    table = tabulate(rows, mean, shells, np.arange(len(shells)))
    if mean.layer.case.noise.amplitude:
        for shell, (shares, joined) in enumerate(table.by_shell()):
            values = by_probe(joined, count)
            transient[..., shell] = shares @ from_log_history(values[..., :-1])
            steady[:, shell] = np.exp(values[..., -1]) @ shares
    transient[~np.isfinite(transient)] = np.nan
    # If any wave grows, convection sets in, and then no mode has a linear steady state.
    if (missing := np.isnan(table.values[:, -1])).any():
        steady[:] = np.nan
    return transient, steady, table.wavenumbers[missing & (mean.steady is not None)]


def _shell_growth(
    mean: MeanHistory, shells: Shells, profile: np.ndarray, velocity: np.ndarray | None
) -> np.ndarray:
    """The exponent at each shell's mean k̃, or in a mean flow that of its fastest mode."""
    if velocity is None:
        return exponents(mean.layer, profile, shells.k_modified)

    def rows(waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return exponents(mean.layer, profile, waves, velocity)[:, None], np.zeros((len(waves), 1))

    table = tabulate(rows, mean, shells, np.arange(len(shells)))
    return np.array([found[found.real.argmax(), 0] for _, found in table.by_shell()])


def _growth(
    mean: MeanHistory, shells: Shells, unstable: np.ndarray
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Growth rates by shell, about the steady profile and the starting one, if waves grow on them."""
    datasets: dict[str, np.ndarray] = {}
    layer, notes = mean.layer, []
    k, is_sheared = shells.k_modified, mean.flow is not None
    if mean.steady is not None and unstable.size:
        found = _shell_growth(mean, shells, mean.steady, mean.flow.steady if mean.flow else None)
        datasets |= {"spectrum/growth_rate": found.real, "spectrum/growth_frequency": found.imag}
        # Close to the onset, the only growing modes may lie between the shells' mean wavenumbers.
        is_seen = is_sheared or found.real.max() > 0
        waves = (k, found) if is_seen else (unstable, exponents(layer, mean.steady, unstable))
        growth = describe_growth(layer, mean.steady, *waves, is_sheared)
        notes.append(f"the layer is {growth}; {NO_STEADY_STATE}")
    if mean.settled != 0 and k.size and buoyant_rate(layer, mean.start, 0.0):
        found = _shell_growth(mean, shells, mean.start, mean.velocity_at(0))
        if found.real.max() > 0:
            datasets["spectrum/starting_growth_rate"] = found.real
            growth = describe_growth(layer, mean.start, k, found, is_sheared)
            notes.append(
                f"the starting layer is {growth}; it has no steady "
                "state until it has mixed, and S(k; t) holds only while the waves are weak"
            )
    return datasets, notes


def _correlation(mean: MeanHistory, shells: Shells, steady: np.ndarray) -> np.ndarray:
    """S(k, t), as [probe, each of `analysis.modes`, lag]."""
    case = mean.layer.case
    modes, lags = np.array(case.analysis.modes), lag_times(case)

    def rows(waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        evolution = Evolution(mean, waves)
        stationary, probes = evolution.stationary, evolution.probes
        # To save products, write each lag as a multiple of `block` plus a rest, and apply the two apart.
        block = min(lags.size, 64)
        carried = np.repeat(stationary.limit() @ probes[:, None, :, None], block, axis=-1)
        carried = stationary.powers.carry(carried, np.arange(block) * case.analysis.sample_every)
        starts = np.arange(0, lags.size, block) * case.analysis.sample_every
        probes = stationary.powers.carry(as_columns(probes, len(waves), starts.size), starts, backwards=True)
        values = (adjoint(probes) @ carried).real.reshape(len(probes), len(waves), -1)[..., : lags.size]
        static = np.maximum(values[..., :1], 0)
        scaled = side_by_side(np.log(static), np.where(static > 0, values / static, 0))
        return scaled, np.full(scaled.shape, TOLERANCE)

    value = steady[:, modes - 1, None] * np.ones(lags.size)
    if (value > 0).any():
        table = tabulate(rows, mean, shells, modes - 1)
        for index, (shares, joined) in enumerate(table.by_shell()):
            for probe, values in enumerate(by_probe(joined, len(value))):
                if (weights := shares * np.exp(values[:, 0])).any():
                    value[probe, index] *= weights @ values[:, 1:] / weights.sum()
    return value
