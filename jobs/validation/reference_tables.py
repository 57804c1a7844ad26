"""Compares runs of the bundled gradflex and earth cases with the tables in tests/reference.

Usage: python jobs/validation/reference_tables.py DIR...
"""

import sys
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from fhdpetsc import Results, read_results
from fhdpetsc.analysis.shells import Shells

TABLES = Path(__file__).parents[2] / "tests" / "reference"
LIMIT = 4.0  # standard errors
SPLINE_ERROR = 2e-3


def table(name: str) -> np.ndarray:
    return np.genfromtxt(TABLES / f"{name}.csv", delimiter=",", names=True)


def gradflex_deviations(results: Results) -> dict[str, np.ndarray]:
    """In standard errors. The table holds single modes, so a 3D shell averages a spline through them."""
    rows, shells, count = table("gradflex"), Shells(results.case), results.case.ensemble.realizations
    if results.case.grid.dim == 2:
        times, compared, doubt = (50, 100, 250, 500, 1000, 2000), rows["mode"].astype(int) - 1, 0.0
    else:
        times, compared, doubt = (2000,), np.arange(int(rows["mode"].max()) - 1), SPLINE_ERROR
    found = {}
    for time in times:
        spline = CubicSpline(np.log(rows["k_modified"]), np.log(rows[f"S_at_{time}s"]))
        expected = shells.average(np.exp(spline(np.log(shells.mode_k_modified))))[compared]
        (record,) = np.flatnonzero(np.isclose(results["time"], time))
        ratio = results["spectrum/transient"][record, compared] / expected
        # A mean of squares is skewed, and its cube root very nearly normal (Wilson and Hilferty).
        variance = (2 / (shells.count[compared] * count) + doubt**2) / 9
        found[f"S(k; {time} s)"] = (np.cbrt(ratio) - 1 + variance) / np.sqrt(variance)
    return found


def earth_deviations(results: Results) -> dict[str, np.ndarray]:
    column = f"S_{results.case.time.scheme}"
    static, rows = table("earth-static"), table("earth-correlation")
    shells = static["mode"].astype(int) - 1
    found = {
        "S(k)": (results["spectrum/steady"][shells] - static[column])
        / results["spectrum/steady_error"][shells]
    }
    for index, mode in enumerate(results["correlation/modes"]):
        own = rows[rows["mode"] == mode]
        lags = np.abs(results["correlation/lag"] - own["lag"][:, None]).argmin(axis=1)
        value, error = (
            results["correlation/value"][index, lags],
            results["correlation/value_error"][index, lags],
        )
        found[f"S(k, t), mode {mode}"] = (value - own[column]) / error
    return found


def swings(results: Results) -> np.ndarray:
    """The lowest S(k, t) of each mode, in standard errors."""
    return np.min(results["correlation/value"] / results["correlation/value_error"], axis=1)


def check(folder: str) -> bool:
    results = read_results(folder)
    on_earth = results.case.fluid.gravity > 0
    print(folder)
    agrees = True
    for name, deviations in (earth_deviations if on_earth else gradflex_deviations)(results).items():
        worst, rms = np.abs(deviations).max(), np.sqrt(np.mean(deviations**2))
        print(f"  {name}: {deviations.size} values, rms {rms:.2f} and at most {worst:.2f} standard errors")
        agrees &= bool(worst <= LIMIT)
    if on_earth and results.case.time.scheme == "inertial":
        lowest = swings(results)[:2]
        print(f"  modes 1 and 2 fall to {lowest[0]:.1f} and {lowest[1]:.1f} standard errors")
        agrees &= bool(np.all(lowest < -LIMIT))
    return agrees


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    verdicts = [check(folder) for folder in sys.argv[1:]]
    sys.exit(0 if all(verdicts) else "The runs and the tables disagree.")
