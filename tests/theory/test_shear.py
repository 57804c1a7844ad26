"""Moving walls and starting flows."""

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import CaseWarning, InputError, Results, theory
from fhdpetsc.analysis.shells import Shells
from fhdpetsc.theory.discrete.meanflow import MeanFlow
from fhdpetsc.theory.discrete.prediction import mean_history
from fhdpetsc.theory.discrete.scalars import MeanStep
from fhdpetsc.theory.discrete.schemes import Modes
from jobs.validation.theory_cases import ADVECTION, BASE, CASES, INERTIAL, SHEARED

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

FEW_MODES = {"grid.cells": [4, 5, 3], "grid.size": [3.0, 1.0, 2.0], "analysis.modes": [1]}


def waves(case, kx, kz):
    k, spacing = np.column_stack([kx, kz]), np.array(case.grid.spacing)[[0, -1]]
    modified = np.linalg.norm(2 / spacing * np.sin(k * spacing / 2), axis=1)
    return np.column_stack([modified, np.sin(k * spacing) / spacing])


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("inertial, stirred, advection, filter", {"time.steps": 300}),
        ("inertial, Couette", {"time.step": 0.002, "time.steps": 1300}),
    ],
    ids=["doubling", "strides"],
)
def test_shells_follow_the_plain_recursion_of_every_mode(name, changes):
    case = SHEARED[name].updated(FEW_MODES | changes | {"analysis.record_every": 97})
    results, shells, start = theory.predict(case), Shells(case), mean_history(case, 0)
    layer, profile, velocity = start.layer, start.start, start.velocity_at(0)
    modes, flow = Modes(layer, waves(case, shells.mode_kx, shells.mode_kz)), MeanFlow(layer)
    covariance, spectra = modes.starting_covariance(start.start), []
    for step in range(case.time.steps):
        matrix, source = modes.transition(profile, step, velocity)
        covariance = matrix @ covariance @ matrix.conj().swapaxes(1, 2) + source
        mean = MeanStep(layer, profile, step)
        profile, velocity = profile + mean.change, flow.step(mean, velocity).new
        spectra.append(shells.average((covariance @ modes.probes[0] @ modes.probes[0]).real))
    plain = np.array(spectra)[results["step"][1:] - 1]
    np.testing.assert_allclose(results["spectrum/transient"][1:], plain, rtol=1e-5)


def test_a_uniform_flow_only_shifts_the_frequency():
    flat = {"grid": {"cells": [8, 5], "size": [4.0, 1.0], "depth": 1.0}, "analysis.modes": [1]}
    case = CASES["inertial, slip walls"].updated(
        flat | ADVECTION | {"initial.steady": True, "time.step": 1e-3, "time.steps": 10}
    )
    still, moving = theory.predict(case), theory.predict(case.updated({"initial.velocity": [0.8, 0]}))
    np.testing.assert_allclose(moving["spectrum/steady"], still["spectrum/steady"], rtol=1e-4)
    doppler = np.cos(0.8 * np.sin(np.pi / 4) / 0.5 * still["correlation/lag"])
    expected = still["correlation/value"] * doppler
    np.testing.assert_allclose(moving["correlation/value"], expected, atol=1e-4 * expected.max())


def test_a_noisy_run_agrees_and_would_not_without_its_shear():
    changes = {"grid.cells": [24, 5, 15], "time.steps": 60, "analysis.skip": 25, "ensemble.realizations": 16}
    faster = {"boundary.y_high.velocity": [2.5, 0.0, -1.5], "time.step": 0.05, "analysis.max_lag": 0.5}
    case = SHEARED["inertial, stirred, advection, filter"].updated(changes | faster)
    run = fhdpetsc.run(case)
    comparison = theory.compare(run)
    assert comparison.verdict == "agrees" and "worst lag" in str(comparison), str(comparison)
    walls = {f"boundary.y_{side}.velocity": "no-slip" for side in ("low", "high")}
    at_rest = case.updated(walls | {"initial.velocity": "rest"})
    assert theory.compare(Results(at_rest, run.datasets)).verdict == "disagrees"


def test_a_step_too_long_for_the_flow_has_growth_rates_and_no_steady_state():
    fast = {"boundary.y_high.velocity": [30.0, 0.0, 0.0], "time.steps": 5}
    with pytest.warns(CaseWarning, match="mean flow or too long a time.step.*no steady state"):
        results = theory.predict(SHEARED["overdamped, Couette"].updated(FEW_MODES | fast))
    assert np.isnan(results["spectrum/steady"]).all() and results["spectrum/growth_rate"].max() > 0


def test_a_vertical_start_between_walls_is_no_flow():
    case = BASE.updated(FEW_MODES | INERTIAL | {"time.steps": 5})
    pushed = theory.predict(case.updated({"initial.velocity": [0, "1 + y", 0]}))
    assert np.array_equal(pushed["spectrum/transient"], theory.predict(case)["spectrum/transient"])


def test_many_modes_warn_before_the_work():
    with pytest.warns(CaseWarning, match="operations.*mean flow"):
        mean_history(SHEARED["overdamped, Couette"].updated({"grid.cells": [256, 64, 256]}), 100)


def test_the_continuum_refuses_a_mean_flow():
    with pytest.raises(InputError, match="continuum limit does not cover a moving wall"):
        theory.continuum(SHEARED["overdamped, Couette"], [1.0])
