import numpy as np
import pytest

from tests.support import advanced, small_case, started


def steady_profile(low, high, **settings):
    walls = {"y_low": {"concentration": low}, "y_high": {"concentration": high}}
    run = started(small_case((1, 64), walls, initial__steady=True, **settings))
    return run.state.arrays()["concentration"].ravel()


@pytest.mark.parametrize("walls", ["periodic", "slip"])
def test_an_overdamped_run_forgets_its_starting_velocity(walls):
    case = small_case(
        (5, 4), walls, fluid__kinematic_viscosity="exp(c)", initial__concentration="0.4 + 0.1*sin(5*x)"
    )
    at_rest = advanced(case).state.arrays()
    for name, block in advanced(case.updated({"initial.velocity": [1, "x"]})).state.arrays().items():
        np.testing.assert_array_equal(block, at_rest[name])


@pytest.mark.parametrize("high", [0, "no-flux"])
def test_an_absorbing_wall_leaves_no_solute(high):
    assert not steady_profile(0, high).any()


@pytest.mark.parametrize(
    ("low", "high", "formula", "chi", "soret"),
    [
        (0, 1, "exp(8*c)", lambda c: np.exp(8 * c), 0),
        (0.6, 1, "c - 0.5", lambda c: c - 0.5, 0),  # negative at the given mean, which the walls override
        (0.1, 0.8, "exp(4*c)", lambda c: np.exp(4 * c), 10),
    ],
)
def test_the_steady_flux_is_uniform_with_a_steep_diffusivity(low, high, formula, chi, soret):
    c = steady_profile(
        low, high, solute__diffusivity=formula, soret={"coefficient": 1, "temperature_difference": soret}
    )
    padded, chi = np.r_[2 * low - c[0], c, 2 * high - c[-1]], np.pad(chi(c), 1, mode="edge")
    on_faces = (padded[1:] + padded[:-1]) / 2
    flux = (chi[1:] + chi[:-1]) * (64 * np.diff(padded) + soret * on_faces * (1 - on_faces))
    np.testing.assert_allclose(flux, flux[0], rtol=1e-7)
