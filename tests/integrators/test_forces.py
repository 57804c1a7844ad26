"""A force that varies in time, and its place among the fluid's terms."""

import numpy as np
import pytest

from tests.integrators.test_terms import METHODS, SCHEMES
from tests.support import advanced, order, small_case, started

CELLS, HEIGHT, RHO, NU, OMEGA = (8, 6), 0.7, 1.7, 0.01, 5.0
Q = 2 * np.pi / HEIGHT
SHAKING = {"fluid__force": [f"cos({OMEGA}*t)*sin({Q}*y)/{RHO}", 0]}


@pytest.mark.parametrize(("scheme", "rule"), METHODS)
def test_a_force_that_varies_in_time_is_taken_at_second_order(scheme, rule):
    """The shear flow shifts a wave of c along x. On the grid, the shift is known exactly in time."""
    (nx, ny), duration, k = CELLS, 0.2, 2 * np.pi / 1.3
    decay = NU * (2 * ny / HEIGHT * np.sin(np.pi / ny)) ** 2
    cos, sin = np.cos(OMEGA * duration), np.sin(OMEGA * duration)
    # The time integral of the flow's amplitude a, from ρ(da/dt + decay·a) = cos Ωt.
    travel = sin / OMEGA / (RHO * decay)
    if scheme != "overdamped":
        speed = (decay * (cos - np.exp(-decay * duration)) + OMEGA * sin) / (decay**2 + OMEGA**2) / RHO
        travel -= speed / decay
    settings = {
        "time__scheme": scheme,
        "time__corrector": rule,
        "fluid__kinematic_viscosity": NU,
        "solute__diffusivity": 1e-30,
        "noise__amplitude": 0,
        "initial__concentration": lambda x: np.cos(k * x),
    }
    errors = []
    for steps in (20, 40, 80):
        timing = {"time__step": duration / steps, "time__steps": steps}
        run = advanced(small_case(CELLS, "periodic", **timing, **settings, **SHAKING))
        at, dx = run.grid.coordinates(), 1.3 / nx
        exact = np.cos(k * at["x"] - np.sin(k * dx) / dx * travel * np.sin(Q * at["y"]))
        errors.append(abs(run.state.arrays()["concentration"] - exact).max())
    np.testing.assert_allclose(order(errors), 2, atol=0.15)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("amplitude", [0, 1])
def test_the_order_of_the_terms_does_not_matter(scheme, amplitude):
    case = small_case(
        CELLS, time__scheme=scheme, noise__amplitude=amplitude, fluid__boltzmann=1e-4, **SHAKING
    )
    run = started(case)
    run.fluid.terms.reverse()
    for _ in range(case.time.steps):
        run.step()
    first, last = (each.state.arrays()["velocity/x"] for each in (run, advanced(case)))
    np.testing.assert_allclose(first, last, rtol=0, atol=1e-12 * np.ptp(last))
