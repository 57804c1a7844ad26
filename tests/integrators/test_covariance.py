"""Fluctuation-dissipation balance with no sampling error: every entry of the covariance, walls included."""

import numpy as np
import pytest
import scipy.linalg

from fhdpetsc.case.schema.fields import fields_of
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


def both(concentration, temperature):
    return {"concentration": concentration, "temperature": temperature}


HELD, CLOSED = [0.4, 0.3], "no-flux"
# Between them, a wall fixes the solutes, the temperature, both or neither, along each axis.
MIXTURE_WALLS = {
    "periodic": ((2, 3), {}),
    "closed": ((2, 3), {"y": {}}),
    "open": ((2, 3), {"y": both(HELD, 2.3)}),
    "one each": ((2, 2, 2), {"y_low": both(HELD, "insulated"), "y_high": both(CLOSED, 2.3)}),
    "box": ((3, 2), {"x_low": both(HELD, "insulated"), "x_high": both(CLOSED, 2.3), "y": {}}),
    "duct": ((1, 2, 2), {"z_low": both(CLOSED, 2.3), "z_high": both(HELD, 2.3)}),
}


@pytest.mark.parametrize(
    ("scheme", "dt"), [("overdamped", 1e-2), ("inertial", 30.0), ("inertial-unsplit", 1.0), ("uniform", 30.0)]
)
@pytest.mark.parametrize("walls", MIXTURE_WALLS)
def test_two_solutes_and_heat_have_their_equilibrium_covariance_in_every_cell(walls, scheme, dt):
    """The modified Soret flux keeps the step linear. k_B is too small for the fluid to move."""
    (cells, boundary), theta = MIXTURE_WALLS[walls], np.array([[2e-4, -0.5e-4], [-0.5e-4, 1e-4]])
    mixture = {
        "boundary": boundary,
        "solute": {"diffusivity": [[0.15, 0.06], [0.02, 0.08]], "equilibrium_spectrum": theta},
        "heat": {"diffusivity": 0.35, "capacity": 1e-36},
        "soret": {"coefficient": [0.7, -0.9], "model": "modified"},
        "initial.concentration": HELD,
        "fluid.boltzmann": 1e-40,
    }
    case = small_case(cells, {}, time__scheme=scheme, time__step=dt, solver__tolerance=1e-13).updated(mixture)
    streams = []
    run = started(case, stream=lambda grid: streams.append(ChosenStream(grid, 3)) or streams[0])
    fields, size = [c[run.grid.interior] for c in run.state.scalars.values()], np.prod(cells)
    means = np.repeat([*HELD, 2.3], size)

    def reset(deviation=0.0):
        for field, values in zip(fields, (means + deviation).reshape(3, *fields[0].shape), strict=True):
            field[...] = values
        run.restore(0, 0, [*HELD, 2.3])

    def observe():
        return np.ravel(fields) - means

    def response(deviation):
        reset(0.01 * deviation)
        run.step()
        return observe() / 0.01

    b = noise_response(run, streams[0], observe, reset)
    # A field that no wall fixes keeps its total, which the equilibrium is conditioned on.
    kept = [n for n, field in enumerate(fields_of(case)) if not field.fixed_values()]
    totals = np.kron(np.eye(3)[kept], np.ones(size))
    basis = scipy.linalg.null_space(totals) if kept else np.eye(3 * size)
    step, b = basis.T @ np.transpose([response(each) for each in basis.T]), basis.T @ b
    found = basis @ scipy.linalg.solve_discrete_lyapunov(step, b @ b.T) @ basis.T
    spectra = scipy.linalg.block_diag(theta, 1e-40 * 2.3**2 / (1.7 * 1e-36))
    free = np.kron(spectra, np.eye(size)) / case.grid.cell_volume
    expected = basis @ np.linalg.inv(basis.T @ np.linalg.solve(free, basis)) @ basis.T
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8 * expected.max())
