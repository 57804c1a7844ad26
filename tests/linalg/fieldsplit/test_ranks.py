import pytest

from fhdpetsc.errors import RunError
from tests.linalg.fieldsplit.problems import Problem, petsc_options

pytestmark = pytest.mark.mpi


@pytest.fixture
def deep_hierarchy(monkeypatch):
    """Keeps the coarse levels of these tiny grids distributed, as those of large grids are."""
    monkeypatch.setattr("fhdpetsc.grid.grid._UNSHARED_CELLS", 3)
    monkeypatch.setattr("fhdpetsc.linalg.fieldsplit.multigrid._DIRECT_UNKNOWNS", 3)


@pytest.mark.parametrize(
    ("cells", "sides"),
    [
        ((37, 13), "p HF"),
        ((22, 15), "HF p"),
        ((4, 9), "HH FF"),
        ((9, 4, 11), "p HH FH"),
        ((14, 3, 2), "FH p p"),
    ],
)
def test_matches_scipy(cells, sides):
    problem = Problem(cells, sides)
    assert problem.stokes_error(0.0) < 1e-10
    assert problem.stokes_error(0.3) < 1e-10
    assert problem.helmholtz_error(100.0) < 1e-10


@pytest.mark.parametrize(
    ("cells", "sides"), [((45, 22), "p HH"), ((13, 9, 11), "HF HH p"), ((11, 6, 3), "p p p")]
)
def test_the_preconditioner_does_not_depend_on_the_ranks(deep_hierarchy, cells, sides):
    """At a loose tolerance, any fault in a halo or a transfer shows in the answer."""
    from mpi4py import MPI

    velocities = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        problem = Problem(cells, sides, comm=comm)
        solver = problem.stokes(0.02, problem.random_coefficient(), tolerance=1e-3)
        velocities.append([problem.velocity(solver, problem.random_force()) for _ in range(4)][-1])
    assert velocities[0] == pytest.approx(velocities[1], abs=1e-9)


def test_a_w_cycle_passes_through_levels_that_one_rank_holds():
    problem = Problem((16, 16, 16), "p HH p", spacing=(1.0, 1.0, 1.0))
    eta, force = problem.random_coefficient(contrast=20.0), problem.random_force()
    with petsc_options(
        "-stokes_fieldsplit_velocity_pc_mg_levels 4 -stokes_fieldsplit_velocity_pc_mg_cycle_type w"
    ):
        deep = problem.velocity(problem.stokes(0.0, eta), force)
    assert problem.velocity(problem.stokes(0.0, eta), force) == pytest.approx(deep, abs=1e-10)


def test_every_rank_sees_a_failure():
    with petsc_options("-stokes_ksp_max_it 1"), pytest.raises(RunError, match="DIVERGED_ITS"):
        Problem((16, 16), "HH HH").stokes_error(0.0)
