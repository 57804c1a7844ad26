"""The continuum limit: no grid and no time step, at any wavenumbers."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc.analysis.shells import Shells, heights, lag_times, record_steps
from fhdpetsc.case import Case, StartFile
from fhdpetsc.case.loading import CaseLike, as_case
from fhdpetsc.case.schema.fields import Field, fields_of
from fhdpetsc.errors import InputError
from fhdpetsc.io.results import Results
from fhdpetsc.progress import report, task
from fhdpetsc.theory.continuous.ages import SampledWave
from fhdpetsc.theory.continuous.galerkin import Expansion
from fhdpetsc.theory.continuous.statistics import ContinuousMean
from fhdpetsc.theory.coverage import check_signal, check_size, starting_flow, starting_profile
from fhdpetsc.theory.discrete.ages import empty_windows
from fhdpetsc.theory.discrete.prediction import NO_STEADY_STATE, as_results
from fhdpetsc.theory.material import Material, filled
from fhdpetsc.theory.numerics import matrix_work

DEGREES = (20, 28, 40, 56, 80, 112, 160)
_MOST_WAVENUMBERS = 1000
_KH_RANGE = (1e-3, 1e4)
# Convection sets in at kH = 0 between no-flux walls, and between 1.7 and 3.2 if one fixes c.
_ONSET_KH = np.array([0.1, 1.0, 1.76, 2.1, 2.22, 2.55, 2.68, 3.117, 6.0, 12.0])
# Two successive degrees must agree this well. The higher one, which is kept, is far closer than that.
_STEADY_TOLERANCE, _TRANSIENT_TOLERANCE = 1e-5, 3e-4


@task("computing the continuum limit")
def continuum(case: CaseLike, wavenumbers: ArrayLike | None = None, *, transient: bool = True) -> Results:
    """The statistics of the differential equations themselves, in the layout of a run.

    Each wavenumber takes the place of a shell; by default they are those of shells 1, 2, 4, 8, ...
    `relaxation/rate`, `/frequency` and `/share` describe each one's modes of decay. With `transient=False`,
    which is much quicker, the only record is t = 0 and there are no windows.
    Raises InputError for a case that is not covered.
    """
    case = as_case(case)
    material, given = layer_of(case)
    k = _checked(case, wavenumbers)
    check_size(case, on_grid=False)
    times, lags = (record_steps(case) if transient else np.zeros(1)) * case.time.step, lag_times(case)
    mean_of = cache(lambda degree: ContinuousMean(Expansion(material, degree), given, times))

    def wave_of(k: float, degree: int) -> SampledWave:
        return SampledWave(mean_of(degree), k)

    notes: list[str] = []
    resolved: list[tuple[SampledWave, np.ndarray, int]] = []
    with matrix_work(DEGREES[-1]), task("resolving the waves"):
        for each in k:
            report(len(resolved) / k.size)
            resolved.append(_resolve(partial(wave_of, each), each, notes))
        waves, histories, degrees = zip(*resolved, strict=True)
        rates, frequencies, shares = np.transpose([wave.relaxations() for wave in waves], (1, 0, 2))
    mean, y, noise = mean_of(max(degrees)), heights(case), float(case.noise.amplitude != 0)
    profiles = np.array([mean.expansion.profile(mean.at(time), y, time) for time in times])
    if not case.initial.steady:
        profiles[0] = given(y)
    datasets = {
        "time": times,
        "profile/y": y,
        "spectrum/k": k,
        "spectrum/k_modified": k,
        "relaxation/rate": rates,
        "relaxation/frequency": frequencies,
        "relaxation/share": shares,
    }
    spectra = {
        "spectrum/transient": noise * np.stack(histories, axis=-1),
        "spectrum/steady": noise * np.stack([wave.steady for wave in waves], axis=-1),
    }
    if lags.size:
        datasets |= {"correlation/lag": lags, "correlation/modes": np.arange(1, k.size + 1)}
        spectra["correlation/value"] = noise * np.stack([wave.correlation(lags) for wave in waves], axis=1)
    if mean.steady is None:
        notes.append(f"{material.why_unsteady}: {NO_STEADY_STATE}")
    elif rates.min() <= 0:
        datasets |= {"spectrum/growth_rate": -rates[:, 0], "spectrum/growth_frequency": frequencies[:, 0]}
        shares[:] = np.nan
        for name in spectra.keys() - {"spectrum/transient"}:
            spectra[name][:] = np.nan
        notes.append(
            f"the layer is convectively unstable: of these waves, k = {k[rates[:, 0].argmin()]:.6g} "
            f"grows fastest, at the rate {-rates.min():.6g}; {NO_STEADY_STATE}"
        )
    elif material.has_weight:
        with matrix_work(DEGREES[1]):
            others = {each: wave_of(each, DEGREES[1]).growth_rate for each in _ONSET_KH / material.height}
        if others[fastest := max(others, key=others.__getitem__)] > 0:
            notes.append(
                f"the layer is convectively unstable to other waves, such as k = {fastest:.3g}: "
                "no steady state exists unless the box leaves those out"
            )
    if transient:
        spectra |= _windows(case, waves, len(material.contrasts))
    steady = None if mean.steady is None else mean.expansion.profile(mean.steady, y, 0.0)
    return as_results(case, datasets, spectra, (profiles, steady), notes, "continuum")


def layer_of(case: Case) -> tuple[Material, Callable[[np.ndarray], np.ndarray]]:
    """The material, and the start as a function of y. Raises InputError for a case that is not covered."""
    check_signal(case)
    given = _given_profile(case)
    if starting_flow(case) is not None:
        raise InputError(
            "the continuum limit does not cover a moving wall, a force or a starting flow, in which S "
            "depends on the direction of k; the theory on the case's grid does"
        )
    fine = (np.arange(2**14) + 0.5) * case.grid.size[1] / 2**14
    return Material(case, given(fine).mean(axis=1)), given


@task("averaging over the windows")
def _windows(case: Case, waves: Sequence[SampledWave], probes: int) -> dict[str, np.ndarray]:
    spectra = empty_windows(case, probes, len(waves), len(waves))
    with matrix_work(DEGREES[-1]):
        for row, wave in enumerate(waves if case.noise.amplitude else ()):
            report(row / len(waves))
            for each, values in wave.window_averages(case):
                spectra[f"{each.prefix}spectrum/steady"][:, row] = values[:, 0]
                if case.lag_count:
                    spectra[f"{each.prefix}correlation/value"][:, row, : values.shape[1]] = values
    return spectra


def _resolve(
    wave_of: Callable[[int], SampledWave], k: float, notes: list[str]
) -> tuple[SampledWave, np.ndarray, int]:
    """Raise the degree until the steady values stop changing, and then until the transient does."""
    wave_of = cache(wave_of)
    history_of = cache(lambda degree: wave_of(degree).transient())
    for lower, degree in pairwise(DEGREES):
        coarse, wave = wave_of(lower), wave_of(degree)
        # Close to the onset of convection the growth rate passes through 0, so it has no relative accuracy.
        rate = _change(coarse.growth_rate, wave.growth_rate, wave.diffusive_rate)
        steady = max(_change(coarse.steady, wave.steady, wave.floor), rate)
        if steady > _STEADY_TOLERANCE and degree < DEGREES[-1]:
            continue
        history = history_of(degree)
        in_time = _change(
            history_of(lower), history, wave.floor[:, None] + 1e-6 * np.fmax.accumulate(history, axis=1)
        )
        if in_time <= _TRANSIENT_TOLERANCE:
            break
    if steady > _STEADY_TOLERANCE or in_time > _TRANSIENT_TOLERANCE:
        notes.append(
            f"at k = {k:.6g} the boundary layers are too thin to resolve fully: the last refinement still "
            f"changed the steady values by {steady:.1e} and S(k; t) by {in_time:.1e}"
        )
    return wave, history, degree


def _change(coarse: ArrayLike, fine: ArrayLike, floor: ArrayLike) -> float:
    return float(np.nan_to_num(np.abs(np.subtract(coarse, fine)) / (np.abs(fine) + floor)).max())


def _given_profile(case: Case) -> Callable[[np.ndarray], np.ndarray]:
    on_grid = starting_profile(case)

    def values(field: Field, y: np.ndarray) -> np.ndarray:
        if isinstance(start := field.initial, StartFile) or case.initial.steady:
            return np.interp(y, heights(case), on_grid[field.number])
        return filled(start, y.shape, y=y, t=0.0, **case.grid.first_centre)

    return lambda y: np.array([values(field, y) for field in fields_of(case)])


def _checked(case: Case, wavenumbers: ArrayLike | None) -> np.ndarray:
    if wavenumbers is None:
        shells = Shells(case).k
        wavenumbers = shells[2 ** np.arange(shells.size.bit_length()) - 1]
    try:
        k = np.atleast_1d(np.array(wavenumbers, dtype=float))
    except (TypeError, ValueError):
        raise InputError("the wavenumbers must be numbers") from None
    if k.ndim != 1 or not 1 <= k.size <= _MOST_WAVENUMBERS:
        raise InputError(f"give a list of 1 to {_MOST_WAVENUMBERS} wavenumbers")
    low, high = (bound / case.grid.size[1] for bound in _KH_RANGE)
    if not (inside := (k >= low) & (k <= high)).all():
        raise InputError(
            f"a wavenumber must be positive, from {low:g} to {high:g} (kH from {_KH_RANGE[0]:g} to "
            f"{_KH_RANGE[1]:g}), and {k[inside.argmin()]:g} is not"
        )
    return k
