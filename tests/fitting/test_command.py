"""`fhdpetsc fit`: its files, its keys, and what it refuses."""

import json

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import InputError, load_case
from fhdpetsc.cli.main import main
from fhdpetsc.fitting.parameters import Parameters
from tests.fitting.made import LAYER, TRUTH, decay_times, noisy, off, structure_function, write

CHI = "solute.diffusivity"
NO_MPI = """
import sys
sys.modules.update(mpi4py=None, petsc4py=None)
from fhdpetsc.cli.main import main
sys.exit(main())
"""


def test_the_command_writes_its_files_with_no_mpi(python, tmp_path):
    (tmp_path / "my.toml").write_text(off(LAYER, TRUTH, 3, 1 / 3).to_toml())
    write(tmp_path / "$a_b$.csv", noisy(structure_function(), 0.01, 0))
    write(tmp_path / "tau.csv", noisy(decay_times(), 0.01, 0, with_errors=True))
    words = ["my.toml", "$a_b$.csv", "tau.csv", "--vary", ",".join(TRUTH), "--k-range", 50, 380]
    finished = python("-c", NO_MPI, "fit", *words, cwd=tmp_path)
    assert finished.returncode == 0 and "warning" not in finished.stderr, finished.stderr
    assert (
        "30 rows left out: 30 outside the range of k" in finished.stdout and "closed form" in finished.stdout
    )

    folder = tmp_path / "results/my-fit"
    found = json.loads((folder / "fit.json").read_text())["parameters"]
    assert {key: each["value"] for key, each in found.items()} == pytest.approx(TRUTH, rel=0.02)
    assert load_case(folder / "case.toml") == LAYER.updated(
        {key: each["value"] for key, each in found.items()}
    )
    table = np.genfromtxt(folder / "fit.csv", delimiter=",", names=True)
    own = table[table["source"] == 1]
    np.testing.assert_allclose(own["A"], 1e4 * (np.sin(own["k"] ** 2 / 9000) ** 2 + 0.02), rtol=0.1)
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_fit_replaces_only_an_earlier_fit(tmp_path, capsys):
    data, out = write(tmp_path / "tau.csv", decay_times(k=(300.0, 350.0, 400.0, 450.0))), tmp_path / "out"
    (tmp_path / "case.toml").write_text(text := LAYER.to_toml())

    def code(case, folder):
        return main(["fit", str(case), str(data), "--vary", CHI, "-o", str(folder)])

    assert code("earth", tmp_path) == 2 and "is not from a fit" in capsys.readouterr().err
    assert code(tmp_path / "case.toml", data / "below") == 2
    out.mkdir()
    (out / "fit.json").write_text('{"fhdpetsc_version": "1"}')
    assert code(tmp_path / "case.toml", out) == 0 and CHI in (out / "fit.json").read_text()
    assert code(out / "case.toml", out) == 2 and "its own input" in capsys.readouterr().err
    assert (tmp_path / "case.toml").read_text() == text


def test_entries_of_lists_and_tables_can_be_varied():
    keys = (
        "Solute.Diffusivity[0,1], soret.coefficient[1],solute.diffusivity[1][1],boundary.y_high.temperature"
    )
    parameters = Parameters(load_case("ternary"), [keys, "analysis.signal.temperature"])
    values = [-1e-7, 2e-3, 7e-6, 310.0, -1e-4]
    case = parameters.case_at([each.coordinate(x) for each, x in zip(parameters.each, values, strict=True)])
    np.testing.assert_allclose(case.solute.diffusivity, [[6.3e-6, -1e-7], [0.6e-6, 7e-6]])
    assert case.soret.coefficient == pytest.approx((1.2e-3, 2e-3))
    assert [wall.temperature for wall in case.boundary.walls(1)] == pytest.approx([288, 310])
    assert case.analysis.signal == pytest.approx(
        {"temperature": -1e-4, "concentration_1": 0.05, "concentration_2": -0.08}
    )


TAU = {"k": [50.0, 100, 200], "tau": [1.0, 2, 3]}


@pytest.mark.parametrize(
    ("case", "changes", "options", "cause"),
    [
        ("earth", {}, {"vary": "solute.difusivity"}, "no such key; did you mean solute.diffusivity"),
        ("earth", {}, {"vary": "time.scheme"}, "'inertial', not a number"),
        ("earth", {}, {"vary": "time.steps"}, "a count, not a number"),
        ("earth", {}, {"vary": "fluid.advection"}, "false, not a number"),
        ("earth", {}, {"vary": "heat.diffusivity"}, "it is not set"),
        ("earth", {}, {"vary": "fluid.filter_width"}, "it is 0"),
        ("earth", {}, {"vary": f"{CHI},{CHI}"}, "varied twice"),
        ("earth", {}, {"vary": ","}, "at least one key"),
        ("glycerol", {}, {}, "a formula, not a number"),
        ("ternary", {}, {}, r"as in solute.diffusivity\[0\]\[0\]"),
        ("ternary", {}, {"vary": "soret.coefficient[2]"}, "no such entry"),
        ("earth", {}, {"bounds": {CHI: (1, 2)}}, "hold its start"),
        ("earth", {}, {"bounds": {"fluid.density": (0, 2)}}, "has bounds, but is not varied"),
        ("earth", {}, {"k_range": (5, 1)}, "two rising numbers"),
        ("earth", {}, {"k_range": (1, 5)}, "they run from 50 to 200"),
        ("earth", {}, {"k_range": (1, 50)}, "too few rows"),
        ("earth", {}, {"data": TAU | {"k": [1e-5, 1, 2]}}, "check the units"),
        ("earth", {}, {"data": {"k": [[1], [2]], "lag": [1, 2], "value": [1, 2]}}, "under 3 lags"),
        ("earth", {}, {"data": {"k": [1, 2, 3], "S": 0, "error": 1}}, "two or more positive values"),
        ("earth", {}, {"data": {"k": 1, "tau": 1, "time": 1.02 ** np.arange(201)}}, "201 distinct ages"),
        ("earth", {"boundary.x.velocity": "slip"}, {}, "does not cover side walls"),
        ("earth", {"boundary.y_high.velocity": [1, 0]}, {}, "does not cover a moving wall"),
        ("earth", {"soret": None}, {}, "no fluctuations in its steady state"),
        ("earth", {"soret.temperature_difference": "t"}, {}, "changes in time, so the data need the column"),
        ("earth", {"soret.temperature_difference": -40}, {}, "convectively unstable"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, case, changes, options, cause):
    with pytest.raises(InputError, match=cause):
        fhdpetsc.fit(
            load_case(case, changes), **{"data": TAU, "vary": CHI} | options, output=tmp_path / "out"
        )
    assert not (tmp_path / "out").exists()
