"""The uniform scheme as a user meets it: its advice, its refusals and its failures."""

import re

import h5py
import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import CaseWarning, InputError, RunError, Simulation, load_case, theory
from fhdpetsc.case.advice.checks import advice
from fhdpetsc.case.advice.report import report
from fhdpetsc.case.advice.scales import layer_at, mean_layer
from fhdpetsc.case.advice.unresolved import Ringing
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.cli.main import main
from tests.simulation.small import fault_case, small_case

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

UNIFORM = {"time.scheme": "uniform"}
TOP_HEAVY = UNIFORM | {"grid.cells": [32, 24], "time.steps": 2, "output": {}}
TOP_HEAVY |= {"initial.concentration": "0.025*(1 + tanh((y - 0.06)/0.01))"}


def earth(step, **changes):
    changes = {"grid.cells": [32, 32], "time.step": step, "analysis.sample_every": 1} | changes
    return load_case("earth", UNIFORM | changes)


def only(texts, words):
    (text,) = (text for text in texts if words in text)
    return text


def advised_step(text):
    return float(re.search(r"time\.step = (\S+) or less", str(text))[1])


def test_the_warnings_of_other_schemes_name_it():
    for case, words in (
        (earth(0.5).updated({"time.scheme": "inertial"}), "too long"),
        (fault_case("long-step"), "too long"),
        (fault_case("strong-noise"), "too strong"),
    ):
        assert 'time.scheme = "uniform"' in only(advice(case), words)
        assert not any(words in text for text in advice(case.updated(UNIFORM)))


def test_it_is_not_offered_for_a_wave_that_grows():
    case = load_case("rayleigh-taylor", {"time.step": 1.0, "time.scheme": "overdamped"})
    assert "uniform" not in only(advice(case), "too long")


def test_it_warns_of_the_missing_drift_unless_its_step_resolves_the_flow():
    case = fault_case("strong-noise-viscosity", time__scheme="uniform")
    assert '"inertial-unsplit"' in only(advice(case), "uniform scheme lacks the thermal drift")
    assert not any("drift" in text for text in advice(case.updated({"time.step": 1e-4})))


@pytest.mark.parametrize("changes", [{"time.corrector": "trapezoidal"}, {"time.diffusion": "explicit"}])
def test_the_keys_of_the_other_schemes_change_nothing(changes):
    case = small_case("uniform", time__steps=2)
    assert only(advice(case.updated(changes)), "is unused").startswith(*changes)
    for results in (fhdpetsc.run, theory.predict):
        with_it, without = (results(each)["spectrum/transient"] for each in (case.updated(changes), case))
        np.testing.assert_array_equal(with_it, without)


@pytest.mark.parametrize("step", [0.1, 0.5, 2.0])
def test_check_knows_which_shells_are_resolved(step):
    lengths = {"time.steps": 1, "analysis.modes": list(range(1, 13)), "analysis.max_lag": 20.0}
    case = earth(step, **lengths)
    exact = theory.predict(case.updated({"time.step": step / 100, "analysis.sample_every": 100}))
    misses = abs(theory.predict(case)["correlation/value"] - exact["correlation/value"]).max(axis=1)
    ratios = Ringing(layer_at(case), step).error[:12] * exact["spectrum/steady"][:12] / misses
    assert ratios.min() > 0.7 and ratios.max() < 1.5


def test_check_knows_how_long_the_others_remember_their_start():
    case = earth(4.0, **{"time.steps": 200, "analysis": {"record_every": 1}})
    expected = theory.predict(case)
    is_off = abs(expected["spectrum/transient"] / expected["spectrum/steady"] - 1).max(axis=1) > 0.03
    text = report(case, {}, 1, 1)
    assert re.search(r"only S\(k\) is right in +shells 1 to 1\d\n", text)
    assert float(re.search(r"by about t = (\d+)", text)[1]) == pytest.approx(
        expected["time"][is_off][-1], rel=0.3
    )
    assert "raise analysis.skip" in only(advice(case.updated({"analysis.skip": 10})), "remember")


