"""A fit finds the values that made its data, from starts three times off."""

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import load_case, theory
from tests.fitting.made import (
    LAYER,
    TRUTH,
    K,
    decay_times,
    exact,
    noisy,
    off,
    seen_by_a_camera,
    structure_function,
)

pytestmark = pytest.mark.filterwarnings("error::fhdpetsc.CaseWarning")


def values(report):
    return {key: each["value"] for key, each in report["parameters"].items()}


def within_errors(report, truth):
    return all(
        abs(each["value"] - truth[key]) < 3.5 * each["error"] for key, each in report["parameters"].items()
    )


@pytest.mark.parametrize("factors", [(3, 1 / 3), (1 / 3, 3)])
def test_a_structure_function_with_waves_that_oscillate(factors):
    case, k = LAYER.updated({"time.scheme": "inertial", "soret.temperature_difference": 30}), (20.0, *K[::3])
    report = fhdpetsc.fit(off(case, TRUTH, *factors), structure_function(case, k), list(TRUTH))
    assert values(report) == pytest.approx(TRUTH, rel=2e-4)


def test_decay_times_and_what_the_closed_form_makes_of_them():
    report = fhdpetsc.fit(off(LAYER, TRUTH, 3, 3), decay_times(), ",".join(TRUTH))
    assert values(report) == pytest.approx(TRUTH, rel=2e-4)
    # The walls slow the long waves, which the closed form puts down to a weaker gradient.
    assert values(report["closed_form"])["soret.coefficient"] < 0.9 * TRUTH["soret.coefficient"]


def test_the_closed_form_is_right_far_from_the_walls():
    case = LAYER.updated(
        {"grid.size": [5, 5], "soret.temperature_difference": 100, "time.scheme": "inertial"}
    )
    k, lag = np.array([50.0, 55, 60, 160, 200, 240]), np.geomspace(0.02, 20, 12)
    forms = theory.closed_forms(case)
    table = seen_by_a_camera(k, lag, 1 - forms.correlation(k[:, None], lag) / forms.spectrum(k[:, None]))
    report = fhdpetsc.fit(off(case, TRUTH, 1.2, 0.8), table, list(TRUTH))
    assert values(report["closed_form"]) == pytest.approx(TRUTH, rel=1e-4)
    assert values(report) == pytest.approx(TRUTH, rel=0.02)


def test_two_files_of_different_kinds_fix_what_neither_does():
    """The spectrum's shape gives S_T/χ, and the short waves' decay gives χ."""
    static = {"k": np.array(K), "S": 7e20 * exact(LAYER)["spectrum/steady"]}
    files = [noisy(static, 0.02, 1), noisy(decay_times(k=(500.0, 550.0, 600.0, 650.0)), 0.02, 2, True)]
    report = fhdpetsc.fit(off(LAYER, TRUTH, 1 / 3, 3), files, list(TRUTH))
    assert within_errors(report, TRUTH) and report["parameters"]["soret.coefficient"]["error"] < 4e-4
    assert [each["kind"] for each in report["data"]] == ["static spectrum", "decay times"]


def test_a_spectrum_that_grows_with_age():
    case, k = load_case("gradflex", {"time.steps": 40, "analysis.record_every": 20}), [30.0, 60, 90, 120]
    results = theory.continuum(case, k)
    table = {"time": results["time"][:, None], "k": k, "S": results["spectrum/transient"]}
    table["error"] = 0.01 * table["S"]
    report = fhdpetsc.fit(case.updated({"solute.diffusivity": 6e-6}), table, "solute.diffusivity")
    assert values(report) == pytest.approx({"solute.diffusivity": 1.97e-6}, rel=1e-3)
    assert report["data"][0]["left_out"] == {"at time 0": 4} and report["closed_form"] is None


def test_heat_and_a_solute_give_both_diffusivities():
    case = load_case("binary", {"time.step": 0.002, "analysis.max_lag": 4.0, "time.scheme": "overdamped"})
    truth, results = {"solute.diffusivity": 6.21e-6, "heat.diffusivity": 8e-4}, exact(case, K[::2])
    some, correlation = np.unique(np.geomspace(1, 2000, 25).astype(int)), results["correlation/value"]
    table = seen_by_a_camera(
        K[::2], results["correlation/lag"][some], 1 - correlation[:, some] / correlation[:, :1]
    )
    report = fhdpetsc.fit(off(case, truth, 3, 1 / 3), table, list(truth))
    assert values(report) == pytest.approx(truth, rel=1e-3)


def test_many_wavenumbers_with_lags_of_their_own_or_shared():
    case = load_case("equilibrium", {"time.scheme": "overdamped"})
    k, chi = np.geomspace(1e4, 1e5, 60)[:, None], {"solute.diffusivity": 2e-3}
    for lag in (np.geomspace(1e-8, 1e-5, 20), np.geomspace(0.1, 3, 20) / (2e-3 * k**2)):
        table = {"k": k, "lag": lag, "value": 5 - 4 * np.exp(-2e-3 * k**2 * lag)}
        assert values(fhdpetsc.fit(off(case, chi, 3), table, list(chi))) == pytest.approx(chi, rel=1e-4)


@pytest.fixture(scope="module")
def simulated():
    return fhdpetsc.run(LAYER.updated({"analysis.modes": list(range(2, 14)), "time.steps": 4000}))


def test_a_noisy_run_seen_by_a_camera(simulated):
    k, correlation = simulated["spectrum/k_modified"][1:13], simulated["correlation/value"]
    table = seen_by_a_camera(k, simulated["correlation/lag"], 1 - correlation / correlation[:, :1])
    report = fhdpetsc.fit(off(LAYER, TRUTH, 3, 1 / 3), table, list(TRUTH))
    assert within_errors(report, TRUTH)
    assert all(each["error"] < 0.2 * each["value"] for each in report["parameters"].values())


def test_our_own_results_are_data(simulated):
    report = fhdpetsc.fit(off(LAYER, TRUTH, 1 / 3, 3), simulated, list(TRUTH))
    assert within_errors(report, TRUTH) and report["data"][0]["reduced_chi_squared"] < 2


def test_windows_of_a_growing_spectrum_are_averaged_as_the_run_does():
    settings = {"grid.cells": [8, 64, 1], "time.step": 4.0, "time.steps": 150}
    case = load_case("gradflex", settings | {"analysis.windows": [[0, 200], [200, 600]]})
    report = fhdpetsc.fit(
        case.updated({"solute.diffusivity": 6e-6}), theory.predict(case), "solute.diffusivity"
    )
    assert values(report) == pytest.approx({"solute.diffusivity": 1.97e-6}, rel=0.01)
