"""Fits noisy runs as a camera sees them, from starts three times off, and counts the errors that cover.

Usage: python jobs/validation/fit_recovery.py [SEEDS]
"""

import sys
import warnings

import numpy as np
from scipy.stats import binom

import fhdpetsc

GRID = {"cells": [64, 48], "size": [0.3, 0.05], "depth": 0.3}
AVERAGES = {"skip": 1000, "sample_every": 1, "modes": list(range(2, 22)), "max_lag": 4.0}
SOLUTE = fhdpetsc.load_case(
    "earth",
    {
        "grid": GRID,
        "soret.temperature_difference": 8.0,
        "time": {"scheme": "overdamped", "step": 0.04, "steps": 9000},
        "analysis": AVERAGES,
    },
)
WITH_HEAT = fhdpetsc.load_case(
    "binary",
    {
        "grid": GRID,
        "boundary.y_low.temperature": 296.0,
        "boundary.y_high.temperature": 304.0,
        "time": {"scheme": "overdamped", "step": 0.004, "steps": 60_000},
        "analysis": AVERAGES | {"skip": 10_000, "modes": list(range(2, 14)), "max_lag": 3.0},
    },
)
STUDIES = {
    "one solute": (SOLUTE, {"solute.diffusivity": 6.21e-6, "soret.coefficient": 9.5e-3}, 1),
    "heat and a solute": (WITH_HEAT, {"solute.diffusivity": 6.21e-6, "heat.diffusivity": 8e-4}, 8),
}


def seen_by_a_camera(results: fhdpetsc.Results) -> dict[str, np.ndarray]:
    """At about 40 lags, through a shadowgraph's oscillating transfer function, on a background. No errors."""
    k, correlation = (
        results["spectrum/k_modified"][results["correlation/modes"] - 1, None],
        results["correlation/value"],
    )
    lags = np.unique(np.geomspace(1, correlation.shape[1] - 1, 50).astype(int))
    signal = np.sin(k**2 / 9000) ** 2 * 2 * (correlation[:, :1] - correlation[:, lags])
    return {
        "k": k,
        "lag": results["correlation/lag"][lags],
        "value": signal + 0.02 * signal.max() * (1 + 50 / k),
    }


def study(case: fhdpetsc.Case, truth: dict[str, float], seeds: int) -> bool:
    found, doubted = [], 0
    for seed in range(seeds):
        factors = (3.0 ** (-1) ** seed, 3.0 ** (-1) ** (seed // 2))
        start = case.updated({key: truth[key] * factor for key, factor in zip(truth, factors, strict=True)})
        report = fhdpetsc.fit(
            start, seen_by_a_camera(fhdpetsc.run(case.updated({"noise.seed": seed}))), list(truth)
        )
        found.append([(each["value"], each["error"]) for each in report["parameters"].values()])
        doubted += bool(report["warnings"])
    values, errors = np.transpose(found, (2, 1, 0)) / np.array(list(truth.values()))[:, None]
    covered = (np.abs(values - 1) < errors).sum(axis=1)
    for key, value, error, count in zip(truth, values, errors, covered, strict=True):
        print(
            f"  {key}: {value.mean():.3f} of the truth, scattering by {value.std(ddof=1):.3f}, with errors "
            f"of {error.mean():.3f} that cover {count} of {seeds}"
        )
    print(f"  fits with a warning: {doubted}", flush=True)
    low, high = binom.interval(0.999, seeds, 0.683)
    return bool(((low <= covered) & (covered <= high)).all())


def main() -> int:
    seeds, is_good = int(sys.argv[1]) if sys.argv[1:] else 100, True
    warnings.simplefilter("ignore", fhdpetsc.CaseWarning)
    for name, (case, truth, cost) in STUDIES.items():
        print(name, flush=True)
        is_good &= study(case, truth, max(seeds // cost, 4))
    return 0 if is_good else 1


if __name__ == "__main__":
    sys.exit(main())
