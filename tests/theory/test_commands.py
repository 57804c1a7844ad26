"""fhdpetsc theory and fhdpetsc compare."""

import h5py
import numpy as np
import pytest

import fhdpetsc
from fhdpetsc.cli.main import main
from jobs.validation.theory_cases import BASE

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

CASE = BASE.updated({"time.steps": 25})


@pytest.fixture(autouse=True)
def case_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "layer.toml").write_text(CASE.to_toml())


@pytest.fixture
def command(capsys):
    def run(line):
        return main(line.split()), "".join(capsys.readouterr())

    return run


def test_theory_has_the_layout_of_a_run_and_needs_no_mpi(python, tmp_path):
    script = (
        "import sys; from fhdpetsc.cli.main import main; assert main(['theory', 'layer.toml']) == 0;"
        "assert not {'mpi4py', 'petsc4py', 'numba', 'fhdpetsc.operators'} & set(sys.modules)"
    )
    finished = python("-c", script, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    predicted, run = fhdpetsc.read_results("results/layer-theory"), fhdpetsc.run(CASE)
    assert predicted.attributes["kind"] == "theory" and predicted.case == CASE
    assert all(predicted[name].shape == run[name].shape for name in predicted if name != "profile/steady")
    for name in ("time", "spectrum/k", "spectrum/k_modified", "correlation/lag", "correlation/modes"):
        np.testing.assert_allclose(predicted[name], run[name])


def test_theory_overwrites_only_with_force_and_only_on_success(command):
    assert command("theory layer.toml -o out")[0] == 0
    code, text = command("theory layer.toml -o out --set time.steps=3")
    assert code == 2 and "--force" in text
    code, text = command("theory layer.toml -o out --force --set boundary.x.velocity=slip")
    assert code == 2 and "side walls" in text
    assert fhdpetsc.read_results("out").case.time.steps == 25
    assert command("theory layer.toml -o out --force --set time.steps=3")[0] == 0
    assert fhdpetsc.read_results("out").case.time.steps == 3
    code, text = command("compare out")
    assert code == 2 and "not a run" in text


def test_an_unstable_layer_is_no_error(command):
    code, text = command("theory layer.toml -o out --set fluid.gravity=200 --set solute.expansion=-1")
    assert code == 0 and "no steady state exists" in text and "growth rate" in text


def test_the_continuum_prints_and_writes(command, tmp_path):
    code, text = command("theory layer.toml --continuum 0.5 7")
    assert code == 0 and "decay rate" in text and "frequency" in text
    assert not (tmp_path / "results").exists()
    assert command("theory layer.toml --set initial.steady=true -o out --continuum 0.5 7")[0] == 0
    assert fhdpetsc.read_results("out")["spectrum/k"].tolist() == [0.5, 7]
    assert command("theory layer.toml --continuum -1")[0] == 2


def test_exit_codes_of_compare(command, tmp_path):
    code, text = command("compare run")
    assert code == 2 and "no results" in text
    fhdpetsc.run(CASE, "run")
    code, text = command("compare run")
    assert code == 0 and "Verdict: the run agrees" in text and "standard errors" in text

    path = tmp_path / "run" / "results.h5"
    for attribute, value, expected, words in (
        ("case", CASE.updated({"fluid.temperature": 2 / 1.05**2}).to_toml(), 3, "disagrees"),
        ("case", CASE.updated({"boundary.x.velocity": "slip"}).to_toml(), 2, "side walls"),
        ("format_version", 99, 2, "newer"),
    ):
        with h5py.File(path, "r+") as file:
            file.attrs[attribute] = value
        code, text = command("compare run")
        assert code == expected and words in text
    path.write_bytes(path.read_bytes()[:2000])
    code, text = command("compare run")
    assert code == 2 and "damaged" in text


def test_the_python_calls_take_files_and_folders_and_note_an_unfinished_run():
    theory = fhdpetsc.theory
    np.testing.assert_array_equal(
        theory.predict("layer.toml")["spectrum/steady"], theory.predict(CASE)["spectrum/steady"]
    )
    assert theory.continuum("earth", [7.0], transient=False)["spectrum/k"] == [7.0]
    assert theory.closed_forms("earth").rollover_wavenumber == pytest.approx(122.83, abs=0.01)
    assert theory.why_not_covered("earth") is None
    with pytest.raises(fhdpetsc.InputError, match="not a dict"):
        theory.predict({})
    with pytest.raises(fhdpetsc.InputError, match=r"Case\(\*\*tables\)"):
        fhdpetsc.Case(CASE.resolved())

    with fhdpetsc.Simulation(CASE, "out") as simulation:
        simulation.advance(10)
    verdict = str(theory.compare("out")).splitlines()[-1]
    assert "UNFINISHED" in verdict and "only up to step 10 of 25" in verdict
    results = fhdpetsc.run(CASE, "out", resume=True)
    assert "UNFINISHED" not in str(theory.compare("out"))
    assert dict(results).keys() == results.datasets.keys()


@pytest.mark.parametrize(
    "changes", ["boundary.y.velocity=[20,0,0]", "fluid.gravity=2e4 --set solute.expansion=1"]
)
def test_a_run_that_blew_up_does_not_pass(command, changes):
    small = "--set grid.cells=[16,12,1] --set analysis.modes=[1]"
    assert command(f"run layer.toml -o run {small} --set {changes}")[0] == 1
    code, text = command("compare run")
    assert code in (1, 3) and "run FAILED" in text.splitlines()[0] + text.splitlines()[-1]


@pytest.mark.parametrize(
    "where", ["--continuum 63 200", "--continuum 63 -o out --set initial.concentration=y", "-o out"]
)
def test_a_mixed_steady_state_is_named_and_finite(command, where):
    code, text = command(
        f"theory interface --set grid.cells=[8,8] --set time.steps=4 --set analysis.modes=[1] {where}"
    )
    assert code == 0 and "fully mixed" in text and "S(k) = 0" in text
    assert not any(word in text for word in ("inf", "nan", "unbounded"))
    if "-o" in where:
        results = fhdpetsc.read_results("out")
        assert all(np.isfinite(results[name]).all() for name in results if "decay_time" not in name)
        assert not results["correlation/value"].any()


def test_the_table_has_units_only_if_the_case_does(command):
    named, bare = (
        command(f"theory earth --continuum 25 --set units={units}")[1] for units in ("CGS", "none")
    )
    for heading in (
        "k (1/cm)",
        "steady S(k) (cm^3)",
        "unbounded S(k) (cm^3)",
        "decay rate (1/s)",
        " 1/cm, k_p",
    ):
        assert heading in named
    assert "cm" not in bare and "unbounded S(k)" in bare


def test_a_failed_run_does_not_pass_though_its_rows_agree(command, tmp_path):
    with fhdpetsc.Simulation(CASE, "run") as simulation:
        simulation.advance(10)
    with h5py.File(tmp_path / "run" / "results.h5", "r+") as file:
        file.attrs["failed"] = True
    code, text = command("compare run")
    assert code == 1 and "Verdict: the run FAILED" in text and "agrees" not in text.replace("disagrees", "")
