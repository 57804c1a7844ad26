import numpy as np
import pytest

from fhdpetsc.cli.main import main
from fhdpetsc.io.results import read_results
from tests.analysis.synthetic import (
    FLUID_ALONE,
    PERIODIC,
    TERNARY_WITH_HEAT,
    SyntheticRun,
    assert_same,
    make_case,
    white_fields,
)

WINDOWS = {"time.steps": 20, "analysis.windows": [[0, 1.8], [1.5, 2]]}


def case_with(seed, **keys):
    analysis = {"modes": [1], "max_lag": 0.3, "skip": 2}
    return make_case((6, 4, 5), **PERIODIC, analysis=analysis, noise={"seed": seed}).updated(keys)


@pytest.fixture
def make(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name, seed, **keys: SyntheticRun(case_with(seed, **keys)).run().write(name)


def refusal(capsys, *arguments):
    assert main(["merge", *arguments]) == 2
    return capsys.readouterr().err


@pytest.mark.parametrize("fields", [{}, TERNARY_WITH_HEAT | WINDOWS, FLUID_ALONE | {"analysis.modes": None}])
def test_merging_gives_what_one_ensemble_of_the_same_realisations_gives(make, fields):
    make("a", 5, **fields, **{"ensemble.realizations": 2, "output.snapshot_every": 3})
    make("b", 7, **fields, **{"noise.streams": "rank", "solver.tolerance": 1e-8})
    make("c", 6, **fields)
    assert main(["merge", "b", "a", "-o", "ab"]) == 0
    assert main(["merge", "c", "ab", "-o", "abc"]) == 0

    members = [(5, 0), (5, 1), (6, 0), (7, 0)]
    cases = [case_with(seed, **fields) for seed, _ in members]
    whole = SyntheticRun(
        case_with(5, **fields, **{"ensemble.realizations": 4}),
        lambda _, r, step: white_fields(cases[r], members[r][1], step),
    )
    merged = read_results("abc")
    assert merged.datasets.pop("timing/seconds_per_step") == 0.5
    assert_same(merged.datasets, whole.run().datasets(), rtol=1e-12, but=["ensemble", "tally/members"])
    np.testing.assert_array_equal(
        np.transpose([merged["ensemble/seed"], merged["ensemble/realization"]]), members
    )
    assert merged.case.ensemble.realizations == 4
    assert merged.attributes["kind"] == "merged"


def test_a_seed_is_not_counted_twice(make, capsys, tmp_path):
    make("a", 1)
    make("b", 2)
    make("again", 2, **{"ensemble.realizations": 3})
    assert main(["merge", "a", "b", "-o", "ab"]) == 0
    assert "seed 1 would be counted twice" in refusal(capsys, "a", "a", "-o", "out")
    assert "seed 2 would be counted twice" in refusal(capsys, "ab", "again", "-o", "out")
    assert not (tmp_path / "out").exists()


def test_other_physics_is_refused_by_its_keys(make, capsys):
    make("a", 1)
    make("b", 2, **{"fluid.density": 2.0, "time.steps": 13, "analysis.skip": 3})
    message = refusal(capsys, "a", "b", "-o", "out")
    assert all(text in message for text in ("fluid.density (1.0 against 2.0)", "time.steps", "analysis.skip"))
    assert "noise.seed" not in message


def test_unfinished_runs_and_theory_are_refused(make, capsys):
    from fhdpetsc.io.results import Results, write_results

    make("a", 1)
    SyntheticRun(case_with(2)).observe(0, 0, 7).write("stopped")
    SyntheticRun(case_with(3, **{"ensemble.realizations": 2})).run([0]).observe(1, 0, 7).write("partly")
    write_results("theory", Results(case_with(4), read_results("a").datasets, {"kind": "theory"}))
    assert "stopped step 7" in refusal(capsys, "a", "stopped", "-o", "out")
    assert "partly is unfinished" in refusal(capsys, "a", "partly", "-o", "out")
    assert "holds theory" in refusal(capsys, "a", "theory", "-o", "out")
    assert "no results" in refusal(capsys, "a", "absent", "-o", "out")


def test_nothing_is_overwritten_unasked(make, capsys):
    for seed, name in enumerate("abc"):
        make(name, seed)
    assert "--force" in refusal(capsys, "a", "b", "-o", "c")
    assert "one of the runs" in refusal(capsys, "a", "c/results.h5", "-o", "c", "--force")
    assert read_results("c")["ensemble/seed"].tolist() == [2]
    assert main(["merge", "a", "b", "-o", "c", "--force"]) == 0
    assert read_results("c")["ensemble/seed"].tolist() == [0, 1]
