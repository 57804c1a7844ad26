"""Fluctuation-dissipation balance with no sampling error: every entry of the covariance, walls included."""

import numpy as np
import pytest
import scipy.linalg

from tests.support import WALLS, ChosenStream, Dense, noise_response, small_case, started

SHAPES = [(3, 3, 2), (3, 4)]
NO_SLIP = {"velocity": "no-slip", "concentration": "no-flux"}
BOXES = {
    "closed": {"x": NO_SLIP, "y": NO_SLIP, "z": NO_SLIP},
    "mixed": {
        "x_low": {"velocity": "slip", "concentration": 0.4},
        "x_high": NO_SLIP,
        "y": NO_SLIP,
        "z_low": {"velocity": "no-slip", "concentration": 0.4},
        "z_high": {"velocity": "slip"},
    },
}


class Linear:
    """One step as x' = A x + B w, for x the deviation of either the velocity or the concentration."""

    def __init__(self, case):
        self.case, self.dense = case, Dense(case)
        self.integrator = started(case, stream=self._keep)
        self.grid, self.state = self.integrator.grid, self.integrator.state
        self.c_start = self.state.concentration[self.grid.interior].copy()
        self.kT = case.fluid.boltzmann * case.fluid.temperature

    def _keep(self, grid):
        self.stream = ChosenStream(grid)
        return self.stream

    def reset(self, v=0.0, c=0.0):
        self.state.velocity[self.grid.interior] = self.dense.as_blocks(v)
        self.state.concentration[self.grid.interior] = self.c_start + np.reshape(
            c, self.c_start.shape if np.ndim(c) else ()
        )
        self.integrator.restore(0, 0, [0.4])

    def velocity(self):
        return self.dense.unknowns(self.grid, self.state.velocity)

    def concentration(self):
        return (self.state.concentration[self.grid.interior] - self.c_start).ravel()

    def stationary(self, name, basis):
        """The covariance within the span of an orthonormal basis, which the noise must not leave."""
        observe = self.velocity if name == "v" else self.concentration
        b = noise_response(self.integrator, self.stream, observe, self.reset)
        np.testing.assert_allclose(basis @ (basis.T @ b), b, rtol=0, atol=1e-9 * abs(b).max())
        columns = []
        for direction in basis.T:
            self.reset(**{name: 1e-2 * direction})
            self.integrator.step()
            columns.append(basis.T @ observe() / 1e-2)
        b = basis.T @ b
        return basis @ scipy.linalg.solve_discrete_lyapunov(np.array(columns).T, b @ b.T) @ basis.T

    def check_velocity(self, accuracy):
        basis, flows = self.dense.solenoidal, self.dense.mean_flows
        if flows.size:
            basis = basis @ scipy.linalg.null_space(flows.T @ basis)
        variance = self.kT / (self.case.fluid.density * self.case.grid.cell_volume)
        np.testing.assert_allclose(
            self.stationary("v", basis) / variance, basis @ basis.T, rtol=0, atol=accuracy
        )

    def check_concentration(self, accuracy):
        size = self.dense.size
        is_open = any(self.case.boundary.fixes_concentration(axis) for axis in range(self.case.grid.dim))
        basis = np.eye(size) if is_open else scipy.linalg.null_space(np.ones((1, size)))
        variance = self.case.solute.equilibrium_spectrum / self.case.grid.cell_volume
        np.testing.assert_allclose(
            self.stationary("c", basis) / variance, basis @ basis.T, rtol=0, atol=accuracy
        )


@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("cells", [*SHAPES, (1, 3, 3), (3, 3, 1)])
def test_overdamped_velocity_has_the_greens_function_as_covariance(cells, walls):
    case = small_case(cells, walls)
    step = Linear(case)
    b = noise_response(step.integrator, step.stream, step.velocity, step.reset)
    green = step.dense.stokes_inverse(0.0, case.fluid.density * case.fluid.kinematic_viscosity)
    expected = 2 * step.kT / (case.time.step * case.grid.cell_volume) * green
    np.testing.assert_allclose(b @ b.T, expected, rtol=0, atol=1e-12 * expected.max())


@pytest.mark.parametrize("scheme", ["inertial", "inertial-unsplit"])
@pytest.mark.parametrize("dt", [1e-3, 1e3])
@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("cells", SHAPES)
def test_equilibrium_is_exact_for_any_time_step(cells, walls, dt, scheme):
    case = small_case(cells, walls, time__scheme=scheme, time__step=dt)
    Linear(case).check_velocity(1e-8)
    # With a vanishing temperature there is no flow, and the step is linear in c.
    Linear(case.updated({"solute.equilibrium_spectrum": 1e-4, "fluid.boltzmann": 1e-40})).check_concentration(
        1e-7
    )


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("cells", [(2, 3, 2), (3, 4)])
def test_equilibrium_in_a_box_with_uneven_viscosity(cells, box):
    walls = {name: wall for name, wall in BOXES[box].items() if "xyz".index(name[0]) < len(cells)}
    case = small_case(cells, walls, time__scheme="inertial-unsplit", solver__tolerance=1e-12)
    uneven = {
        "fluid.kinematic_viscosity": "0.1*exp(4*c)",
        "initial.concentration": "0.5 + 0.4*sin(5*x + 9*y*y + 3*z)"
        if len(cells) == 3
        else "0.5 + 0.4*sin(5*x + 9*y*y)",
    }
    step = Linear(case.updated(uneven))
    # The viscosity must stand still while the velocity is probed.
    step.integrator.predict_scalars = lambda u: None
    step.integrator.correct_scalars = lambda u: None
    step.check_velocity(1e-8)
    Linear(case.updated({"solute.equilibrium_spectrum": 1e-4, "fluid.boltzmann": 1e-40})).check_concentration(
        1e-7
    )


@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("cells", SHAPES)
def test_an_equilibrium_start_has_the_equilibrium_covariance(cells, walls):
    case = small_case(
        cells, walls, time__scheme="inertial", initial__velocity="equilibrium", noise__amplitude=0.5
    )
    step, columns = Linear(case), []
    for index in np.argwhere(step.stream.used):
        step.stream.numbers[tuple(index)] = 1.0
        step.integrator.start(0)
        step.stream.numbers[tuple(index)] = 0.0
        columns.append(step.velocity())
    b, dense = np.array(columns).T, step.dense
    variance = 0.25 * step.kT / (case.fluid.density * case.grid.cell_volume)
    projector = dense.solenoidal @ dense.solenoidal.T - dense.mean_flows @ dense.mean_flows.T
    np.testing.assert_allclose(b @ b.T / variance, projector, rtol=0, atol=1e-12)
