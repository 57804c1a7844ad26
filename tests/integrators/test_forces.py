"""A force that varies in time, added to the fluid's terms as a developer would add one."""

import numpy as np
import pytest

from tests.integrators.test_terms import METHODS, SCHEMES
from tests.support import order, small_case, started

CELLS, HEIGHT, RHO, NU, OMEGA = (8, 6), 0.7, 1.7, 0.01, 5.0
Q = 2 * np.pi / HEIGHT


def shaken(case, place=None):
    """A run with the force cos(Ωt) sin(qy) along x, at this place in the list or else at its end."""
    from fhdpetsc.integrators.forces import ForceTerm

    run = started(case)
    grid, terms = run.grid, run.fluid.terms

    class Shaking(ForceTerm):
        def add(self, out, stage):
            out[0][grid.interior] += np.cos(OMEGA * stage.time) * np.sin(Q * grid.coordinates()["y"])

    terms.insert(len(terms) if place is None else place, Shaking())
    for _ in range(case.time.steps):
        run.step()
    return run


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
        run = shaken(
            small_case(CELLS, "periodic", time__step=duration / steps, time__steps=steps, **settings)
        )
        at, dx = run.grid.coordinates(), 1.3 / nx
        exact = np.cos(k * at["x"] - np.sin(k * dx) / dx * travel * np.sin(Q * at["y"]))
        errors.append(abs(run.state.arrays()["concentration"] - exact).max())
    np.testing.assert_allclose(order(errors), 2, atol=0.15)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("amplitude", [0, 1])
def test_the_order_of_the_terms_does_not_matter(scheme, amplitude):
    case = small_case(CELLS, time__scheme=scheme, noise__amplitude=amplitude, fluid__boltzmann=1e-4)
    first, last = (shaken(case, place).state.arrays()["velocity/x"] for place in (0, None))
    np.testing.assert_allclose(first, last, rtol=0, atol=1e-12 * np.ptp(last))
