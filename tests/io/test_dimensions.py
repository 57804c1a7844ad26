"""xarray opens our files with coordinates, and `to_xarray` gives the same."""

from pathlib import Path

import numpy as np
import pytest
import xarray

import fhdpetsc
from fhdpetsc import theory
from fhdpetsc.io.results import write_results
from tests.analysis.synthetic import PERIODIC, SyntheticRun, make_case
from tests.simulation.small import small_case

pytestmark = pytest.mark.filterwarnings("error", "ignore::fhdpetsc.CaseWarning", "ignore::DeprecationWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"
WINDOW = {"units": "SI", "analysis.windows": [0.04, 0.2]}
SQUARE = {"square": lambda simulation: np.eye(2)}
KINDS = {
    "run": lambda: fhdpetsc.run(small_case("box").updated(WINDOW), observables=SQUARE),
    "theory": lambda: theory.predict(small_case().updated(WINDOW)),
    "continuum": lambda: theory.continuum(small_case(units="SI"), [9.0, 3.0], transient=False),
    "no shells": lambda: fhdpetsc.Results(
        case := make_case((1, 3), **PERIODIC), SyntheticRun(case).run().datasets()
    ),
    "fields": lambda: fhdpetsc.read_results(FIXTURES / "format-3-fields"),
}
DIMENSIONS = {
    "spectrum/transient": ("time", "k"),
    "correlation/decay_time": ("modes",),
    "windows/1/correlation/structure_function": ("modes", "lag"),
    "fields/temperature/spectrum/steady": ("k",),
    "profile/concentration": ("time", "y"),
    "profile/steady": ("y",),
    "picture/time": (),
    "relaxation/rate": ("k", "axis1_8"),
    "observables/square/transient": ("time", "axis1_2", "axis2_2"),
}


def units_in(array):
    return {each.name: each.attrs.get("units") for each in (array, *array.coords.values())}


@pytest.mark.parametrize("kind", KINDS)
def test_the_file_and_the_tree_hold_the_results_with_coordinates(kind, tmp_path):
    results = KINDS[kind]()
    tree, path = results.to_xarray(), write_results(tmp_path, results)
    assert fhdpetsc.read_results(path).keys() == results.keys()
    with xarray.open_datatree(path) as opened:
        for name in (name for name in results if not name.startswith("tally/")):
            np.testing.assert_array_equal(tree[name], results[name])
            xarray.testing.assert_equal(opened[name], tree[name])
            assert units_in(opened[name]) == units_in(tree[name])
            assert tree[name].dims == DIMENSIONS.get(name, tree[name].dims)
            is_bare = {each for each in tree[name].dims if each not in tree[name].coords} - {"record"}
            assert not is_bare or name.startswith(("observables", "relaxation")), name
    with xarray.open_dataset(path, group="spectrum") as alone:
        for axis, name in (("time", "time"), ("k", "spectrum/k"), ("k_modified", "spectrum/k_modified")):
            np.testing.assert_array_equal(alone["transient"][axis], results[name])
    if kind == "run":
        assert tree["structure_factor/velocity_x"].dims == ("kz", "ky", "kx")
        times = tree["windows/1/correlation/decay_time"]
        assert (times.units, times.k.units, tree["windows/1/end"].units) == ("s", "1/m", "s")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_old_results_offer_what_follows_from_them(version):
    old = fhdpetsc.read_results(FIXTURES / f"format-{version}")
    new, tree = fhdpetsc.run(old.case), old.to_xarray()
    assert (new["correlation/structure_function_error"][:, 1:] > 0).all()
    for name in ("decay_time", "structure_function", "structure_function_error"):
        np.testing.assert_allclose(tree[f"correlation/{name}"], new[f"correlation/{name}"], 1e-6)


def test_stored_frames_open_with_coordinates():
    with xarray.open_dataset(FIXTURES / "format-4/frames/step_00000000.h5") as frames:
        assert frames["fluctuation"].dims == ("time", "z", "x")
        np.testing.assert_allclose(frames["fluctuation"].time, [0, 0.04, 0.08, 0.12])
