"""Are the error bars honest? Runs small cases over many seeds, and counts the estimates within one error.

    python jobs/validation/error_bars.py [--seeds N]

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
    return {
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
    late = np.where(exact["time"][:, None] > 0, exact["spectrum/transient"], np.nan)
    longest = np.where(np.arange(exact["spectrum/k"].size) < 2, exact["spectrum/steady"], np.nan)
    yield "S(k; t)", "spectrum/transient", late
    yield "S(k)", "spectrum/steady", exact["spectrum/steady"]
    yield "S(k), shells 1 and 2", "spectrum/steady", longest
    yield "S(k, t)", "correlation/value", exact["correlation/value"]


def chi_squared_share(run: fhdpetsc.Results) -> float:
    """The share for a mean of m squared Gaussians with the error √(2/m) times itself; 0.607 for m = 2."""
    freedom = run["spectrum/count"] * run.case.ensemble.realizations
    relative = np.sqrt(2 / freedom)
    highest = freedom / np.maximum(1 - relative, 1e-9)
    return float(np.mean(chi2.cdf(highest, freedom) - chi2.cdf(freedom / (1 + relative), freedom)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = parser.parse_args().seeds
    if seeds < 10:
        parser.error("--seeds must be at least 10")
    failed = False
    print(f"{'case':28}{'estimate':22}{'within 1 error':18}within 2 errors")
    for title, case in cases().items():
        runs = [fhdpetsc.run(case.updated({"noise.seed": seed})) for seed in range(seeds)]
        for label, name, exact in exact_values(case):
            used = np.isfinite(exact)
            deviations = np.array([abs(run[name] - exact)[used] / run[f"{name}_error"][used] for run in runs])
            # Estimates of one run are correlated, so the share's error comes from its scatter over seeds.
            shares = (deviations < 1).mean(axis=1)
            share, error = shares.mean(), shares.std(ddof=1) / np.sqrt(seeds)
            low, high = (chi_squared_share(runs[0]),) * 2 if name == "spectrum/transient" else HONEST
            honest = low - 3 * error <= share <= high + 3 * error
            failed |= not honest
            verdict = "" if honest else "  FAILED"
            print(
                f"{title:28}{label:22}{share:.3f} ± {error:.3f}     {(deviations < 2).mean():.3f}{verdict}",
                flush=True,
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
