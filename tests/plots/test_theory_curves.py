"""Each curve is the theory of the points beside it, and has a label that is true."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import theory
from fhdpetsc.cli.main import main
from fhdpetsc.io.merge import merge_results
from fhdpetsc.io.results import write_results
from fhdpetsc.plots.figures import FIGURES
from fhdpetsc.theory.discrete.prediction import mean_history
from fhdpetsc.theory.discrete.schemes import Modes
from tests.plots.reading import draw, legend, mentions, shows

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

FAULTS = Path(__file__).parents[1] / "faults"
SMALL = {"grid.cells": [8, 6], "time.step": 1.0, "time.steps": 200, "analysis.skip": 40}
SPREADING = fhdpetsc.load_case(FAULTS / "free-diffusion.toml", SMALL | {"analysis.modes": [2, 4]})
TINY = fhdpetsc.load_case(FAULTS / "tiny.toml", {"analysis.modes": [1], "analysis.skip": 4})
FIXED = {"boundary.y_low.concentration": 0.1, "boundary.y_high.concentration": 0.2}
BOX = fhdpetsc.load_case("equilibrium", {"grid.cells": [6, 6, 4], "analysis.skip": 0, "time.steps": 20})


@pytest.fixture
def ran(tmp_path):
    def run(case, changes=(), name="run"):
        fhdpetsc.run(case.updated(changes), tmp_path / name, force=True)
        return tmp_path / name

    return run


def plain_average(case, lasts):
    """S(k, t) of each shell over realisations that end at these steps, by the recursion with no shortcut."""
    mean, k = mean_history(case, max(lasts)), theory.predict(case)["spectrum/k_modified"]
    modes, lags = Modes(mean.layer, k), case.lag_count
    covariance, carried = modes.starting_covariance(mean.start), np.zeros((k.size, modes.size, lags))
    total, pairs = np.zeros((k.size, lags)), np.zeros(lags)
    for step in range(1, max(lasts) + 1):
        matrix, source = modes.transition(mean.at(step - 1), step - 1)
        covariance = matrix @ covariance @ matrix.swapaxes(1, 2) + source
        if step > case.analysis.skip:
            carried = np.concatenate(
                [(covariance @ modes.probes[0])[..., None], matrix @ carried[..., :-1]], axis=-1
            )
            running = sum(step <= last for last in lasts)
            total += running * (modes.probes[0] @ carried)
            pairs[: step - case.analysis.skip] += running
    return total / pairs


@pytest.mark.parametrize("kind", ["whole", "stopped", "extended", "merged"])
def test_a_spreading_interface_is_drawn_against_its_own_samples(kind, ran, tmp_path):
    folder, lasts = tmp_path / "run", [200]
    if kind == "stopped":
        with fhdpetsc.Simulation(SPREADING.updated({"ensemble.realizations": 3}), folder) as simulation:
            simulation.advance(290)
        lasts = [200, 90]
    elif kind == "extended":
        fhdpetsc.run(SPREADING, ran(SPREADING, {"time.steps": 100}), resume=True)
    elif kind == "merged":
        write_results(
            folder, merge_results([ran(SPREADING, {"noise.seed": seed}, str(seed)) for seed in (1, 2)])
        )
    else:
        ran(SPREADING)
    expected, run = plain_average(SPREADING, lasts), fhdpetsc.read_results(folder)
    steady, transient, modes = (
        draw(name, folder) for name in ("spectrum_steady", "spectrum_transient", "correlation_modes")
    )
    assert shows(steady.axes[0], expected[:, 0], 1e-4) and shows(transient.axes[0], expected[:, 0], 1e-4)
    assert shows(steady.axes[1], run["spectrum/steady"] / expected[:, 0], 1e-4)
    assert "Not steady" in steady.axes[0].get_title()
    for axes, row in zip(modes.axes, expected[[1, 3]], strict=True):
        assert shows(axes, row, 0, 0.01 * row[0])
    assert legend(steady) == ["run", "exact theory"] and legend(modes) == ["run", "approximate theory"]
    assert not any(mentions(transient, word) for word in ("closed", "equilibrium", "infty"))


def test_a_swinging_temperature_is_averaged_over_every_sample(ran):
    case = TINY.updated(
        {"fluid.temperature": "300 + 290*sin(t)", "solute.diffusivity": 1e-4, "time.steps": 600}
    )
    case = case.updated(FIXED)
    assert shows(draw("spectrum_steady", ran(case)).axes[0], plain_average(case, [600])[:, 0], 1e-5)


def test_only_a_stationary_correlation_is_exact(ran):
    changes = FIXED | {"initial.steady": True, "time.step": 20.0, "time.steps": 200, "analysis.skip": 100}
    figure = draw("correlation_modes", ran(TINY, changes | {"analysis.max_lag": 400.0}))
    limit = theory.predict(TINY.updated(changes | {"analysis.max_lag": 400.0}))["correlation/value"][0]
    assert shows(figure.axes[0], limit, 1e-4) and mentions(figure, "exact theory")


def test_a_drifting_flow_has_no_correlation_curve_and_no_closed_form(ran):
    flow = {"time.scheme": "inertial", "initial.velocity": [0.02, 0], "fluid.kinematic_viscosity": 1e-4}
    folder = ran(TINY, FIXED | flow)
    assert legend(draw("correlation_modes", folder)) == ["run"]
    assert legend(draw("spectrum_steady", folder)) == ["run", "exact theory"]


def test_convection_has_a_theory_only_while_it_is_weak(ran):
    """The harmonics of the fastest wave leave linear theory long before that wave does."""
    changes = {"grid.cells": [24, 12], "time.step": 0.01, "time.steps": 400, "ensemble.realizations": 6}
    folder = ran(fhdpetsc.load_case("rayleigh-taylor", changes | {"output.snapshot_every": 0}))
    comparison = theory.compare(folder)
    assert comparison.verdict != "disagrees" and "too strong for linear theory" in comparison.notes[0]
    for name in ("spectrum_transient", "profile"):
        figure = draw(name, folder, times=[1, 4])
        assert not mentions(figure, "exact") and mentions(figure, "holds to")
        assert sum(line.get_linestyle() == "-" for line in figure.axes[0].lines) == 1
    (axes,) = draw("spectrum_steady", folder).axes
    assert "too strong" in axes.get_title()


@pytest.mark.parametrize("name", ["strong-noise", "strong-noise-viscosity"])
def test_strong_noise_has_no_exact_theory(name, ran):
    short = {"time.steps": 10, "analysis.skip": 2, "analysis.modes": [1]}
    folder = ran(fhdpetsc.load_case(FAULTS / f"{name}.toml", short))
    figures = [figure for name in FIGURES if (figure := draw(name, folder)) and figure.legends]
    assert any(mentions(figure, "weaker noise") for figure in figures)
    assert not any(mentions(figure, "exact") for figure in figures)


@pytest.mark.parametrize("exact_theory", [True, False])
def test_equilibrium_is_drawn_only_where_it_is_reached(exact_theory, ran):
    def guides(changes):
        figure = draw("structure_factors", ran(BOX, changes), exact_theory=exact_theory)
        assert mentions(figure, "exact theory") == exact_theory
        return [any(line.get_linestyle() == ":" for line in axes.lines) for axes in figure.axes[:2]]

    relaxed = {"time.step": 2e-7, "time.steps": 60, "analysis.skip": 40}
    assert guides({"time.step": 2e-9}) == [False, True]
    assert guides({"initial.velocity": "rest", "time.step": 2e-9}) == [False, False]
    assert guides(relaxed | {"initial.velocity": "rest"}) == [True, True]
    assert guides(relaxed | {"initial.concentration": "0.5 + y"}) == [False, True]


def test_a_start_file_is_not_needed_again(ran, tmp_path):
    np.save(tmp_path / "start.npy", np.linspace(0.1, 0.3, 6)[:, None] * np.ones(8))
    folder = ran(TINY, FIXED | {"initial.concentration": {"file": str(tmp_path / "start.npy")}})

    def outcome(where):
        lines = draw("spectrum_steady", where).axes[0].lines
        return str(theory.compare(where)), [np.asarray(line.get_ydata(), float).tolist() for line in lines]

    before = outcome(folder)
    np.save(tmp_path / "start.npy", np.full((6, 8), 0.9))
    assert outcome(shutil.move(folder, tmp_path / "moved")) == before and len(before[1]) == 3


@pytest.mark.parametrize("command", ["plot --only profile", "compare"])
def test_a_run_s_warnings_are_repeated_even_beyond_the_theory(command, ran, capsys):
    results = fhdpetsc.read_results(folder := ran(TINY, {"time.steps": 6}))
    walled = results.case.updated({"boundary.x": "slip"}).to_toml()
    results.attributes |= {"warnings": "the step is too long", "case": walled}
    write_results(folder, results)
    assert main([*command.split(), str(folder)]) == (2 if command == "compare" else 0)
    assert capsys.readouterr().err.count("the step is too long") == 1


def all_labels(figure):
    panels = [*figure.axes, *(child for axes in figure.axes for child in axes.child_axes)]
    texts = [
        text
        for axes in panels
        for text in (axes.get_xlabel(), axes.get_ylabel(), axes.get_title(), axes.get_title("right"))
    ]
    return {*texts, *(legend(figure) if figure.legends else ())}


def test_units_are_on_every_dimensional_label(ran):
    changes = {"analysis.modes": [1], "output.snapshot_every": 20}
    bare, named = (
        set().union(*(all_labels(draw(name, folder)) for name in FIGURES))
        for folder in (
            ran(BOX, changes | {"units": None}, "a/run"),
            ran(BOX, changes | {"units": "CGS"}, "b/run"),
        )
    )
    assert not any("cm" in text or text.endswith(" s") for text in bare)
    assert {"$t$ = 4e-07 s", "$k$ = 3.927e+04 /cm", "lag $t$ (s)", "$x$ (cm)", "cm$^5$/s$^2$"} <= named
    dimensional = ("$t$ = ", "lag", "$k", "|k|", "wavenumber", "$S(k)$", "$S(k;", "$x$", "$y$", "$z$")
    assert {text for text in bare & named if any(word in text for word in dimensional)} <= {
        "run, mean from $t$ = 0"
    }


def test_units_are_not_mixed(ran, capsys):
    si, cgs, bare = (str(ran(TINY, {"units": units}, str(units))) for units in ("SI", "CGS", None))
    for pair, code, words in (
        ((si, cgs), 2, "different units"),
        ((bare, si), 2, "different units"),
        ((cgs, bare), 0, "units may differ"),
    ):
        assert main(["plot", *pair, "--only", "profile"]) == code and words in capsys.readouterr().err
