"""Files that version 1 of the format wrote, which every later version must open."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc.io import checkpoints
from tests.simulation.small import assert_same_results, small_case, stop_after

STORED = Path(__file__).parents[1] / "fixtures/format-1"


def test_stored_results_open_and_agree_with_their_case():
    results = fhdpetsc.read_results(STORED)
    assert results.attributes["format_version"] == 1
    assert list(results["step"]) == [0, 3, 6, 7]
    np.testing.assert_allclose(
        results["spectrum/steady"], fhdpetsc.run(results.case)["spectrum/steady"], 1e-7
    )


def test_a_stored_checkpoint_resumes_to_the_unbroken_run(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "run")
    case = fhdpetsc.read_results(STORED).case.updated({"time.steps": 12})
    with fhdpetsc.Simulation(case, folder, resume=True) as simulation:
        assert simulation.step == 7
        assert_same_results(simulation.run(), fhdpetsc.run(case), 1e-7)


def test_a_stored_snapshot_starts_a_run():
    results = fhdpetsc.read_results(STORED)
    case = results.case.updated({"initial.concentration": STORED / "snapshots/step_00000007.h5"})
    profile = fhdpetsc.Simulation(case).concentration.mean(axis=(0, 2))
    np.testing.assert_allclose(profile, results["profile/concentration"][-1], 1e-13)


def test_a_checkpoint_of_a_newer_format_is_refused_and_not_taken_for_damage(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(checkpoints, "FORMAT_VERSION", checkpoints.FORMAT_VERSION + 1)
        stop_after(small_case(), tmp_path, 3)
    with pytest.raises(fhdpetsc.InputError, match="upgrade fhdpetsc"):
        fhdpetsc.run(small_case(), tmp_path, resume=True)
