"""PCMG's own options, under each block's prefix."""

import re

import pytest

from fhdpetsc.errors import InputError, RunError
from tests.linalg.fieldsplit.problems import Problem, petsc_options

VELOCITY, PRESSURE = "stokes_fieldsplit_velocity_", "stokes_fieldsplit_pressure_"
BLOCKS = [VELOCITY, PRESSURE, "stokes_poisson_", "concentration_"]
LAUNCHES = ["serial", pytest.param("mpi", marks=pytest.mark.mpi)]


def solve_and_view(folder, block, options, cells=(19, 13), sides="p HH"):
    """The error against SciPy, and what -ksp_view says of this block's PCMG."""
    from mpi4py import MPI

    system, path = block.split("_")[0], MPI.COMM_WORLD.bcast(folder / "view.txt")
    words = [f"-{block}{option}" for option in options.split(", ") if option]
    with petsc_options(" ".join([*words, f"-{system}_ksp_view ascii:{path}"])):
        problem = Problem(cells, sides)
        error = problem.stokes_error(0.5) if system == "stokes" else problem.helmholtz_error(100.0)
    view = MPI.COMM_WORLD.bcast(path.read_text() if MPI.COMM_WORLD.rank == 0 else None)
    shown = "stokes_poisson_" if block == PRESSURE else block
    own = re.search(rf"^( *)PC Object: \({shown}\).*\n((?:\1 .*\n)+)", view, re.MULTILINE)
    return error, own[2]


@pytest.mark.parametrize("launch", LAUNCHES)
@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ("", ["type: mg", "cycles=v", "stencil on 19x13 cells", "stencil on 10x7 cells", "fused"]),
        ("pc_type mg, pc_mg_levels 4, pc_mg_cycle_type w", ["levels=4 cycles=w"]),
        ("pc_mg_levels 1", ["levels=1", "type: gmres"]),
        ("mg_levels_ksp_type chebyshev, mg_levels_pc_type jacobi", ["type: chebyshev", "type: jacobi"]),
        ("mg_levels_pc_type sor, pc_mg_type full", ["type: sor", "type is FULL"]),
        ("pc_mg_levels 2, mg_coarse_ksp_type cg, mg_coarse_pc_type jacobi", ["type: cg"]),
        ("mg_coarse_ksp_type gmres", ["type: gmres"]),
        ("ksp_converged_rate", ["type: mg"]),
        ("smoothing_steps 7", ["maximum iterations=7"]),
        ("pc_mg_distinct_smoothup, mg_levels_up_ksp_max_it 5", ["maximum iterations=5"]),
    ],
)
def test_an_option_shows_in_the_view_and_keeps_the_answer(tmp_path, block, options, shown, launch):
    error, view = solve_and_view(tmp_path, block, options)
    assert error < 1e-10
    for words in shown:
        assert words in view


@pytest.mark.parametrize("block", [VELOCITY, "stokes_poisson_", "concentration_"])
@pytest.mark.parametrize(("cells", "sides"), [((11, 7, 5), "HH FH p"), ((3, 2), "p FF")])
def test_any_grid_has_levels(tmp_path, block, cells, sides):
    error, view = solve_and_view(tmp_path, block, "", cells, sides)
    assert error < 1e-10
    assert int(re.search(r"levels=(\d+)", view)[1]) >= 2


@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("pc_mg_levels 30", "at most 6"),
        ("pc_mg_levels 0", "whole number"),
        ("pc_mg_levels two", "whole number"),
        ("pc_mg_galerkin both", "needs matrices"),
    ],
)
def test_an_option_that_cannot_work_is_refused(tmp_path, block, option, cause):
    with pytest.raises(InputError, match=cause):
        solve_and_view(tmp_path, block, option)


@pytest.mark.parametrize("option", ["stokes_pc_type", f"{VELOCITY}mg_coarse_pc_type"])
def test_multigrid_is_refused_where_it_would_have_no_grids(option):
    from tests.support import small_case, started

    with petsc_options(f"-{option} mg"), pytest.raises(InputError, match=f"-{option} mg has no coarse grids"):
        started(small_case(solver__method="fieldsplit"))


def test_a_solver_that_petsc_left_half_way_does_not_crash_the_next():
    with petsc_options("-concentration_mg_levels_ksp_type preonly"), pytest.raises(RunError, match="preonly"):
        Problem((18, 13), "p HH").helmholtz_error(100.0)
    assert Problem((18, 13), "p HH").helmholtz_error(100.0) < 1e-10


@pytest.mark.parametrize(("options", "method"), [("", "gmres"), (f"-{VELOCITY}ksp_type cg", "fgmres")])
def test_a_large_block_keeps_one_basis_unless_an_option_steers(monkeypatch, options, method):
    problem = Problem((12, 9, 8), "p HH p")
    eta, force = problem.random_coefficient(), problem.random_force()
    with petsc_options(options):
        small = problem.stokes(0.0, eta)
        monkeypatch.setattr("fhdpetsc.linalg.fieldsplit.sequence.LARGE_BLOCK", 100)
        large = problem.stokes(0.0, eta)
        assert large._sequence.krylov.ksp.getType() == method
        assert problem.velocity(large, force) == pytest.approx(problem.velocity(small, force), abs=1e-11)
        assert problem.helmholtz_error(100.0) < 1e-10


def test_the_pressures_prefix_passes_on_monitors_and_shows_typos(tmp_path):
    from fhdpetsc.linalg.options import unused_options

    typo, log = f"-{PRESSURE}mg_levels_pc_typo", tmp_path / "log"
    with petsc_options(f"{typo} sor -{PRESSURE}mg_levels_ksp_monitor ascii:{log}"):
        assert Problem((19, 13), "p HH").stokes_error(0.5) < 1e-10
        assert unused_options() == [typo]
    assert log.exists()
