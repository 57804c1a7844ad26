"""What a whole run should give in each of `analysis.windows`: the spectra at several ages."""

from collections.abc import Iterator

import numpy as np

from fhdpetsc.analysis.shells import Shells
from fhdpetsc.case import Case
from fhdpetsc.theory.discrete.evolution import Evolution
from fhdpetsc.theory.discrete.mean import MeanHistory
from fhdpetsc.theory.discrete.wavenumbers import by_probe, side_by_side, tabulate
from fhdpetsc.theory.discrete.window import Window

# The error allowed in log S and in S(k, t)/S(k), when they are interpolated between wavenumbers.
_WINDOW_MISS = 1e-5


def empty_windows(case: Case, probes: int, shells: int, modes: int) -> dict[str, np.ndarray]:
    """Each window's datasets, with a row for each probe: 0 where a run has samples or pairs, and else NaN."""
    spectra = {}
    for each in case.averagings[1:]:
        blank = np.where(np.arange(max(case.lag_count, 1)) < each.count(case.time.steps), 0.0, np.nan)
        spectra[f"{each.prefix}spectrum/steady"] = np.full((probes, shells), blank[0])
        if case.lag_count:
            spectra[f"{each.prefix}correlation/value"] = np.tile(blank, (probes, modes, 1))
    return spectra


def window_averages(mean: MeanHistory, shells: Shells) -> dict[str, np.ndarray]:
    case, probes = mean.layer.case, len(mean.layer.material.contrasts)
    spectra = empty_windows(case, probes, len(shells), len(case.analysis.modes))
    sampled = {each: count for each in case.averagings[1:] if (count := each.count(case.time.steps))}
    if not (sampled and len(shells) and case.noise.amplitude):
        return spectra

    def by_shell(chosen: np.ndarray, lags: int) -> Iterator[list[np.ndarray]]:
        """Each window's S(k, t) at up to this many lags, as [probe, lag]."""
        counts = [min(lags, samples) for samples in sampled.values()]

        def rows(waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            evolution = Evolution(mean, waves)
            windows = [
                Window(evolution.modes, case, each, samples, np.arange(1, count), dense=count > 1)
                for (each, samples), count in zip(sampled.items(), counts, strict=True)
            ]
            for span in evolution.spans():
                for window in windows:
                    window.take(span)
            values = side_by_side(*(np.dstack([np.log(each.mean()), each.correlation()]) for each in windows))
            return values, np.full(values.shape, _WINDOW_MISS)

        for shares, joined in tabulate(rows, mean, shells, chosen).by_shell():
            parts = np.split(by_probe(joined, probes), np.cumsum(counts)[:-1], axis=-1)
            weights = [shares * np.exp(part[..., 0]) for part in parts]
            for part in parts:
                part[..., 0] = 1
            yield [np.einsum("pm,pml->pl", *pair) for pair in zip(weights, parts, strict=True)]

    for shell, found in enumerate(by_shell(np.arange(len(shells)), 1)):
        for each, values in zip(sampled, found, strict=True):
            spectra[f"{each.prefix}spectrum/steady"][:, shell] = values[:, 0]
    chosen = np.array(case.analysis.modes, int) - 1
    for row, found in enumerate(by_shell(chosen, case.lag_count) if chosen.size else ()):
        for each, values in zip(sampled, found, strict=True):
            steady = spectra[f"{each.prefix}spectrum/steady"][:, chosen[row], None]
            relative = np.nan_to_num(values / values[:, :1])
            spectra[f"{each.prefix}correlation/value"][:, row, : values.shape[1]] = steady * relative
    return spectra
