"""The two experiments of the paper, against tables that were computed independently."""

from pathlib import Path

import numpy as np
import pytest

from fhdpetsc import load_case, theory

REFERENCE = Path(__file__).parents[1] / "reference"


def table(name):
    return np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", names=True)


def test_gradflex():
    flat = {"grid.cells": [256, 64], "grid.size": [0.4, 0.1], "grid.depth": 0.4}
    results, expected = theory.predict(load_case("gradflex", flat)), table("gradflex")
    shells = expected["mode"].astype(int) - 1
    np.testing.assert_allclose(results["spectrum/k_modified"][shells], expected["k_modified"], rtol=1e-7)
    np.testing.assert_allclose(results["spectrum/steady"][shells], expected["S_steady"], rtol=1e-5)
    for time in (50, 100, 250, 500, 1000, 2000):
        (row,) = results["spectrum/transient"][results["time"] == time]
        np.testing.assert_allclose(row[shells], expected[f"S_at_{time}s"], rtol=1e-5)


@pytest.mark.parametrize("scheme", ["inertial", "overdamped"])
def test_earth(scheme):
    # One step, as the steady values are the limit of long times whatever the run's length.
    results = theory.predict(load_case("earth", {"time.scheme": scheme, "time.steps": 1}))
    static, dynamic = table("earth-static"), table("earth-correlation")
    steady = results["spectrum/steady"][static["mode"].astype(int) - 1]
    np.testing.assert_allclose(steady, static[f"S_{scheme}"], rtol=1e-5)
    lags = results["correlation/lag"].searchsorted(dynamic["lag"] - 1e-9)
    values = results["correlation/value"][dynamic["mode"].astype(int) - 1, lags]
    np.testing.assert_allclose(values, dynamic[f"S_{scheme}"], rtol=1e-5)
