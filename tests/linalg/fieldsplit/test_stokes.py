import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fhdpetsc.errors import InputError, RunError
from tests.linalg.fieldsplit.problems import GEOMETRIES, Problem, geometries, petsc_options, relative_error

STEADY, UNSTEADY, PROJECTION = (0.0, 1.0), (0.3, 1.0), (1.0, 0.0)


@pytest.mark.parametrize("regime", [STEADY, UNSTEADY, PROJECTION])
@pytest.mark.parametrize(("cells", "sides"), GEOMETRIES)
def test_matches_scipy(cells, sides, regime):
    assert Problem(cells, sides).stokes_error(*regime) < 1e-10


@settings(max_examples=60)
@given(geometries(), st.sampled_from([STEADY, UNSTEADY, PROJECTION]))
def test_matches_scipy_on_any_small_grid(geometry, regime):
    assert Problem(*geometry).stokes_error(*regime) < 1e-9


@pytest.mark.parametrize("inertia", [0.0, 1e-3, 1e3, 1e9])
def test_tolerance_holds_in_cgs_units_with_tiny_velocities(inertia):
    problem = Problem((24, 16), "HH HH", spacing=(1e-3, 1.2e-3))
    eta = 5e-3 * problem.random_coefficient()
    solver = problem.stokes(inertia, eta, tolerance=1e-7)
    for _ in range(4):
        force = 1e-9 * (inertia + 5e3) * problem.random_force()
        velocity = problem.velocity(solver, force)
    divergence = sum(np.diff(velocity[a], axis=2 - a, append=0) / problem.spacing[a] for a in range(2))
    assert 1e-3 * np.linalg.norm(divergence) < 1e-6 * np.linalg.norm(velocity)
    assert relative_error(velocity, problem.reference.stokes(inertia, eta, force)) < 1e-5


@pytest.mark.parametrize("inertia", [0.0, 10.0])
@pytest.mark.parametrize("background", ["steady flow", "changing gradient", "changing mean"])
def test_a_large_background_does_not_drown_fluctuations(background, inertia):
    """From the first solve on, so a resumed run sees the same fluctuations as an unbroken one."""
    problem = Problem((24, 20), "p FF")
    eta, steady = problem.random_coefficient(), problem.random_force()
    solver = problem.stokes(inertia, eta, tolerance=1e-9)
    for _ in range(5):
        large = np.zeros_like(steady)
        if background == "steady flow":
            large = steady
        elif background == "changing gradient":
            potential = problem.random_force()[0]
            for a in range(2):
                large[a] = (potential - np.roll(potential, 1, 2 - a)) / problem.spacing[a]
        else:
            large[0] = problem.random.standard_normal()
        small = 1e-6 * problem.random_force()
        fluctuation = problem.velocity(solver, large + small) - problem.reference.stokes(inertia, eta, large)
        assert relative_error(fluctuation, problem.reference.stokes(inertia, eta, small)) < 1e-7


def test_an_exact_guess_and_a_zero_force_take_no_iterations():
    problem = Problem((24, 20), "HH HH")
    solver, force = problem.stokes(0.0, problem.random_coefficient()), problem.random_force()
    first = problem.velocity(solver, force)
    for _ in range(3):
        assert relative_error(problem.velocity(solver, force), first) < 1e-13
        assert solver.iterations == 0
    assert not problem.velocity(solver, 0 * force).any()
    assert solver.iterations == 0


def test_a_flow_may_decay_to_nothing():
    problem = Problem((12, 10), "HH HH")
    solver = problem.stokes(1.0, 1.0)
    for size in 10.0 ** np.arange(0, -330, -10):
        assert np.abs(problem.velocity(solver, size * problem.random_force())).max() < 10 * max(size, 1e-130)


def test_history_extrapolates_a_smooth_flow():
    problem = Problem((24, 20), "HH HH")
    solver, shapes = problem.stokes(0.0, 1.0), np.array([problem.random_force() for _ in range(30)])
    counts = []
    for time in 0.01 * np.arange(16):
        force = np.tensordot(np.cos(time * np.arange(30) / 3 + 1), shapes, 1)
        velocity = problem.velocity(solver, force)
        counts.append(solver.iterations)
    assert counts[-1] < counts[2] / 3
    assert relative_error(velocity, problem.reference.stokes(0.0, np.ones(problem.shape), force)) < 1e-9


@pytest.mark.parametrize("options", ["", "-stokes_pc_type lu", "-stokes_fieldsplit_velocity_pc_type lu"])
def test_follows_the_viscosity_through_small_and_large_changes(options):
    problem = Problem((18, 14), "p HF")
    eta = problem.random_coefficient()
    with petsc_options(options):
        solver = problem.stokes(0.1, eta)
        for contrast, factor in [(1.02, 1), (1.02, 1), (3, 1), (1, 1e4), (1.02, 1), (2, 1e-7)]:
            eta, force = factor * eta * problem.random_coefficient(contrast), problem.random_force()
            solver.set_viscosity(problem.padded(eta))
            expected = problem.reference.stokes(0.1, eta, force)
            assert relative_error(problem.velocity(solver, force), expected) < 1e-8
            assert solver.iterations < 70


