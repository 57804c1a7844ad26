"""`plot --data`: measurements that follow the results lie on their lines."""

import numpy as np
import pytest

from fhdpetsc import theory
from fhdpetsc.cli.main import main
from fhdpetsc.io.results import write_results
from fhdpetsc.measured.reading import read_data
from fhdpetsc.plots.measured import data_figure
from fhdpetsc.plots.sources import Choices, read_sources
from tests.fitting.made import LAYER, seen_by_a_camera

CASE = LAYER.updated(
    {"grid.cells": [16, 8], "initial.steady": False, "analysis": {"modes": [2, 5], "windows": [[10, 30]]}}
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_results(tmp_path_factory.mktemp("theory"), theory.predict(CASE)).parent
    assert main(["export", str(folder)]) == 0
    return folder


def points_and_lines(folder, data):
    sources = read_sources([folder], [], Choices())
    lines = data_figure(sources, read_data(data, CASE)).axes[0].lines
    return [
        [each.get_xydata() for each in lines if (each.get_marker() == "o") == kind] for kind in (True, False)
    ]


@pytest.mark.filterwarnings("error::fhdpetsc.CaseWarning")
@pytest.mark.parametrize(
    "name", ["spectrum_steady", "spectrum_transient", "windows_spectrum_steady", "decay_time"]
)
def test_exported_tables_lie_on_their_own_results(folder, name):
    points, lines = points_and_lines(folder, folder / f"{name}.csv")
    assert points
    for drawn, line in zip(points, lines, strict=True):
        np.testing.assert_allclose(drawn, line[np.isfinite(line[:, 1])], rtol=1e-9)


def test_the_optics_are_taken_out_of_a_structure_function(folder):
    own = read_sources([folder], [], Choices())[0].results
    correlation = own["windows/1/correlation/value"]
    table = seen_by_a_camera(
        own["correlation/k_modified"], own["correlation/lag"], 1 - correlation / correlation[:, :1]
    )
    points, lines = points_and_lines(folder, table | {"time": 20})
    assert len(points) == 2
    np.testing.assert_allclose(points, lines, atol=1e-9)


def test_the_command_draws_them_or_says_why_not(folder, tmp_path, capsys):
    (data := tmp_path / "far.csv").write_text("k,lag,value\n1e4,1,1\n1e4,2,2\n1e4,3,3")
    words = ["plot", str(folder), "--only", "decay_time", "-o", str(tmp_path), "--data"]
    assert main([*words, str(data)]) == 2 and "no wavenumber and lags near" in capsys.readouterr().err
    assert not list(tmp_path.glob("*.png"))
    assert main([*words, str(folder / "decay_time.csv")]) == 0 and (tmp_path / "data.png").exists()
