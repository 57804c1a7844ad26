"""What is printed, budgeted and stored is the solver that runs."""

import pytest

import fhdpetsc
from fhdpetsc.case.planning.resources import longest_vector
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.cli.main import main
from tests.simulation.small import case_file, small_case


@pytest.mark.parametrize(
    ("options", "variables", "path", "shown"),
    [
        (["-stokes_pc_type", "fieldsplit"], {}, "fieldsplit", "type: fieldsplit"),
        ([], {"PETSC_OPTIONS": "-Stokes_KSP_type gmres"}, "fourier-preconditioned", "type: gmres"),
        (["-stokes_pc_type", "none"], {}, "unpreconditioned", "type: none"),
    ],
)
def test_a_run_names_the_solver_that_its_options_choose(options, variables, path, shown, cli, tmp_path):
    case = case_file(tmp_path, time__steps=1, analysis__skip=0, analysis__modes=[])
    done = cli("run", case, "-o", tmp_path, "--", *options, "-stokes_ksp_view", env=variables)
    assert f"Solver: {path} (" in done.stdout and shown in done.stdout
    assert fhdpetsc.read_results(tmp_path).attributes["solver_path"] == path


def test_check_budgets_the_solver_that_the_options_choose(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("FHDPETSC_MEMORY_GB", "4")
    (tmp_path / "my.opts").write_text("# -stokes_pc_type python\n-stokes_pc_type fieldsplit  # general\n")
    assert main(["check", "gradflex"]) == 0
    for options in (["-concentration_pc_type", "gamg"], ["-options_file", str(tmp_path / "my.opts")]):
        assert main(["check", "gradflex", "--", *options]) == 2
        assert "not enough memory" in capsys.readouterr().err
    assert main(["check", "earth", "--", "-concentration_pc_type", "gamg"]) == 0
    assert "because of -concentration_pc_type gamg; stokes: fourier" in capsys.readouterr().out


def test_check_refuses_sizes_that_overflow_the_installed_petsc(capsys):
    import numpy as np
    from petsc4py import PETSc

    code = main(
        [
            "check",
            "gradflex",
            "--set",
            "grid.cells=[2048,256,2048]",
            "--ranks",
            "1024",
            "--ranks-per-node",
            "1",
        ]
    )
    assert (code, "32-bit" in capsys.readouterr().err) == (
        (2, True) if PETSc.IntType is np.int32 else (0, False)
    )


@pytest.mark.mpi
@pytest.mark.parametrize("variant", ["overdamped", "inertial"])
@pytest.mark.parametrize("method", ["fourier", "fieldsplit"])
def test_the_longest_vector_is_that_of_the_stokes_solve(variant, method):
    from mpi4py import MPI

    from fhdpetsc.linalg import lifetime
    from tests.support import started

    case = small_case(variant, solver__method=method)
    kept = list(lifetime._held)
    earlier = set(map(id, kept))
    integrator = started(case, MPI.COMM_WORLD)
    integrator.step()
    sizes = [entry[2].getOperators()[0].getSize()[0] for entry in lifetime._held if id(entry) not in earlier]
    assert longest_vector(SolverChoice(case), MPI.COMM_WORLD.size) == max(sizes)
