"""Files that each version of the format wrote, which every later version must open."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc.cli.main import main
from fhdpetsc.io import checkpoints
from fhdpetsc.io.results import FORMAT_VERSION
from tests.simulation.small import assert_same_results, small_case, stop_after

# The stored runs of format 4 end within a window.
pytestmark = pytest.mark.filterwarnings("ignore:the run ends at")

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Format 3 is the first that can hold several fields.
STORED = [(n, kind) for kind, first in (("", 1), ("-fields", 3)) for n in range(first, FORMAT_VERSION + 1)]


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def version(request):
    return request.param


@pytest.fixture(params=[f"{number}{kind}" for number, kind in STORED])
def stored(request):
    return FIXTURES / f"format-{request.param}"


@pytest.fixture
def job(version, tmp_path):
    """Runs from a start file, in a folder that has moved. Seed 3 started from other values."""
    return shutil.copytree(FIXTURES / f"format-{version}-from-file", tmp_path / "job")


def test_stored_results_open_and_agree_with_their_case(stored):
    results = fhdpetsc.read_results(stored)
    assert results.attributes["format_version"] == int(stored.name.split("-")[1])
    assert list(results["step"]) == [0, 3, 6, 7]
    np.testing.assert_allclose(
        results["spectrum/steady"], fhdpetsc.run(results.case)["spectrum/steady"], 1e-7
    )


def test_a_stored_checkpoint_resumes_to_the_unbroken_run(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "run")
    case = fhdpetsc.read_results(stored).case.updated({"time.steps": 12})
    with fhdpetsc.Simulation(case, folder, resume=True) as simulation:
        assert simulation.step == 7
        assert_same_results(simulation.run(), fhdpetsc.run(case), 1e-7)


def test_a_stored_snapshot_starts_a_run(stored):
    results = fhdpetsc.read_results(stored)
    case = results.case.updated({"initial.concentration": stored / "snapshots/step_00000007.h5"})
    with pytest.warns(fhdpetsc.CaseWarning, match="repeats the noise"):
        fields = fhdpetsc.Simulation(case).fields
    for name in fields.keys() - {"temperature"}:
        np.testing.assert_allclose(fields[name].mean(axis=(0, 2)), results[f"profile/{name}"][-1], 1e-13)


@pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")
def test_stored_runs_from_a_file_compare_and_merge_without_it(job):
    case = fhdpetsc.read_results(job / "seed-1").case.updated({"initial.concentration": job / "start.npy"})
    assert str(fhdpetsc.theory.compare(job / "seed-1")) == str(fhdpetsc.theory.compare(fhdpetsc.run(case)))
    fhdpetsc.run(case.updated({"noise.seed": 4}), job / "seed-4")
    for seeds, code in (((1, 2), 0), ((1, 4), 0), ((4, 1), 0), ((1, 3), 2), ((4, 3), 2)):
        sources = [str(job / f"seed-{seed}") for seed in seeds]
        assert main(["merge", *sources, "-o", str(job / "merged"), "--force"]) == code


def test_a_stored_checkpoint_knows_its_start_file(job):
    def resume(steps, name):
        keys = {"initial.concentration": job / name, "time.steps": steps}
        return fhdpetsc.run(
            fhdpetsc.read_results(job / "seed-1").case.updated(keys), job / "seed-1", resume=True
        )

    np.save(job / "other.npy", 2 * np.load(job / "start.npy"))
    for steps, name in ((30, "gone.npy"), (40, "start.npy")):
        with pytest.raises(fhdpetsc.InputError, match="not the file that it started from"):
            resume(steps, "other.npy")
        results = resume(steps, name)
    assert_same_results(results, fhdpetsc.run(results.case), 1e-7)


def test_a_checkpoint_of_a_newer_format_is_refused_and_not_taken_for_damage(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(checkpoints, "FORMAT_VERSION", checkpoints.FORMAT_VERSION + 1)
        stop_after(small_case(), tmp_path, 3)
    with pytest.raises(fhdpetsc.InputError, match="upgrade fhdpetsc"):
        fhdpetsc.run(small_case(), tmp_path, resume=True)
