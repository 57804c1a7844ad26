import numpy as np
import pytest

from fhdpetsc.errors import CaseWarning, InputError, RunError
from tests.support import WALLS, Dense, make_grid, own_part, small_case, solute_rules

SHAPES = [(4, 5, 3), (5, 6), (1, 4, 4), (3, 1, 4), (4, 2, 1), (2, 3)]


def solvers_for(case, comm=None):
    from fhdpetsc.linalg.choice import Solvers

    grid = make_grid(case, comm)
    return grid, Solvers(case, grid)


def padded(grid, whole):
    field = grid.scalar()
    field[grid.interior] = own_part(grid, whole)
    grid.fill_halo(field)
    return field


def check_stokes(case, inertia, eta, comm=None, accuracy=1e-12):
    grid, solvers = solvers_for(case, comm)
    dense, varies = Dense(case), np.ndim(eta) > 0
    unknowns = np.random.default_rng(1).standard_normal(dense.free.sum())
    force, v = grid.vector(), grid.vector()
    force[grid.interior] = own_part(grid, dense.as_blocks(unknowns))
    stokes = solvers.stokes(inertia, 1.0 if varies else eta, "stokes_", varies)
    if varies:
        stokes.set_viscosity(padded(grid, eta))
    stokes.solve(force, v)
    expected = dense.as_blocks(dense.stokes_inverse(inertia, eta) @ unknowns)
    np.testing.assert_allclose(
        v[grid.interior], own_part(grid, expected), rtol=0, atol=accuracy * abs(expected).max()
    )
    return stokes


def check_helmholtz(case, chi, comm=None, accuracy=1e-12):
    grid, solvers = solvers_for(case, comm)
    rhs = np.random.default_rng(2).standard_normal(grid.cells[::-1])
    helmholtz = solvers.helmholtz(0.3, solute_rules(grid), "concentration_", np.ndim(chi) > 0)
    helmholtz.set_coefficients(padded(grid, chi) if np.ndim(chi) else chi, -1.4)
    out = np.zeros(grid.shape)
    helmholtz.solve(own_part(grid, rhs).copy(), out)
    expected = np.linalg.solve(np.eye(rhs.size) - 0.3 * Dense(case).diffusion(chi, -1.4), rhs.ravel())
    np.testing.assert_allclose(out, own_part(grid, expected.reshape(rhs.shape)), rtol=0, atol=accuracy)
    return helmholtz, rhs, out


@pytest.fixture
def petsc_options():
    from petsc4py import PETSc

    options, names = PETSc.Options(), []

    def give(**values):
        names.extend(values)
        for name, value in values.items():
            options[name] = value

    yield give
    for name in names:
        del options[name]


@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("cells", SHAPES)
def test_direct_solver_matches_an_assembled_solve(cells, walls):
    case = small_case(cells, walls)
    for inertia, eta in [(0.0, 0.8), (35.0, 0.8), (1.0, 0.0)]:
        check_stokes(case, inertia, eta)
    check_helmholtz(case, 0.2)


@pytest.mark.mpi
@pytest.mark.parametrize("walls", ["periodic", "mixed"])
@pytest.mark.parametrize("cells", [(7, 3, 5), (5, 3, 2), (4, 2, 1), (7, 5), (4, 2)])
def test_slabs_and_pencils_match_an_assembled_solve(cells, walls):
    from mpi4py import MPI

    case = small_case(cells, walls)
    field = np.random.default_rng(3).uniform(0.5, 2, (1, *cells[::-1])[-3:])
    check_stokes(case, 0.0, 0.8, MPI.COMM_WORLD)
    check_stokes(case, 4.0, field, MPI.COMM_WORLD, accuracy=1e-8)
    check_helmholtz(case, 0.2, MPI.COMM_WORLD)
    check_helmholtz(case, field, MPI.COMM_WORLD, accuracy=1e-8)


