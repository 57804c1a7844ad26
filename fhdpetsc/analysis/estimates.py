"""From tallies to the datasets of results.h5: every estimate with its standard error."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fhdpetsc.analysis.box import BoxShells, field_names
from fhdpetsc.analysis.shells import Shells, cell_centres, heights, lag_times, record_steps, sample_count
from fhdpetsc.analysis.tally import Arrays, Tally, pooled, prefixed, within
from fhdpetsc.analysis.uncertainty import (
    variance_from_amplitudes,
    variance_from_blocks,
    variance_of_ensemble_mean,
    variance_of_time_average,
)

if TYPE_CHECKING:
    from fhdpetsc.case import Case


@np.errstate(all="ignore")
def estimates(case: "Case", tallies: Sequence[Tally]) -> Arrays:
    """The datasets, given one tally for each step reached, the furthest first. There may be none."""
    shells = Shells(case)
    averages = _TimeAverages(case, tallies)
    datasets = _time_series(case, shells, tallies)
    datasets["profile/y"] = heights(case)
    steady, steady_error = averages.power("steady", shells.count)
    datasets |= {
        "spectrum/k": shells.k,
        "spectrum/k_modified": shells.k_modified,
        "spectrum/count": shells.count,
        "spectrum/steady": steady,
        "spectrum/steady_error": steady_error,
        "spectrum/samples": np.array(sum(each.count * sample_count(case, each.step) for each in tallies)),
    }
    if case.analysis.modes:
        modes, lags = np.array(case.analysis.modes), lag_times(case)
        value, error = averages.correlation(modes - 1, shells.count, lags.size)
        datasets |= prefixed(
            "correlation", {"lag": lags, "modes": modes, "value": value, "value_error": error}
        )
    if case.analysis.structure_factors:
        datasets |= prefixed("structure_factor", _structure_factors(case, averages))

    members = sorted((*member, each.step) for each in tallies for member in each.members.tolist())
    columns = np.array(members, np.int64).reshape(-1, 3).T
    datasets |= prefixed("ensemble", dict(zip(("seed", "realization", "step"), columns, strict=True)))
    if tallies:
        datasets |= prefixed("picture", _picture(case, tallies[0], datasets["step"][-1]))
    if len(tallies) == 1:
        datasets |= prefixed("tally", tallies[0].arrays())
    return datasets


def _time_series(case: "Case", shells: Shells, tallies: Sequence[Tally]) -> Arrays:
    rows = len(tallies[0].mean["profile"]) if tallies else 0
    count = np.zeros((rows, 1), np.int64)
    profile = np.zeros((rows, case.grid.cells[1]))
    mean, spread = np.zeros((2, rows, len(shells)))
    for tally in tallies:
        own = slice(len(tally.mean["profile"]))
        mean[own], spread[own] = pooled(
            (count[own], mean[own], spread[own]),
            (tally.count, tally.mean["transient/value"], tally.spread["transient/value"]),
        )
        count[own] += tally.count
        profile[own] += tally.count / count[own] * (tally.mean["profile"] - profile[own])
    # The square of a real Gaussian amplitude has twice its squared mean as variance.
    variance = variance_of_ensemble_mean(2 * mean**2 / shells.count, spread, count)
    steps = record_steps(case)[:rows]
    return {
        "step": steps,
        "time": steps * case.time.step,
        "realizations": count[:, 0],
        "profile/concentration": profile,
        "spectrum/transient": mean,
        "spectrum/transient_error": _error(case, variance),
    }


def _picture(case: "Case", tally: Tally, last_row: int) -> Arrays:
    samples = sample_count(case, tally.step)
    last_sample = case.analysis.skip + samples * case.analysis.sample_every if samples else 0
    picture = {"time": np.array(max(last_row, last_sample) * case.time.step), "x": cell_centres(case, 0)}
    if case.grid.dim == 2:
        return picture | {"fluctuation": tally.picture[0]}
    return picture | {"fluctuation": tally.picture, "z": cell_centres(case, 2)}


def _structure_factors(case: "Case", averages: "_TimeAverages") -> Arrays:
    box, names = BoxShells(case), field_names(case)
    datasets = {f"k{axis}": k for axis, k in zip("xyz"[: case.grid.dim], box.axes, strict=False)}
    datasets |= {"shells/k": box.k, "shells/count": box.count}
    values, errors = averages.power("box", np.tile(box.count, len(names)))
    for name, value, error in zip(
        names, np.split(values, len(names)), np.split(errors, len(names)), strict=True
    ):
        datasets |= {f"shells/{name}": value, f"shells/{name}_error": error}
    return datasets


def _error(case: "Case", variance: np.ndarray) -> np.ndarray:
    """With no noise nothing is sampled, so only a missing average has no error of zero."""
    return np.sqrt(variance) if case.noise.amplitude else np.where(np.isnan(variance), np.nan, 0.0)


class _TimeAverages:
    """Averages over all samples of all realisations, each with its error; NaN where there are no samples."""

    def __init__(self, case: "Case", tallies: Sequence[Tally]) -> None:
        self._case = case
        self._sampled = [(each, sample_count(case, each.step)) for each in tallies]

    def power(self, name: str, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def variance(tally: Tally, samples: int) -> np.ndarray:
            own = within(name, tally.mean)
            blocks = len(own["covariance"])
            gaussian = [
                variance_from_amplitudes(covariance, np.zeros(1), count)[0]
                for covariance, count in zip(own["covariance"].T, modes, strict=True)
            ]
            covered = blocks * own["block_length"] / samples
            return variance_of_time_average(
                covered * variance_from_blocks(own["variogram"], blocks),
                np.maximum(covered * np.array(gaussian), 2 * own["value"] ** 2 / (modes * samples)),
            )

        return self._average(name, np.zeros(modes.shape), variance)

    def correlation(
        self, chosen: np.ndarray, modes: np.ndarray, lag_count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        lags = np.arange(lag_count)

        def variance(tally: Tally, samples: int) -> np.ndarray:
            own, steady = within("correlation", tally.mean), within("steady", tally.mean)
            pairs = np.maximum(samples - lags, 1)
            blocks = int(samples // own["block_length"])
            covered = blocks * own["block_length"]
            from_blocks = variance_from_blocks(own["variogram"], blocks)
            shifts = np.minimum(lags, samples - 1) / steady["block_length"]
            gaussian = [
                variance_from_amplitudes(steady["covariance"][:, i], shifts, modes[i]) for i in chosen
            ]
            independent = (own["value"][:, :1] ** 2 * np.where(lags, 1, 2)) / (modes[chosen, None] * pairs)
            return variance_of_time_average(
                from_blocks * covered**2 / (np.maximum(covered - lags, 1) * pairs),
                np.maximum(gaussian, independent),
            )

        return self._average("correlation", np.broadcast_to(lags, (chosen.size, lag_count)), variance)

    def _average(
        self, name: str, lags: np.ndarray, variance_of_one: Callable[[Tally, int], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        total, weighted_sum, weighted_variance = np.zeros((3, *lags.shape))
        for tally, samples in self._sampled:
            if samples:
                weight = tally.count * np.maximum(samples - lags, 0)
                spread = tally.spread[f"{name}/value"]
                variance = variance_of_ensemble_mean(variance_of_one(tally, samples), spread, tally.count)
                total += weight
                weighted_sum += weight * tally.mean[f"{name}/value"]
                weighted_variance += weight.astype(float) ** 2 * variance
        return weighted_sum / total, _error(self._case, weighted_variance / total**2)
