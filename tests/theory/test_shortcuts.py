"""Doubling, strides, interpolation in k and graded sums, each against the plain recursion."""

import numpy as np
import pytest

from fhdpetsc import theory
from fhdpetsc.analysis.shells import Shells
from fhdpetsc.theory.discrete.evolution import Evolution
from fhdpetsc.theory.discrete.prediction import mean_history
from fhdpetsc.theory.discrete.scalars import mean_step
from fhdpetsc.theory.discrete.schemes import Modes
from fhdpetsc.theory.discrete.wavenumbers import interpolated
from fhdpetsc.theory.judging.expectation import Expectation
from jobs.validation.theory_cases import CASES, FIELDS

NARROW = {
    "grid": {"cells": [5, 5], "size": [4.0, 1.0], "depth": 1.0},
    "analysis": {"record_every": 137, "modes": []},
}


def recursion(case):
    """The probe, and after each step the mean profile, and every stored mode's A and covariance."""
    start = mean_history(case, 0)
    modes = Modes(start.layer, Shells(case).mode_k_modified)
    profile, covariance, states = start.start, modes.starting_covariance(start.start), []
    for step in range(case.time.steps):
        matrix, source = modes.transition(profile, step)
        covariance = matrix @ covariance @ matrix.swapaxes(1, 2) + source
        profile = profile + mean_step(start.layer, profile, step).change
        states.append((profile, matrix, covariance))
    return modes.probes[0], states


def assert_follows_recursion(case):
    results, (probe, states) = theory.predict(case), recursion(case)
    profiles, _, covariances = map(
        np.array, zip(*(states[step - 1] for step in results["step"][1:]), strict=True)
    )
    np.testing.assert_allclose(results["profile/concentration"][1:], profiles[:, 0], rtol=1e-7)
    spectra = Shells(case).average(covariances @ probe @ probe)
    np.testing.assert_allclose(results["spectrum/transient"][1:], spectra, rtol=3e-6)


PULSE = "exp(-((t - 3.6)/0.004)^2)"


@pytest.mark.filterwarnings("ignore:.* changes in time")
@pytest.mark.parametrize(
    ("name", "forcing"),
    [
        ("inertial, slip walls", {}),
        ("overdamped, mixed walls", {"fluid.temperature": f"2 + y*t + 9*{PULSE}"}),
        ("overdamped, binary", {"boundary.y_low.temperature": f"1.5 + {PULSE}"}),
    ],
    ids=["waves", "a pulse of noise", "a pulse at a wall"],
)
def test_strides_through_a_slow_transient(name, forcing):
    case = (CASES | FIELDS)[name].updated(NARROW | {"time.step": 0.003, "time.steps": 1500} | forcing)
    spans = Evolution(mean_history(case, 1500), np.array([1.5])).spans()
    assert sum(1 for _ in spans) < 750
    assert_follows_recursion(case)


def test_doubling_once_the_mean_has_settled():
    # A wide box, so that its longest wave goes on growing long after that.
    case = CASES["inertial, fixed walls"].updated(NARROW | {"grid.size": [90.0, 1.0], "time.steps": 300})
    assert mean_history(case, 300).settled < 137
    assert_follows_recursion(case)


@pytest.mark.parametrize("gravity", [20.0, 3e3])
def test_strides_over_waves_that_ring(gravity):
    stiff = {"fluid.gravity": gravity, "fluid.kinematic_viscosity": 70.0, "solute.diffusivity": 1e-3}
    assert_follows_recursion(CASES["uniform, fixed walls"].updated(NARROW | stiff | {"time.steps": 1300}))


def test_a_billion_steps_reach_the_steady_limit():
    changes = NARROW | {"time.step": 1e-6, "time.steps": 10**9, "analysis.record_every": None}
    results = theory.predict(CASES["no gravity, no mass noise"].updated(changes))
    np.testing.assert_allclose(results["spectrum/transient"][-1], results["spectrum/steady"], rtol=1e-6)


def test_shells_interpolated_in_k():
    assert_follows_recursion(CASES["inertial, slip walls"].updated({"time.steps": 20}))


def test_interpolation_takes_few_modes_unless_the_function_is_rough():
    shells = Shells(CASES["no gravity, no mass noise"])
    for function, most in ((lambda k: 1 / (1 + k**2), 40), (lambda k: np.abs(k - 3), len(shells.mode_shell))):
        table = interpolated(
            lambda k, f=function: (f(k)[:, None], np.full((k.size, 1), 1e-6)),
            shells,
            np.arange(len(shells)),
            4,
        )
        means = [shares @ rows[:, 0] for shares, rows in table.by_shell()]
        np.testing.assert_allclose(means, shells.average(function(shells.mode_k_modified)), atol=1e-6)
        assert len(table.wavenumbers) <= most


@pytest.mark.parametrize(
    ("dt", "steps", "skip", "every"), [(0.2, 40, 0, 1), (0.2, 600, 50, 2), (0.004, 900, 9, 3)]
)
def test_a_time_average_scatters_as_its_two_time_covariance_says(dt, steps, skip, every):
    analysis = {"skip": skip, "sample_every": every, "modes": [1], "max_lag": 10 * dt * every}
    changes = NARROW | {"time.step": dt, "time.steps": steps, "analysis": analysis}
    case = CASES["inertial, slip walls"].updated(changes)
    probe, states = recursion(case)
    rows, carried = [], np.zeros((2, probe.size, 0))
    for step, (_, matrix, covariance) in enumerate(states, 1):
        carried = matrix @ carried
        if step > skip and (step - skip) % every == 0:
            carried = np.concatenate([carried, (covariance @ probe)[..., None]], axis=-1)
            rows.append(probe @ carried)
    count = len(rows)
    rho = np.stack([np.pad(row, ((0, 0), (0, count - row.shape[1]))) for row in rows], axis=1)
    eigenvalues = np.linalg.eigvalsh(rho) / count

    expected = Expectation(case, np.array([0, steps]), np.array([steps])).averages[0]
    np.testing.assert_allclose(expected.steady.mean[0], eigenvalues.sum(axis=1), rtol=1e-4)
    np.testing.assert_allclose(expected.steady.variance[0], (eigenvalues**2).sum(axis=1), rtol=0.03)
    assert (expected.steady.scale > 0.97 * eigenvalues.max(axis=1)).all()
    pairs = np.transpose([rho.diagonal(-lag, 1, 2).mean(axis=1) for lag in expected.lags])
    np.testing.assert_allclose(expected.correlation[0], pairs, atol=5e-3 * expected.steady.mean.min())
