import numpy as np
import pytest

from fhdpetsc import CaseWarning, load_case
from fhdpetsc.cli.main import main
from fhdpetsc.io.results import read_results, write_results
from fhdpetsc.theory import predict
from tests.analysis.synthetic import FLUID_ALONE, PERIODIC, TERNARY_WITH_HEAT, SyntheticRun, make_case


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.mark.parametrize("cells", [(6, 4), (6, 4, 5)])
def test_tables_hold_every_digit_beside_its_coordinates(cells, tmp_path, capsys):
    case = make_case(cells, **PERIODIC, analysis={"modes": [2, 1], "max_lag": 0.4, "skip": 9})
    results = read_results(SyntheticRun(case).run().write(tmp_path))
    assert main(["export", str(tmp_path), "--wavevectors"]) == 0
    assert sorted(capsys.readouterr().out.split()) == sorted(map(str, tmp_path.glob("*.csv")))

    for name, column, dataset in [
        ("profile", "concentration", "profile/concentration"),
        ("spectrum_transient", "S", "spectrum/transient"),
        ("spectrum_steady", "S_error", "spectrum/steady_error"),
        ("correlation", "S", "correlation/value"),
        ("picture", "fluctuation", "picture/fluctuation"),
        ("structure_factor_shells", "S_velocity_y_error", "structure_factor/shells/velocity_y_error"),
        ("structure_factor", "S_velocity_x", "structure_factor/velocity_x"),
    ]:
        np.testing.assert_array_equal(table(tmp_path / f"{name}.csv")[column], results[dataset].ravel())
    row = table(tmp_path / "correlation.csv")[6]
    assert (row["shell"], row["k"], row["lag"]) == (1, results["spectrum/k"][0], 0.1)
    row = table(tmp_path / "profile.csv")[6]
    assert (row["time"], row["y"]) == pytest.approx((0.1, 2.5 * 0.7 / 4))
    row = table(tmp_path / "structure_factor.csv")[6]
    assert (row["kx"], row["ky"]) == pytest.approx((4 * np.pi / 1.3, 2 * np.pi / 0.7))
    assert table(tmp_path / "picture.csv")["x"][1] == pytest.approx(1.5 * 1.3 / 6)


def test_each_field_has_its_tables(tmp_path):
    case = make_case(**PERIODIC, analysis={"modes": [1], "max_lag": 0.2}).updated(TERNARY_WITH_HEAT)
    results = read_results(SyntheticRun(case).run().write(tmp_path))
    assert main(["export", str(tmp_path)]) == 0
    for name, column, dataset in [
        ("profile", "concentration_2", "profile/concentration_2"),
        ("spectrum_steady", "S", "spectrum/steady"),
        ("fields_temperature_spectrum_transient", "S", "fields/temperature/spectrum/transient"),
        ("fields_concentration_1_correlation", "S_error", "fields/concentration_1/correlation/value_error"),
        ("structure_factor_shells", "S_temperature", "structure_factor/shells/temperature"),
    ]:
        np.testing.assert_array_equal(table(tmp_path / f"{name}.csv")[column], results[dataset].ravel())


def test_a_fluid_alone_has_only_structure_factors(tmp_path, capsys):
    SyntheticRun(make_case(**FLUID_ALONE)).run().write(tmp_path)
    for command in ("export", "plot"):
        assert main([command, str(tmp_path)]) == 2
        assert "a fluid alone" in capsys.readouterr().err
    SyntheticRun(make_case(**FLUID_ALONE, **PERIODIC)).run().write(tmp_path)
    assert main(["export", str(tmp_path), "--wavevectors"]) == 0
    assert {path.stem for path in tmp_path.glob("*.csv")} == {"structure_factor", "structure_factor_shells"}


def test_a_grid_with_no_shell_gives_headers_alone(tmp_path):
    SyntheticRun(make_case((1, 3))).run().write(tmp_path)
    assert main(["export", str(tmp_path), "-o", str(tmp_path / "new" / "tables")]) == 0
    assert (tmp_path / "new/tables/spectrum_steady.csv").read_text() == "shell,k,k_modified,S,S_error\n"


def test_bad_input(tmp_path, capsys):
    assert main(["export", str(tmp_path)]) == 2
    assert "no results" in capsys.readouterr().err
    SyntheticRun(make_case()).run().write(tmp_path)
    assert main(["export", str(tmp_path), "-o", str(tmp_path / "results.h5")]) == 2
    assert "cannot write tables" in capsys.readouterr().err
    assert main(["export", str(tmp_path), "--wavevectors"]) == 2
    assert "analysis.structure_factors" in capsys.readouterr().err


def test_theory_adds_its_steady_profile_and_growth_rates(tmp_path):
    case = load_case("earth", {"grid.cells": [8, 6], "soret.temperature_difference": -40.0, "time.steps": 10})
    with pytest.warns(CaseWarning, match="no steady state"):
        results = predict(case)
    write_results(tmp_path, results)
    assert main(["export", str(tmp_path)]) == 0
    rates, profile = table(tmp_path / "growth_rates.csv"), table(tmp_path / "profile_steady.csv")
    np.testing.assert_array_equal(rates["growth_rate"], results["spectrum/growth_rate"])
    np.testing.assert_array_equal(profile["concentration"], results["profile/steady"])
