import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import InputError, Results, theory
from fhdpetsc.io.merge import merge_results
from fhdpetsc.theory.judging.scatter import Scatter
from jobs.validation.theory_cases import BASE, CASES, FIXED

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

CASE = CASES["inertial, no-slip walls"].updated({"time.steps": 40})
FEW_MODES = {"grid": {"cells": [10, 5], "size": [4.0, 1.0], "depth": 1.0}}


@pytest.fixture(scope="module")
def run():
    return fhdpetsc.run(CASE)


def altered(results, name, values):
    return Results(results.case, results.datasets | {name: values}, results.attributes)


def failures(results):
    return [each for each in theory.compare(results).deviations if each.failed]


@pytest.mark.parametrize("factor", [1.05, 0.95])
def test_noise_that_is_five_percent_off_fails(factor):
    wrong = {"fluid.temperature": 2 * factor**2, "solute.equilibrium_spectrum": 0.004 * factor**2}
    comparison = theory.compare(Results(CASE, fhdpetsc.run(CASE.updated(wrong)).datasets))
    assert comparison.verdict == "disagrees" and "FAILS" in str(comparison)
    average = [each for each in comparison.deviations if "average" in each.quantity][-1]
    assert average.relative == pytest.approx(factor**2 - 1, abs=4 * average.error)


def test_a_fault_is_found_where_it_is(run):
    assert not failures(run)
    transient = run["spectrum/transient"].copy()
    transient[7, 3:7] *= 4
    (found,) = failures(altered(run, "spectrum/transient", transient))
    assert found.shells == (4, 7) and "t = 1.4" in found.quantity
    (found,) = failures(altered(run, "correlation/value", run["correlation/value"] * [[1], [-1]]))
    assert found.shells == (5, 5) and "lag" in found.quantity
    assert failures(altered(run, "spectrum/steady", run["spectrum/steady"] * np.nan))
    upside_down = theory.compare(altered(run, "profile/concentration", run["profile/concentration"][:, ::-1]))
    assert upside_down.verdict == "disagrees" and "mean profile" in upside_down.faults[0]


def test_a_short_run_says_so():
    comparison = theory.compare(fhdpetsc.run(CASE.updated(FEW_MODES | {"analysis.skip": 100})))
    assert comparison.verdict == "inconclusive"
    assert "too short" in str(comparison) and "no samples" in str(comparison)


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"noise.amplitude": 0}, "agrees"),
        ({"soret": None}, "inconclusive"),
        ({"noise.amplitude": 0, "soret": None}, "inconclusive"),
    ],
    ids=["only a profile", "only an unseen velocity", "nothing at all"],
)
def test_where_c_should_not_fluctuate(changes, verdict):
    still = fhdpetsc.run(BASE.updated(FEW_MODES | changes | {"time.steps": 10}))
    assert theory.compare(still).verdict == verdict
    noisy = theory.compare(altered(still, "spectrum/transient", still["spectrum/transient"] + 1e-12))
    assert noisy.verdict == "disagrees" and "nothing should fluctuate" in noisy.faults[0]


@pytest.mark.parametrize("name", ["profile/concentration", "spectrum/transient", "spectrum/steady"])
def test_stored_values_beyond_reach_are_a_blow_up(run, name):
    comparison = theory.compare(altered(run, name, 1e14 * run[name]))
    assert comparison.verdict == "disagrees" and "BLEW UP" in comparison.faults[0]


def test_the_solver_that_really_ran_sets_the_round_off():
    still = fhdpetsc.run(BASE.updated(FEW_MODES | {"noise.amplitude": 0, "time.steps": 10}))
    blurred = altered(still, "spectrum/transient", still["spectrum/transient"] + 1e-19)
    assert theory.compare(blurred).verdict == "disagrees"
    blurred.attributes["solver_path"] = "fieldsplit"
    assert theory.compare(blurred).verdict == "agrees"


def test_fluctuations_lost_in_round_off_are_not_called_agreement():
    comparison = theory.compare(fhdpetsc.run(BASE.updated(FEW_MODES | {"noise.amplitude": 1e-14})))
    assert comparison.verdict == "inconclusive" and "round-off" in comparison.notes[0]


@pytest.mark.parametrize("steps", [0, 13, 53])
def test_a_stopped_ensemble_is_judged_on_what_it_did(steps):
    with fhdpetsc.Simulation(CASE.updated({"ensemble.realizations": 3})) as simulation:
        simulation.advance(steps)
        comparison = theory.compare(simulation.results())
    assert comparison.verdict == ("agrees" if steps else "inconclusive"), str(comparison)


def test_merging_runs_shrinks_the_errors(run, tmp_path):
    folders = [tmp_path / str(seed) for seed in (1, 2)]
    for folder in folders:
        fhdpetsc.run(CASE.updated({"noise.seed": int(folder.name)}), folder)
    merged, single = theory.compare(merge_results(folders)), theory.compare(run)
    assert merged.verdict == "agrees"
    assert merged.deviations[-3].error == pytest.approx(single.deviations[-3].error / np.sqrt(2))


def test_convection_is_tested_only_while_it_is_weak():
    heavy_on_top = {"fluid.gravity": 700.0, "solute.expansion": -1.0, "initial.steady": True}
    case = BASE.updated(FIXED | FEW_MODES | heavy_on_top | {"time.step": 0.01, "time.steps": 300})
    comparison = theory.compare(fhdpetsc.run(case))
    assert comparison.verdict == "inconclusive" and comparison.deviations
    assert "too strong for linear theory" in comparison.notes[0]


def test_results_that_do_not_fit_their_case_are_refused(run):
    for name, values in (
        ("time", run["time"][::-1]),
        ("ensemble/step", np.array([7])),
        ("spectrum/k", [1.0]),
    ):
        with pytest.raises(InputError, match="damaged"):
            theory.compare(altered(run, name, values))


@pytest.mark.parametrize(
    "scales", [[1.0], [1.0] + [0.02] * 60, 0.5 ** np.arange(8)], ids=["one", "slow tail", "graded"]
)
def test_chances_bound_the_tails_of_skewed_sums(scales):
    scales, draws = np.array(scales), 100_000
    sums = np.sort(np.random.default_rng(1).exponential(size=(draws, scales.size)) @ scales)
    scatter = Scatter(*np.array([[scales.sum()], [scales @ scales], [scales.max()]]))
    # The 100th value from either end has a chance of 1e-3, give or take a tenth.
    low, high = (scatter.pooled(sums[[index]]).chance(0.0) for index in (100, -100))
    assert low > 0.6e-3 and 0.6e-3 < high < 1e-2
