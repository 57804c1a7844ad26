import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fhdpetsc.case import Case
from fhdpetsc.errors import RunError
from tests.linalg.fieldsplit.problems import GEOMETRIES, Problem, geometries, petsc_options, relative_error


@pytest.mark.parametrize("weight", [0.1, 1e3])
@pytest.mark.parametrize(("cells", "sides"), GEOMETRIES)
def test_matches_scipy(cells, sides, weight):
    assert Problem(cells, sides).helmholtz_error(weight) < 1e-10


@given(geometries(), st.sampled_from([0.0, 0.1, 30.0]))
def test_matches_scipy_on_any_small_grid(geometry, weight):
    assert Problem(*geometry).helmholtz_error(weight) < 1e-10


def test_follows_coefficients_that_change_in_size_and_kind():
    problem = Problem((20, 17), "FF FH")
    solver, ones = problem.helmholtz(5.0, 1.0, 0.0), np.ones(problem.shape)
    for chi, drift in [
        (1.0, 0.0),
        (1.0, 1e-3),
        (1e4, 0.2),
        (problem.random_coefficient(), -0.3),
        (1e-6, 0.0),
    ]:
        solver.set_coefficients(problem.padded(chi) if np.ndim(chi) else chi, drift)
        rhs = problem.random_force()[0]
        expected = problem.reference.helmholtz(5.0, chi * ones, drift * ones, rhs)
        assert relative_error(problem.concentration(solver, rhs), expected) < 1e-8


@pytest.mark.parametrize("sides", ["FF FF", "p FF", "p p"])
def test_solute_is_conserved_at_any_tolerance(sides):
    problem = Problem((33, 20), sides)
    solver = problem.helmholtz(50.0, problem.random_coefficient(), 0.1, tolerance=0.1)
    for _ in range(4):
        rhs = problem.random_coefficient()
        assert problem.concentration(solver, rhs).sum() == pytest.approx(rhs.sum(), rel=1e-14)


@pytest.mark.parametrize("sides", ["p FF", "FF HH"])
@pytest.mark.parametrize(("weight", "drift"), [(1.0, 0.0), (1e6, 0.0), (1e6, 0.02), (1e3, -0.4)])
def test_takes_few_iterations_however_stiff(weight, drift, sides):
    problem = Problem((101, 64), sides)
    solver = problem.helmholtz(weight, 1.0, drift, tolerance=1e-9)
    for _ in range(3):
        problem.concentration(solver, problem.random_force()[0])
    assert 0 < solver.iterations <= 20


def test_a_solve_that_fails_says_why():
    with petsc_options("-concentration_ksp_max_it 1"), pytest.raises(RunError, match="DIVERGED_ITS"):
        Problem((16, 16), "p FF").helmholtz_error(10.0)


def test_a_guess_that_a_drifting_operator_has_spoilt_does_not_end_a_run():
    """The changes of this layered relaxation are nearly parallel, and χ(c) drifts under them."""
    from tests.support import advanced

    tables = {
        "grid": {"cells": [8, 8, 8], "size": [1.0, 1.0, 1.0]},
        "boundary": {"y": {"velocity": "no-slip"}},
        "fluid": {"density": 1.0, "kinematic_viscosity": 0.4, "temperature": 1.0},
        "solute": {"diffusivity": "0.05*(1 + c)"},
        "soret": {"coefficient": 0.1, "temperature_difference": 2.0},
        "initial": {"concentration": "0.5 + 0.1*cos(2*pi*y)"},
        "noise": {"amplitude": 0.0},
        "time": {"scheme": "overdamped", "step": 0.02, "steps": 20},
    }
    split, direct = (
        advanced(Case(**tables, solver={"method": each})).state for each in ("fieldsplit", "auto")
    )
    np.testing.assert_allclose(split.concentration, direct.concentration, atol=1e-10, rtol=0)