@pytest.mark.parametrize(
    ("cells", "sides", "spacing", "inertia"),
    [
        ((131, 67), "HH HH", (1, 1), 0.0),
        ((128, 16), "p HH", (30, 1), 0.0),
        ((16, 128), "FF p", (1, 30), 0.0),
        ((96, 96), "HH HH", (1, 1), 0.05),
        ((23, 19, 29), "p HF HH", (1, 0.2, 3), 0.0),
        ((48, 1, 48), "p FF p", (1, 1e-3, 1), 0.0),
    ],
)
def test_awkward_grids_take_few_iterations(cells, sides, spacing, inertia):
    problem = Problem(cells, sides, spacing)
    solver = problem.stokes(inertia, 1.0, tolerance=1e-9)
    for _ in range(3):
        problem.velocity(solver, problem.random_force())
    assert 0 < solver.iterations <= 30


@pytest.mark.parametrize(("contrast", "most"), [(1.0, 30), (100.0, 60)])
def test_benchmark_iterations_stay_flat(contrast, most):
    from mpi4py import MPI

    from fhdpetsc.bench.stokes import measure

    small, large = (measure(MPI.COMM_WORLD, (n, n, n), contrast).iterations for n in (24, 48))
    assert 5 < large <= min(most, 1.2 * small)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("-stokes_ksp_max_it 1", "DIVERGED_ITS after 1 iterations"),
        ("-stokes_ksp_type preonly -stokes_pc_type none", "the true residual stalls"),
    ],
)
def test_a_solve_that_fails_says_why(options, reason):
    problem = Problem((16, 16), "HH HH")
    with petsc_options(options), pytest.raises(RunError, match=reason):
        problem.velocity(problem.stokes(0.0, 1.0), problem.random_force())


def test_recovers_from_a_force_that_is_not_finite():
    problem = Problem((16, 16), "HH HH")
    solver, force = problem.stokes(0.0, 1.0), problem.random_force()
    expected = problem.velocity(solver, force)
    with pytest.raises(RunError, match="DIVERGED_NANORINF"):
        problem.velocity(solver, np.inf * force)
    assert relative_error(problem.velocity(solver, force), expected) < 1e-12


@pytest.mark.parametrize("value", ["0", "17", "many", "2.5"])
def test_bad_smoothing_steps_are_refused(value):
    with (
        petsc_options(f"-stokes_poisson_smoothing_steps {value}"),
        pytest.raises(InputError, match="1 to 16"),
    ):
        Problem((8, 8), "p p").stokes(0.0, 1.0)


@pytest.mark.parametrize(
    "options",
    [
        "-stokes_ksp_type gmres",
        "-stokes_ksp_type bcgs",
        "-stokes_ksp_type gcr -stokes_pc_fieldsplit_schur_fact_type full",
        "-stokes_ksp_type preonly -stokes_pc_type lu",
        "-stokes_fieldsplit_velocity_ksp_type cg -stokes_fieldsplit_velocity_pc_type jacobi",
        "-stokes_fieldsplit_pressure_ksp_type gmres -stokes_fieldsplit_pressure_ksp_max_it 2",
        "-stokes_pc_fieldsplit_schur_precondition selfp -stokes_fieldsplit_pressure_pc_type jacobi",
        "-stokes_fieldsplit_pressure_pc_type jacobi",
        "-stokes_fieldsplit_pressure_pc_type none",
        "-stokes_poisson_pc_type cholesky",
    ],
)
@pytest.mark.parametrize("sides", ["HH HH", "p p"])
def test_other_solvers_give_the_same_answer(options, sides):
    with petsc_options(options):
        assert Problem((11, 8), sides).stokes_error(*STEADY) < 1e-10


@pytest.mark.parametrize(("cells", "sides"), [((24, 20), "p HH"), ((9, 8, 7), "FF HH p")])
def test_an_increment_removes_the_divergence_of_its_base(cells, sides):
    problem = Problem(cells, sides)
    grid, solver = problem.grid, problem.stokes(1.0, 0.0)
    raw, base, change = problem.random_force(), grid.vector(), grid.vector()
    base[grid.interior] = raw
    grid.fill_velocity_halo(base)
    solver.solve(grid.vector(), change, base)
    projected = problem.reference.stokes(1.0, np.zeros(problem.shape), raw)
    assert relative_error((base + change)[grid.interior], projected) < 1e-10


def test_the_best_lu_at_hand_factorises_an_inertial_system():
    """MUMPS, left to pivot on the pressure's tiny diagonal, runs out of workspace."""
    from petsc4py import PETSc

    package = "mumps" if PETSc.Sys.hasExternalPackage("mumps") else "petsc"
    with petsc_options(f"-stokes_pc_type lu -stokes_pc_factor_mat_solver_type {package}"):
        assert Problem((16, 16), "HH HH").stokes_error(1e3) < 1e-10
        assert not PETSc.Options().hasName("stokes_mat_mumps_cntl_1")


def test_a_dropped_solver_is_freed_when_the_next_is_made():
    problem = Problem((8, 8), "p HH")
    operator = weakref.ref(problem.stokes(0.0, 1.0)._saddle)
    problem.stokes(0.0, 1.0)
    assert operator() is None
