"""The theory of `analysis.windows`, and the tests of a run's windows against it."""

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import theory
from fhdpetsc.theory.discrete.prediction import mean_history
from fhdpetsc.theory.discrete.schemes import Modes
from jobs.validation.theory_cases import CASES
from tests.simulation.small import small_case
from tests.theory.test_comparison import altered, failures

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

# Gravity acts on a gradient that fades, so the rates of decay change within each window.
FADING = small_case(
    grid__cells=[4, 6],
    soret=None,
    fluid__gravity=4000.0,
    solute={"diffusivity": 0.01, "equilibrium_spectrum": 0},
    initial__concentration="0.5 + 0.2*cos(2*pi*y)",
    time={"step": 0.004, "steps": 1000},
    analysis={"sample_every": 2, "max_lag": 0.8, "windows": [[0.4, 1.0], [1.0, 9.0], [9.0, 10.0]]},
)


def plain_average(case, k, steps):
    """S(k, t) as [probe, k, lag] over the samples at these steps, by the recursion with no shortcut."""
    mean, lags = mean_history(case, steps[-1]), case.lag_count
    modes = Modes(mean.layer, k)
    covariance, probes = modes.starting_covariance(mean.start), modes.probes[:, None, :, None]
    carried, total = np.zeros((len(probes), k.size, modes.size, lags)), 0
    for step in range(1, steps[-1] + 1):
        matrix, source = modes.transition(mean.at(step - 1), step - 1)
        covariance, carried = matrix @ covariance @ matrix.swapaxes(1, 2) + source, matrix @ carried
        if step in steps:
            carried = np.concatenate([covariance @ probes, carried[..., :-1]], axis=-1)
            total += (probes * carried).sum(axis=2)
    return total / np.where(np.arange(lags) < len(steps), len(steps) - np.arange(lags), np.nan)


@pytest.fixture(scope="module")
def fading():
    return theory.predict(FADING)


def test_a_window_is_the_mean_over_its_own_pairs(fading):
    for number, steps in ((1, range(102, 251, 2)), (2, range(252, 1001, 2))):
        (exact,), own = plain_average(FADING, fading["spectrum/k_modified"], steps), f"windows/{number}/"
        np.testing.assert_allclose(fading[f"{own}spectrum/steady"], exact[:, 0], 1e-4)
        np.testing.assert_allclose(
            fading[f"{own}correlation/structure_function"], 2 * (exact[:, :1] - exact), 2e-3
        )
    assert np.isfinite(fading["windows/2/correlation/decay_time"]).all()
    assert np.isnan(fading["windows/3/spectrum/steady"]).all() and "window 3" in fading.attributes["warnings"]


def test_each_field_has_its_windows_under_forcing_that_never_settles():
    still = {"boundary.y_high.velocity": "no-slip", "fluid.force": None, "analysis.windows": [0.06, 0.2]}
    case = small_case("driven ternary").updated(still)
    expected = theory.predict(case)
    exact = plain_average(case, expected["correlation/k_modified"], range(4, 11))
    for probe, prefix in ((0, ""), (3, "fields/temperature/")):
        np.testing.assert_allclose(expected[f"windows/1/{prefix}correlation/value"], exact[probe], 1e-9)


def test_finer_grids_tend_to_the_continuum_s_windows():
    case = FADING.updated({"analysis.windows": [0.4, 2.0], "time.steps": 500, "analysis.modes": [1]})
    coarse, fine = (theory.predict(case.updated({"grid.cells": [2, cells]})) for cells in (12, 24))
    limit = theory.continuum(case, fine["spectrum/k_modified"])
    for name in ("spectrum/steady", "correlation/structure_function", "correlation/decay_time"):
        name = f"windows/1/{name}"
        assert np.isfinite(limit[name]).all()
        np.testing.assert_allclose((4 * fine[name] - coarse[name]) / 3, limit[name], 2e-3)


def test_a_fault_in_one_window_is_found_there():
    windows = {"time.steps": 40, "analysis.skip": 99, "analysis.windows": [[0, 3], [3, 8], [8, 9]]}
    run = fhdpetsc.run(CASES["inertial, no-slip walls"].updated(windows))
    comparison = theory.compare(run)
    assert comparison.verdict == "agrees" and "no samples to test in window 3" in str(comparison)
    for name, factor, words in (
        ("windows/2/spectrum/steady", 1.15, "window 2: S(k), time"),
        ("windows/1/correlation/value", -1, "window 1: S(k, t"),
    ):
        found = failures(altered(run, name, factor * run[name]))
        assert found and all(each.quantity.startswith(words) for each in found)
