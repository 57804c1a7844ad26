"""What the figures show, read back from their axes."""

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc.cli.main import main
from fhdpetsc.io.results import write_results
from fhdpetsc.plots.figures import FIGURES, draw_figures
from fhdpetsc.plots.sources import Choices, read_sources
from fhdpetsc.theory import closed_forms, predict
from tests.analysis.synthetic import (
    FLUID_ALONE,
    HEAT,
    PERIODIC,
    TERNARY_WITH_HEAT,
    SyntheticRun,
    make_case,
    white_fields,
)
from tests.plots.reading import draw, legend, mentions, shows

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

EARTH = {
    "units": None,
    "grid.cells": [8, 6],
    "time.steps": 64,
    "analysis": {"skip": 16, "record_every": 2, "modes": [1, 2], "max_lag": 0.1},
    "output.snapshot_every": 32,
}


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("plots")
    case = fhdpetsc.load_case("earth", EARTH)
    fhdpetsc.run(case, root / "inertial")
    SyntheticRun(case.updated({"time.scheme": "overdamped", "analysis.skip": 0})).run().write(
        root / "growing"
    )
    write_results(root / "theory", predict(case))
    SyntheticRun(make_case((6, 5, 4), **PERIODIC, analysis={"modes": [1], "max_lag": 0.2})).run().write(
        root / "box"
    )
    return root


def sampled_mean(case):
    every_step = predict(case.updated({"analysis.record_every": 1}))["spectrum/transient"]
    return every_step[case.analysis.skip :: case.analysis.sample_every][1:].mean(axis=0)


def test_the_transient_figure_takes_its_time_average_from_the_run_that_skips(folders):
    growing, steady = (fhdpetsc.read_results(folders / name) for name in ("growing", "inertial"))
    figure = draw("spectrum_transient", folders / "growing", folders / "inertial", times=[0.101, 0.32])
    exact = predict(growing.case)
    for values in (
        growing["spectrum/transient"][10],
        exact["spectrum/transient"][32],
        sampled_mean(steady.case),
    ):
        assert shows(figure.axes[0], values, 1e-4)
    assert not shows(figure.axes[0], exact["spectrum/steady"])
    assert shows(figure.axes[0], steady["spectrum/steady"])
    assert not shows(figure.axes[0], growing["spectrum/steady"])
    assert legend(figure)[:5] == [
        "$t$ = 0.1",
        "$t$ = 0.32",
        "growing",
        "exact theory",
        "inertial, time average",
    ]
    alone = draw("spectrum_transient", folders / "growing")
    assert shows(alone.axes[0], exact["spectrum/steady"]) and mentions(alone, "infty")


def test_the_steady_figure_has_error_bars_theory_and_their_ratio(folders):
    run = fhdpetsc.read_results(folders / "inertial")
    figure = draw("spectrum_steady", folders / "inertial")
    exact, k = sampled_mean(run.case), run["spectrum/k_modified"]
    top, bottom = figure.axes
    assert shows(top, exact, 1e-4)
    assert shows(top, closed_forms(run.case).spectrum(np.geomspace(k[0], k[-1], 200)))
    assert shows(bottom, run["spectrum/steady"] / exact, 1e-4)
    bars = np.array(top.collections[0].get_segments())
    np.testing.assert_allclose(bars[:, 1, 1], run["spectrum/steady"] + run["spectrum/steady_error"])
    assert legend(draw("spectrum_steady", folders / "inertial", exact_theory=False, closed_forms=False)) == [
        "inertial"
    ]


def test_a_mean_that_includes_the_start_says_so_and_has_its_own_theory(folders):
    axes, _ = draw("spectrum_steady", folders / "growing").axes
    assert "includes the start" in axes.get_title()
    assert shows(axes, sampled_mean(fhdpetsc.read_results(folders / "growing").case), 1e-4)


def test_a_closed_form_of_the_scheme_stands_in_for_a_missing_theory(folders):
    run = fhdpetsc.read_results(folders / "inertial")
    both = folders / "inertial", folders / "growing"
    second = draw("correlation_modes", *both, exact_theory=False).axes[1]
    forms, where = closed_forms(run.case), (run["spectrum/k_modified"][1], run["correlation/lag"])
    assert shows(second, run["correlation/value"][1])
    assert shows(second, forms.correlation(*where))
    overdamped = closed_forms(run.case.updated({"time.scheme": "overdamped"}))
    assert shows(second, overdamped.overdamped_correlation(*where))
    assert not any(mentions(draw(name, *both), "closed") for name in ("correlation", "correlation_modes"))


def test_the_plane_of_wavevectors_is_completed_by_symmetry(folders):
    case = fhdpetsc.read_results(folders / "box").case
    fields = np.array([white_fields(case, 0, step)[0] for step in range(1, 13)])
    full = case.grid.volume * np.mean(
        np.abs(np.fft.fftn(fields, axes=(1, 2, 3), norm="forward")) ** 2, axis=0
    )
    full[0, 0, 0] = np.nan
    image = draw("structure_factors", folders / "box").axes[4].images[0]
    np.testing.assert_allclose(image.get_array().filled(np.nan), np.fft.fftshift(full[0]))


