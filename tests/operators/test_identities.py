"""Identities that hold on every grid, for any mix of walls."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import Dense, make_grid, small_case, solute_rules

wall = st.fixed_dictionaries(
    {"velocity": st.sampled_from(["slip", "no-slip"]), "concentration": st.sampled_from(["no-flux", 0.0])}
)


@st.composite
def boxes(draw):
    cells = draw(st.lists(st.integers(1, 4), min_size=2, max_size=3))
    cells[0] += 1
    walled = [axis for axis in "xyz"[: len(cells)] if draw(st.booleans())]
    case = small_case(cells, {f"{axis}_{side}": draw(wall) for axis in walled for side in ("low", "high")})
    return Box(case, np.random.default_rng(draw(st.integers(0, 99))))


class Box:
    def __init__(self, case, rng):
        self.case, self.grid, self.dense = case, make_grid(case), Dense(case)
        grid, basis = self.grid, self.dense.solenoidal
        self.v, self.c, self.coefficient = grid.vector(), grid.scalar(), grid.scalar()
        self.v[grid.interior] = self.dense.as_blocks(basis @ rng.standard_normal(basis.shape[1]))
        self.c[grid.interior] = rng.standard_normal(grid.shape)
        self.coefficient[grid.interior] = rng.uniform(0.1, 3, grid.shape)
        grid.fill_velocity_halo(self.v)
        grid.fill_halo(self.c, solute_rules(grid))
        grid.fill_halo(self.coefficient)


@given(boxes())
def test_advection_conserves_the_solute_and_its_square(box):
    from fhdpetsc.operators.advection import advect_scalar

    rate = np.zeros(box.grid.shape)
    advect_scalar(box.grid, rate, np.zeros_like(rate), 1.0, box.c, box.v)
    assert rate.sum() == pytest.approx(0, abs=1e-11)
    assert np.sum(rate * box.c[box.grid.interior]) == pytest.approx(0, abs=1e-11)


@given(boxes())
def test_advection_of_momentum_conserves_energy(box):
    from fhdpetsc.operators.advection import add_momentum_advection

    rate = box.grid.vector()
    add_momentum_advection(box.grid, rate, 1.0, box.v)
    assert box.dense.unknowns(box.grid, rate * box.v).sum() == pytest.approx(0, abs=1e-11)


@given(boxes())
def test_viscous_force_is_the_gradient_of_the_dissipation(box):
    from fhdpetsc.operators.viscous import add_viscous_force

    grid, dense, force = box.grid, box.dense, box.grid.vector()
    v = grid.vector()
    v[grid.interior] = np.random.default_rng(0).standard_normal((grid.dim, *grid.shape))
    grid.fill_velocity_halo(v)
    add_viscous_force(grid, force, -1.0, box.coefficient, v)
    expected = dense.viscous(box.coefficient[grid.interior]) @ dense.unknowns(grid, v)
    np.testing.assert_allclose(dense.unknowns(grid, force), expected, atol=1e-11)


@given(boxes())
def test_diffusion_with_drift_matches_its_matrix(box):
    from fhdpetsc.operators.diffusion import Diffusion

    grid, rate = box.grid, np.zeros(box.grid.shape)
    Diffusion(grid, solute_rules(grid)).apply(rate, 1.0, box.c, box.coefficient, 0.7)
    expected = box.dense.diffusion(box.coefficient[grid.interior], 0.7) @ box.c[grid.interior].ravel()
    np.testing.assert_allclose(rate.ravel(), expected, atol=1e-11)


@given(boxes())
def test_the_gradient_is_minus_the_transpose_of_the_divergence(box):
    from fhdpetsc.operators.pressure import add_gradient, set_divergence

    grid, owned = box.grid, box.grid.interior
    v, gradient, divergence = grid.vector(), grid.vector(), grid.scalar()
    set_divergence(grid, divergence, 1.0, box.v)
    np.testing.assert_allclose(divergence[owned], 0, atol=1e-11)
    v[:] = box.v * box.c
    grid.fill_velocity_halo(v)
    add_gradient(grid, gradient, 0.7, box.coefficient)
    set_divergence(grid, divergence, 0.7, v)
    work = np.sum(divergence[owned] * box.coefficient[owned])
    assert np.sum(gradient[owned] * v[owned]) == pytest.approx(-work, abs=1e-11)