def test_unresolved_modes_get_a_warning_with_a_step_that_would_do():
    text = only(advice(earth(0.5)), "does not resolve analysis.modes 1, 2, 3 and 4")
    assert 0.03 < advised_step(text) < 0.1
    assert advice(earth(advised_step(text))) == advice(load_case("earth-3d")) == []


def test_a_cold_start_of_the_velocity_s_structure_factors_gets_a_warning():
    case = fault_case("strong-noise", time__scheme="uniform", fluid__kinematic_viscosity=1e4)
    assert 'initial.velocity = "equilibrium"' in only(advice(case), "stay too low")
    assert advice(case.updated({"initial.velocity": "equilibrium"})) == []


@pytest.mark.parametrize("walls", ["periodic", "no-slip"])
def test_a_step_too_long_for_a_growing_wave_is_refused_with_one_that_would_do(walls, tmp_path):
    case = load_case("rayleigh-taylor", TOP_HEAVY | {"time.step": 1.0, "boundary.x": walls})
    with pytest.raises(InputError, match="too long for the waves that grow") as refusal:
        Simulation(case, tmp_path / "out")
    assert not list(tmp_path.glob("out/*.h5"))
    step = advised_step(refusal.value)
    assert "too fast" not in fhdpetsc.run(case.updated({"time.step": step})).attributes["warnings"]
    with pytest.warns(CaseWarning, match="too fast"):
        Simulation(case.updated({"time.step": 2 * step}))
    short = case.updated({"time.step": 1e-4, "boundary.x": "periodic"})
    assert step * theory.predict(short)["spectrum/starting_growth_rate"].max() == pytest.approx(0.4, abs=0.04)


def test_so_is_one_for_a_start_file_and_for_a_layer_that_turns_top_heavy_later(tmp_path, capsys):
    np.save(tmp_path / "start.npy", np.repeat([[0.0], [0.05]], 12, axis=0) * np.ones(32))
    from_file = {"time.step": 1.0, "initial.concentration": tmp_path / "start.npy"}
    later = earth(10.0, **{"soret.coefficient": -1e-3, "initial.steady": False})
    for case in (load_case("rayleigh-taylor", TOP_HEAVY | from_file), later):
        (tmp_path / "case.toml").write_text(case.to_toml())
        for command in (["check"], ["theory", "-o", str(tmp_path / "out")]):
            assert main([*command, str(tmp_path / "case.toml")]) == 2
            assert "or less would do" in capsys.readouterr().err


def test_a_top_heavy_layer_below_the_onset_may_take_any_step():
    case = earth(1e5, **{"soret.coefficient": -1e-8, "time.steps": 2, "analysis": {}})
    assert 0 < mean_layer(case).rayleigh < 720 and mean_layer(case).stratification < 0
    assert fhdpetsc.run(case).attributes["complete"]


def test_sweeps_that_do_not_converge_end_the_run_with_the_cause_and_the_results(tmp_path):
    changes = {"time.step": 5.0, "fluid.kinematic_viscosity": 0.01, "fluid.advection": True}
    with pytest.raises(RunError, match=r"sweeps did not converge.*too long for fluid\.advection.*so far"):
        fhdpetsc.run(fault_case("strong-noise").updated(UNIFORM | changes), tmp_path)
    assert fhdpetsc.read_results(tmp_path).attributes["failed"]


def test_a_preconditioner_that_needs_a_matrix_is_refused():
    with pytest.raises(InputError, match="-coupled_pc_type lu needs a matrix"):
        str(SolverChoice(earth(0.5), {"coupled_pc_type": "lu"}))


def test_snapshots_and_vectors_hold_the_half_step_velocity(tmp_path):
    case = small_case("uniform", time__steps=2, output__snapshot_every=2)
    with Simulation(case, tmp_path) as simulation:
        simulation.run()
        squares = np.sum(simulation.velocity**2) + np.sum(simulation.concentration**2)
        assert simulation.vec().norm() ** 2 == pytest.approx(squares, rel=1e-14)
    with h5py.File(sorted(tmp_path.glob("snapshots/*.h5"))[-1]) as file:
        np.testing.assert_array_equal(file["velocity/x"], simulation.velocity[0])
