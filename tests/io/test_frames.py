"""Frames are the signal's pictures, each stored once however the run is interrupted."""

import shutil

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import InputError, RunError, Simulation
from fhdpetsc.io import frames
from tests.simulation.small import contents, small_case, stop_after

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")


def stored(folder):
    found = frames.Frames(folder, fhdpetsc.read_results(folder).case)
    return found.times, np.array(list(found.pictures(np.arange(found.times.size))))


@pytest.mark.parametrize("variant", ["inertial", "driven ternary"])
def test_frames_are_the_first_realisation_s_pictures(variant, tmp_path):
    case = small_case(variant, output__frame_every=3, ensemble__realizations=2, analysis__sample_every=4)
    fhdpetsc.run(case, tmp_path)
    times, pictures = stored(tmp_path)
    np.testing.assert_allclose(times, 0.02 * np.arange(0, 15, 3))
    shorter = case.updated({"time.steps": 9, "analysis.windows": None, "ensemble": None})
    np.testing.assert_array_equal(
        pictures[3], fhdpetsc.run(shorter)["picture/fluctuation"].astype(np.float32)
    )


@pytest.mark.parametrize("saved", [0, 5])
def test_a_killed_and_extended_run_has_every_frame_once(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "_MOST_FRAMES_IN_A_BATCH", 2)
    case = small_case(output__frame_every=2, time__steps=20)
    with Simulation(case.updated({"time.steps": 14}), tmp_path / "live") as simulation:
        simulation.advance(saved)
        simulation.checkpoint()
        simulation.advance(8)
        # A copy of a running simulation's folder is what a kill would leave.
        killed = shutil.copytree(tmp_path / "live", tmp_path / "killed")
    assert stored(killed)[0].max() > 0.02 * saved
    stop_after(case, killed, 1, resume=True)
    assert stored(killed)[0].max() <= 0.02 * (saved + 1)
    fhdpetsc.run(case, killed, resume=True)
    fhdpetsc.run(case, tmp_path / "unbroken")
    for found, expected in zip(stored(killed), stored(tmp_path / "unbroken"), strict=True):
        np.testing.assert_array_equal(found, expected)
    fhdpetsc.run(small_case(), killed, force=True)
    assert not (killed / "frames").exists()


def test_no_checkpoint_passes_frames_that_could_not_be_written(tmp_path):
    with Simulation(small_case(output__frame_every=1), tmp_path) as simulation:
        (tmp_path / "frames").write_text("in the way")
        with pytest.raises(RunError, match=r"cannot write .*frames"):
            simulation.run()
    assert not list(tmp_path.glob("checkpoints/*"))


def test_a_resume_does_not_remove_frames_that_have_no_checkpoint(tmp_path):
    case = small_case(output__frame_every=1)
    stop_after(case, tmp_path, 3)
    shutil.rmtree(tmp_path / "checkpoints")
    (tmp_path / "results.h5").unlink()
    before = contents(tmp_path / "frames")
    with pytest.raises(InputError, match="frames of realisation 0"):
        fhdpetsc.run(case, tmp_path, resume=True)
    assert contents(tmp_path / "frames") == before


@pytest.mark.mpi
def test_frames_do_not_depend_on_the_ranks_or_the_groups(tmp_path):
    from mpi4py import MPI

    folder = MPI.COMM_WORLD.bcast(tmp_path) / "shared"
    case = small_case("inertial", output__frame_every=3, ensemble__realizations=2)
    stop_after(case, folder, 5)
    fhdpetsc.run(case.updated({"ensemble.groups": 2}), folder, resume=True)
    alone = tmp_path / f"alone-{MPI.COMM_WORLD.rank}"
    fhdpetsc.run(case, alone, comm=MPI.COMM_SELF)
    for found, expected in zip(stored(folder), stored(alone), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6 * expected.max())
    MPI.COMM_WORLD.Barrier()
