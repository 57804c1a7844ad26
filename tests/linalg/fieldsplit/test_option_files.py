"""The files in solvers/, run as their comments say."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from fhdpetsc.io.results import read_results
from tests.linalg.fieldsplit.problems import Problem, petsc_options

SOLVERS = Path(__file__).parents[3] / "solvers"
SHOWN_BY_KSP_VIEW = {
    "geometric-multigrid": ["type: fieldsplit", "type: mg", "has attached null space"],
    "algebraic-multigrid": ["type: fieldsplit", "type: gamg"],
    "sparse-direct": ["type: redundant", "type: lu"],
}
CASE = """
grid = { cells = [18, 13], size = [0.02, 0.01], depth = 0.01 }
fluid = { density = 0.9, kinematic_viscosity = "0.01*(1 + 4*c)", temperature = 300.0, gravity = 981.0 }
solute = { diffusivity = "1e-5*(1 + c)", expansion = 0.2 }
soret = { coefficient = 0.05, temperature_difference = 10.0 }
initial = { concentration = "0.6 - 20*y" }
time = { scheme = "overdamped", step = 0.01, steps = 4 }
boundary = { y = { velocity = "no-slip" } }
solver = { method = "fieldsplit" }
"""
SHAPES = {
    "channel": [],
    "box": ["--set", "boundary.x.velocity=no-slip", "--set", "time.scheme=inertial-unsplit"],
}


@pytest.fixture(scope="module")
def run(cli, tmp_path_factory):
    @cache
    def run_once(name, shape, ranks):
        options = "-options_file", SOLVERS / f"{name}.opts", "-stokes_ksp_view"
        folder = tmp_path_factory.mktemp(shape)
        (folder / "case.toml").write_text(CASE)
        done = cli("run", "case.toml", "-o", "out", *SHAPES[shape], "--", *options, ranks=ranks, cwd=folder)
        assert done.returncode == 0, done.stderr
        return done, read_results(folder / "out")["spectrum/transient"][-1]

    return run_once


def test_every_file_is_tested():
    assert {path.stem for path in SOLVERS.glob("*.opts")} == set(SHOWN_BY_KSP_VIEW)


@pytest.mark.parametrize(("shape", "ranks"), [("channel", 1), ("box", 2)])
@pytest.mark.parametrize("name", SHOWN_BY_KSP_VIEW)
def test_runs_give_the_same_realisation(run, name, shape, ranks):
    done, spectrum = run(name, shape, ranks)
    assert "had no effect" not in done.stderr
    for line in SHOWN_BY_KSP_VIEW[name]:
        assert line in done.stdout
    assert spectrum.min() > 0
    other = "geometric-multigrid" if name == "sparse-direct" else "sparse-direct"
    np.testing.assert_allclose(spectrum, run(other, shape, ranks)[1], rtol=1e-5)


@pytest.mark.parametrize("launch", ["serial", pytest.param("mpi", marks=pytest.mark.mpi)])
@pytest.mark.parametrize(("cells", "sides"), [((18, 13), "HH HH"), ((7, 4, 5), "p HH p"), ((13, 8), "p FF")])
@pytest.mark.parametrize("name", SHOWN_BY_KSP_VIEW)
def test_solves_match_scipy(name, cells, sides, launch):
    lines = (SOLVERS / f"{name}.opts").read_text().splitlines()
    with petsc_options(" ".join(line for line in lines if not line.startswith("#"))):
        problem = Problem(cells, sides)
        assert problem.stokes_error(0.0) < 1e-10
        assert problem.stokes_error(0.3) < 1e-10
        assert problem.helmholtz_error(100.0) < 1e-10
