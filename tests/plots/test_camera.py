"""Decay times, structure functions, windows, the velocity and the movie."""

import h5py
import numpy as np
import pytest
from PIL import Image, ImageSequence

import fhdpetsc
from fhdpetsc import theory
from fhdpetsc.cli.main import main
from fhdpetsc.io.results import write_results
from fhdpetsc.plots import movie
from fhdpetsc.plots.figures import draw_figures
from fhdpetsc.plots.sources import Choices, read_sources
from tests.plots.reading import draw, legend, mentions, shows
from tests.simulation.small import THREE_D, small_case

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

CASE = small_case(
    time__steps=60,
    analysis={"modes": [3, 4, 5], "max_lag": 0.2, "windows": [[0, 0.4], [0.4, 2], [2, 3]]},
    output={"frame_every": 10, "snapshot_every": 60},
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    fhdpetsc.run(CASE, path := tmp_path_factory.mktemp("camera") / "run")
    return path


def test_each_window_is_drawn_with_its_own_theory(folder):
    names = ["spectrum_steady", "structure_function", "decay_time"]
    figures = draw_figures(read_sources([folder], [], Choices()), names)
    run, exact = fhdpetsc.read_results(folder), theory.predict(CASE)
    assert shows(figures["decay_time"].axes[0], run["correlation/decay_time"])
    for figure, name, index in (
        ("spectrum_steady", "spectrum/steady", ...),
        ("structure_function", "correlation/structure_function", np.s_[0, 1:]),
        ("decay_time", "correlation/decay_time", ...),
    ):
        drawn = figures[f"windows_{figure}"]
        assert legend(drawn)[:2] == ["0 < $t$ ≤ 0.4", "0.4 < $t$ ≤ 1.2"] and len(legend(drawn)) == 3
        for window in ("windows/1/", "windows/2/"):
            assert shows(drawn.axes[0], run[window + name][index])
            assert shows(drawn.axes[0], exact[window + name][index], 1e-4)


def test_the_tables_of_windows_have_their_rows_in_turn(folder, tmp_path):
    assert main(["export", str(folder), "-o", str(tmp_path)]) == 0
    run = fhdpetsc.read_results(folder)
    for table, column, name in (
        ("decay_time", "tau_error", "decay_time_error"),
        ("structure_function", "value", "structure_function"),
    ):
        whole, rows = (
            np.genfromtxt(tmp_path / f"{each}{table}.csv", delimiter=",", names=True)
            for each in ("", "windows_")
        )
        np.testing.assert_array_equal(whole[column], run[f"correlation/{name}"].ravel())
        second = rows[(rows["window"] == 2) & (rows["start"] == 0.4) & (rows["end"] == 2)]
        np.testing.assert_array_equal(second[column], run[f"windows/2/correlation/{name}"].ravel())


def test_several_transient_runs_have_a_panel_each_on_one_scale(folder, tmp_path):
    other = fhdpetsc.run(CASE.updated({"fluid.temperature": 100.0}), tmp_path / "hot")
    first, second = draw("spectrum_transient", folder, tmp_path / "hot", exact_theory=False).axes
    assert (first.get_title(), second.get_title()) == ("run", "hot") and first.get_ylim() == second.get_ylim()
    assert shows(second, other["spectrum/transient"][-1]) and not shows(
        first, other["spectrum/transient"][-1]
    )


@pytest.mark.parametrize(("k", "is_seen"), [(0.1, False), (300.0, True)])
def test_a_closed_form_outside_the_frame_is_not_in_the_legend(k, is_seen, tmp_path):
    write_results(tmp_path, theory.continuum("gradflex", [k, 2 * k], transient=False))
    figure = draw("spectrum_steady", tmp_path)
    assert mentions(figure, "closed form") == is_seen
    assert figure.axes[0].get_xlabel() == "wavenumber $k$ (1/cm)"


def test_the_velocity_is_the_snapshot_s(folder):
    with h5py.File(folder / "snapshots/step_00000060.h5") as file:
        velocity = file["cell_velocity"][()]
    image, means = draw("velocity", folder).axes
    np.testing.assert_allclose(image.images[0].get_array(), np.linalg.norm(velocity, axis=-1))
    np.testing.assert_allclose(means.lines[0].get_xdata(), velocity[..., 0].mean(axis=1))
    arrows = image.collections[0]
    np.testing.assert_allclose(
        np.arctan2(arrows.V, arrows.U), np.arctan2(velocity[..., 1], velocity[..., 0]).ravel()
    )


@pytest.mark.parametrize("grid", [{}, THREE_D], ids=["2D", "3D"])
def test_the_movie_is_bounded_and_its_picture_moves(grid, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(movie, "MOST_FRAMES", 4)
    monkeypatch.setattr(movie, "_MOST_CELLS", 8)
    fhdpetsc.run(small_case(output__frame_every=2).updated(grid), tmp_path)
    assert main(["plot", str(tmp_path), "--movie", "--only", "slice"]) == 0
    assert "4 of the 8 frames" in capsys.readouterr().err
    with Image.open(tmp_path / "movie.gif") as file:
        images = np.array([np.asarray(each.convert("L")) for each in ImageSequence.Iterator(file)])
    below_the_title = images[:, 50:]
    assert len(images) == 4 and (below_the_title[1:] != below_the_title[:-1]).mean(axis=(1, 2)).min() > 0.002


def test_a_movie_needs_sound_frames_before_anything_is_drawn(tmp_path, capsys):
    fhdpetsc.run(small_case(), tmp_path)
    assert main(["plot", str(tmp_path), "--movie"]) == 2 and "output.frame_every" in capsys.readouterr().err
    (tmp_path / "frames").mkdir()
    (tmp_path / "frames/step_00000000.h5").write_text("cut short")
    assert main(["plot", str(tmp_path), "--movie"]) == 2 and "damaged" in capsys.readouterr().err
    assert not list(tmp_path.glob("*.png"))