def test_each_field_is_drawn_beside_the_signal_with_its_symbol_and_unit(tmp_path):
    case = make_case(units="CGS", **{"analysis.modes": [1], "analysis.max_lag": 0.3}).updated(
        TERNARY_WITH_HEAT
    )
    (source,) = read_sources([SyntheticRun(case).run().write(tmp_path)], [], Choices(exact_theory=False))
    figures, results = draw_figures([source], ["spectrum_steady", "correlation", "profile"]), source.results
    for prefix, label in [
        ("", "$S(k)$ (signal$^2$ cm$^3$)"),
        ("fields/concentration_2/", "$c_2$ (cm$^3$)"),
        ("fields/temperature/", "$T$ (K$^2$ cm$^3$)"),
    ]:
        steady, lagged = (
            figures[prefix.replace("/", "_") + name].axes[0] for name in ("spectrum_steady", "correlation")
        )
        assert shows(steady, results[f"{prefix}spectrum/steady"]) and steady.get_ylabel().endswith(label)
        assert shows(lagged, results[f"{prefix}correlation/value"][0])
    heat = figures["profile"].axes[2]
    assert shows(heat, results["profile/temperature"][-1]) and heat.get_ylabel().endswith("T$ (K)")


def test_folders_with_other_fields_are_drawn_together(tmp_path):
    kinds = [{}, HEAT, HEAT | FLUID_ALONE, FLUID_ALONE]
    cases = [make_case(**PERIODIC, **keys) for keys in kinds]
    paths = [SyntheticRun(case).run().write(tmp_path / str(n)) for n, case in enumerate(cases)]
    figures = draw_figures(read_sources(paths, [], Choices(False, False)), list(FIGURES))
    for stem, folders in [
        ("spectrum_steady", "012"),
        ("fields_concentration_spectrum_steady", "01"),
        ("fields_temperature_spectrum_steady", "12"),
        ("structure_factors", "0123"),
    ]:
        assert "".join(text[0] for text in legend(figures[stem])) == folders
    velocity = fhdpetsc.read_results(paths[3])["structure_factor/shells/velocity_x"]
    assert shows(figures["structure_factors"].axes[1], velocity)


def test_plot_writes_both_formats_with_no_display_and_no_mpi(folders, python, tmp_path):
    (tmp_path / "matplotlibrc").write_text("backend: tkagg\ntext.usetex: True\n")
    script = "import sys; from fhdpetsc.cli.main import main; sys.exit(main() or 'mpi4py' in sys.modules)"
    labels = ["--label", r"$\broken{ $", "--label", "_theory", "--label", "box"]
    paths = [folders / name for name in ("inertial", "theory", "box")]
    environment = {"MATPLOTLIBRC": str(tmp_path), "DISPLAY": "", "FHDPETSC_PROGRESS": "none"}
    done = python("-c", script, "plot", *paths, *labels, env=environment)
    assert done.returncode == 0 and all("ran with this warning" in line for line in done.stderr.splitlines())
    files = [folders / "inertial" / f"{name}.{suffix}" for name in FIGURES for suffix in ("png", "pdf")]
    assert done.stdout.split() == list(map(str, files))
    assert {path.read_bytes()[:4] for path in files} == {b"\x89PNG", b"%PDF"}


def test_a_case_beyond_the_theory_is_drawn_without_it(tmp_path, capsys):
    SyntheticRun(make_case(**{"boundary.x": {"velocity": "slip"}})).run().write(tmp_path / "run")
    assert (
        main(["plot", str(tmp_path / "run"), "-o", str(tmp_path / "out"), "--only", "spectrum_steady"]) == 0
    )
    assert "side walls" in capsys.readouterr().err
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "spectrum_steady.pdf",
        "spectrum_steady.png",
    ]


@pytest.mark.parametrize(
    ("cells", "last", "scale", "expected"),
    [
        ((1, 3), 12, 1.0, {"profile"}),
        ((2, 1), 0, 1.0, {"profile", "picture", "spectrum_transient"}),
        ((6, 4), 12, 0.0, {"profile", "picture"}),
        ((6, 4), 12, 1e200, {"profile", "picture"}),
    ],
    ids=["no shell", "stopped at once", "no fluctuation", "blown up"],
)
def test_only_what_exists_is_drawn(cells, last, scale, expected, tmp_path):
    run = SyntheticRun(make_case(cells), lambda *when: scale * white_fields(*when)).observe(0, 0, last)
    sources = read_sources([run.write(tmp_path)], [], Choices())
    assert {name for name, figure in FIGURES.items() if figure(sources)} == expected


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent"], "no results"),
        (["--times", "9"], "run from 0 to 0.32"),
        (["--times", "nan"], "run from 0 to 0.32"),
        (["--times", "soon"], "not a list of times"),
        (["--label", "a", "--label", "b"], "one --label for each"),
        (["--only", "slice", "--step", "5"], "no folder has a snapshot"),
        (["--only", "structure_factors"], "nothing to draw"),
        (["-o", "inertial/results.h5"], "cannot write figures"),
    ],
)
def test_bad_input(arguments, cause, folders, monkeypatch, capsys):
    monkeypatch.chdir(folders)
    assert main(["plot", "inertial", *arguments]) == 2
    assert cause in capsys.readouterr().err