@pytest.mark.parametrize("walls", ["no-slip", "slip", "mixed"])
@pytest.mark.parametrize("inertia", [0.0, 3.0])
def test_coefficients_that_depend_on_y_alone_are_solved_directly(walls, inertia):
    case = small_case((4, 6, 3), walls)
    layered = np.broadcast_to(np.array([1.0, 30.0, 2.0, 0.3, 5.0, 9.0])[:, None], (3, 6, 4))
    assert check_stokes(case, inertia, layered).iterations == 1
    assert check_helmholtz(case, layered)[0].iterations == 1


@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize(("spread", "solves"), [(1e-6, 2), (3e-4, 3)])
def test_weak_fluctuations_of_the_viscosity_need_few_direct_solves(walls, spread, solves):
    eta = 1 + spread * np.random.default_rng(4).uniform(-1, 1, (4, 6, 5))
    assert check_stokes(small_case((5, 6, 4), walls), 0.0, eta, accuracy=1e-9).iterations == solves


@pytest.mark.parametrize("walls", WALLS)
def test_a_contrast_of_a_hundred_converges(walls):
    case = small_case((5, 6, 4), walls, solver__tolerance=1e-11)
    rough = 10 ** np.random.default_rng(4).uniform(-1, 1, (4, 6, 5))
    check_stokes(case, 0.0, rough, accuracy=1e-8)
    check_helmholtz(case, rough, accuracy=1e-9)


def test_a_drop_ten_thousand_times_as_viscous_converges_with_advice():
    x = np.linspace(-1, 1, 24)
    eta = 1e4 ** (0.5 + 0.5 * np.tanh((0.5 - np.hypot(x, x[None, :, None])) / 0.1))
    with pytest.warns(CaseWarning, match="hundreds of iterations"):
        check_stokes(small_case((24, 24)), 0.0, eta, accuracy=1e-5)


def test_a_loose_tolerance_still_conserves_solute():
    case = small_case((5, 6, 4), solver__tolerance=1e-2)
    _, rhs, out = check_helmholtz(case, np.random.default_rng(5).uniform(0.1, 9, (4, 6, 5)), accuracy=0.1)
    assert out.sum() == pytest.approx(rhs.sum(), abs=1e-13)


@pytest.mark.parametrize("method", ["gmres", "fgmres", "cg", "richardson"])
def test_petsc_options_choose_the_krylov_method(petsc_options, method):
    petsc_options(stokes_ksp_type=method)
    assert check_stokes(small_case(), 0.0, 0.8).iterations == 1


@pytest.mark.parametrize("varies", [False, True])
def test_the_true_residual_leaves_out_the_pressure(petsc_options, tmp_path, varies):
    petsc_options(stokes_ksp_monitor_true_residual=f"ascii:{tmp_path / 'log'}")
    eta = np.random.default_rng(4).uniform(1, 2, (5, 3, 4)) if varies else 0.8
    check_stokes(small_case(), 0.0, eta, accuracy=1e-7)
    assert float((tmp_path / "log").read_text().split()[-1]) < 1e-7


def test_a_solve_that_does_not_converge_says_why(petsc_options):
    petsc_options(concentration_pc_type="none", concentration_ksp_max_it=2)
    with pytest.raises(RunError, match=r"concentration solve did not converge: DIVERGED_\w+ after 2"):
        check_helmholtz(small_case(), 0.2)


def test_one_application_of_an_inexact_preconditioner_is_refused(petsc_options):
    petsc_options(stokes_ksp_type="preonly", concentration_ksp_type="preonly")
    uneven = np.random.default_rng(6).uniform(1, 2, (5, 3, 4))
    with pytest.raises(InputError, match="-stokes_ksp_type preonly"):
        check_stokes(small_case(), 0.0, uneven)
    with pytest.raises(InputError, match="-concentration_ksp_type preonly"):
        check_helmholtz(small_case(), uneven)
