"""Algorithm 3 is the implicit trapezoidal scheme for the discretised equation with Stratonovich noise."""

import numpy as np
import pytest

from fhdpetsc import sde
from tests.support import ChosenStream, Dense, noise_response, small_case, started

STEPS = 4


def with_chosen_numbers(case):
    streams = []
    integrator = started(case, stream=lambda grid: streams.append(ChosenStream(grid)) or streams[0])
    return integrator, streams[0]


def concentration(integrator):
    return integrator.state.concentration[integrator.grid.interior].ravel().copy()


def as_langevin(case):
    """The operators are dense matrices. The solver only says which random number drives which flux."""
    dense, dt, fluid = Dense(case), case.time.step, case.fluid
    diffusion = dense.diffusion(case.solute.diffusivity, 0.0)

    # A uniform c without gravity feels no flow, so one step shows the random flow and mass flux apart.
    probe, stream = with_chosen_numbers(case.updated({"fluid.gravity": 0, "initial.concentration": 0.4}))
    response = noise_response(
        probe,
        stream,
        observe=lambda: np.append(concentration(probe), dense.unknowns(probe.grid, probe.state.velocity)),
        reset=lambda: probe.start(0),
    )
    mass_noise = (np.eye(dense.size) - dt / 2 * diffusion) @ response[: dense.size] / np.sqrt(dt)
    random_flow = np.sqrt(dt) * response[dense.size :]

    to_faces = np.abs(dense.gradient) / np.abs(dense.gradient).sum(axis=1, keepdims=True)
    is_y_face = np.repeat(np.arange(dense.dim), dense.size)[dense.free] == 1
    buoyancy = -fluid.density * case.solute.expansion * fluid.gravity * is_y_face[:, None] * to_faces
    buoyant_flow = dense.stokes_inverse(0.0, fluid.density * fluid.kinematic_viscosity) @ buoyancy

    def advection(c):
        """The matrix of v ↦ −∇·(c v)."""
        return dense.gradient.T * (c @ to_faces.T)[:, None, :]

    system = sde.Langevin(
        linear=diffusion,
        drift=lambda c: np.einsum("pij,pj->pi", advection(c), c @ buoyant_flow.T),
        noise=lambda c: advection(c) @ random_flow + mass_noise,
        interpretation="stratonovich",
    )
    return system, stream.used


@pytest.mark.parametrize(("rule", "other"), [("midpoint", "trapezoidal"), ("trapezoidal", "midpoint")])
@pytest.mark.parametrize(("cells", "walls"), [((3, 4, 3), "no-slip"), ((5, 3), "periodic")])
def test_algorithm_3_equals_the_implicit_trapezoidal_scheme(cells, walls, rule, other):
    case = small_case(
        cells,
        walls,
        time__corrector=rule,
        fluid__boltzmann=0.01,
        fluid__gravity=300.0,
        solute__expansion=0.8,
        solute__equilibrium_spectrum=1e-4,
        initial__concentration="0.5 + 0.3*sin(5*x + 9*y*y)",
    )
    system, used = as_langevin(case)
    numbers = np.random.default_rng(0).normal(size=(STEPS, 1, used.sum()))

    integrator, stream = with_chosen_numbers(case)
    states = [concentration(integrator)]
    for step in range(STEPS):
        stream.numbers[used] = numbers[step, 0]
        integrator.step()
        states.append(concentration(integrator))

    def distance(rule):
        scheme = sde.ImplicitTrapezoidal(rule)
        solution = sde.integrate(
            system, scheme, states[0], case.time.step, STEPS, increments=numbers, save_every=1
        )
        return np.abs(solution.x[:, 0] - states).max()

    assert distance(rule) < 1e-12
    assert distance(other) > 1e-6
