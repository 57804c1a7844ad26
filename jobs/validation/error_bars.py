"""Are the error bars honest? Runs small cases over many seeds, and counts the estimates within one error.

    python jobs/validation/error_bars.py [--seeds N] [--only WORD]

Exits 1 unless each share is about two thirds: between 0.62 and 0.76, give or take its own sampling error.
S(k; t) rests on so few modes that it is far from Gaussian, so its share must be that of its χ² law.
"""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
from scipy.stats import chi2

import fhdpetsc
from fhdpetsc.analysis.box import BoxShells
from fhdpetsc.theory import predict

HONEST = (0.62, 0.76)


def cases() -> dict[str, fhdpetsc.Case]:
    gradflex = fhdpetsc.load_case(
        "gradflex", {"grid.cells": [32, 8], "grid.size": [0.4, 0.1], "grid.depth": 0.4}
    )
    # The longest wave relaxes in about 100 steps.
    slow = gradflex.updated(
        {
            "initial.steady": True,
            "time": {"step": 20.0, "steps": 1300},
            "analysis": {"skip": 500, "record_every": 100, "modes": [1, 2, 4, 8], "max_lag": 1000.0},
        }
    )
    waves = {"skip": 1000, "sample_every": 4, "record_every": 500, "modes": [1, 2, 3], "max_lag": 4.0}
    earth = {
        "grid.cells": [8, 8],
        "solute.diffusivity": 3e-4,
        "fluid.gravity": 200.0,
        "time": {"step": 0.025, "steps": 4000},
    }
    box = {"grid.cells": [8, 8, 8], "grid.size": [8e-5] * 3, "time.steps": 1000}
    # S grows most within the first window, and the third overlaps the second.
    ages = {"windows": [[100, 600], [600, 1500], [1000, 3000]], "modes": [2, 4, 6, 8, 12], "max_lag": 300.0}
    growing = gradflex.updated({"time": {"step": 5.0, "steps": 600}, "analysis": ages})
    fading = {"grid.cells": [32, 16], "time": {"step": 0.5, "steps": 1000}, "ensemble.realizations": 1}
    late = {"windows": [[20, 100], [100, 500]], "modes": [2, 4, 8, 16], "max_lag": 20.0}
    return {
        "windows, S growing": growing,
        "windows, 4 realisations": growing.updated({"ensemble.realizations": 4}),
        "windows, S fading": fhdpetsc.load_case("interface", fading | {"analysis": late}),
        "periodic box": fhdpetsc.load_case("equilibrium", box),
        "slow modes": slow,
        "slow modes, 3 realisations": slow.updated({"ensemble.realizations": 3, "time.steps": 800}),
        "oscillating modes": fhdpetsc.load_case("earth", earth | {"analysis": waves}),
    }


def exact_values(case: fhdpetsc.Case) -> Iterator[tuple[str, str, np.ndarray]]:
    """What is compared: its label, its dataset, and the exact values, with NaN for those left out."""
    if case.analysis.structure_factors:
        thermal = case.fluid.boltzmann * case.fluid.temperature / case.fluid.density
        shares = BoxShells(case).transverse_shares(case.grid.spacing)
        yield (
            "S of c",
            "structure_factor/shells/concentration",
            case.solute.equilibrium_spectrum + 0 * shares[0],
        )
        yield "S of v", "structure_factor/shells/velocity_x", thermal * shares[0]
        return
    exact = predict(case)
    if case.analysis.windows:
        for each in case.averagings[1:]:
            yield (
                f"S(k) in {each.window}",
                f"{each.prefix}spectrum/steady",
                exact[f"{each.prefix}spectrum/steady"],
            )
            yield from dynamic_values(exact, each.prefix, f" in {each.window}")
        return
    late = np.where(exact["time"][:, None] > 0, exact["spectrum/transient"], np.nan)
    longest = np.where(np.arange(exact["spectrum/k"].size) < 2, exact["spectrum/steady"], np.nan)
    yield "S(k; t)", "spectrum/transient", late
    yield "S(k)", "spectrum/steady", exact["spectrum/steady"]
    yield "S(k), shells 1 and 2", "spectrum/steady", longest
    yield from dynamic_values(exact)


def dynamic_values(
    exact: fhdpetsc.Results, prefix: str = "", where: str = ""
) -> Iterator[tuple[str, str, np.ndarray]]:
    value, structure, time = (
        f"{prefix}correlation/{name}" for name in ("value", "structure_function", "decay_time")
    )
    lags = exact["correlation/lag"]
    yield f"S(k, t){where}", value, exact[value]
    yield f"structure function{where}", structure, np.where(lags > 0, exact[structure], np.nan)
    yield f"its first lag{where}", structure, np.where(lags == lags[1], exact[structure], np.nan)
    # Of the longer times, a run reports only those that happen to come out short.
    yield f"decay time{where}", time, np.where(exact[time] < lags[-1] / 2, exact[time], np.nan)


def chi_squared_share(run: fhdpetsc.Results) -> float:
    """The share for a mean of m squared Gaussians with the error √(2/m) times itself; 0.607 for m = 2."""
    freedom = run["spectrum/count"] * run.case.ensemble.realizations
    relative = np.sqrt(2 / freedom)
    highest = freedom / np.maximum(1 - relative, 1e-9)
    return float(np.mean(chi2.cdf(highest, freedom) - chi2.cdf(freedom / (1 + relative), freedom)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--only", default="", help="run the cases whose titles hold this")
    args = parser.parse_args()
    seeds = args.seeds
    if seeds < 10:
        parser.error("--seeds must be at least 10")
    failed = False
    print(f"{'case':28}{'estimate':26}{'within 1 error':18}within 2 errors")
    for title, case in cases().items():
        if args.only not in title:
            continue
        runs = [fhdpetsc.run(case.updated({"noise.seed": seed})) for seed in range(seeds)]
        for label, name, exact in exact_values(case):
            used = np.isfinite(exact)
            deviations = np.array([abs(run[name] - exact)[used] / run[f"{name}_error"][used] for run in runs])
            # Estimates of one run are correlated, so the share's error comes from its scatter over seeds.
            shares = (deviations < 1).mean(axis=1)  # A missing value counts as a miss.
            share, error = shares.mean(), shares.std(ddof=1) / np.sqrt(seeds)
            low, high = (chi_squared_share(runs[0]),) * 2 if name == "spectrum/transient" else HONEST
            honest = low - 3 * error <= share <= high + 3 * error
            failed |= not honest
            verdict = "" if honest else "  FAILED"
            print(
                f"{title:28}{label:26}{share:.3f} ± {error:.3f}     {(deviations < 2).mean():.3f}{verdict}",
                flush=True,
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
