"""What only the uniform scheme can do: steps far longer than the times of the flow, gravity and the noise."""

import numpy as np
import pytest
import scipy.linalg

from fhdpetsc import RunError, load_case
from fhdpetsc.linalg.options import temporary_options
from jobs.validation import uniform_order
from tests.support import ChosenStream, Dense, advanced, noise_response, order, own_part, small_case, started

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

HELD = {"y_low": {"concentration": 0.6}, "y_high": {"velocity": "slip", "concentration": 0.3}}
# N Δt is 30, so sweeps with explicit buoyancy would diverge.
STIFF = {
    "time__scheme": "uniform",
    "time__step": 1.0,
    "time__steps": 3,
    "fluid__gravity": 2100.0,
    "solute__expansion": 1.0,
    "initial__concentration": "0.6 - 0.3*y/0.7",
}


def chosen(case):
    streams = []
    return started(case, stream=lambda grid: streams.append(ChosenStream(grid)) or streams[0]), streams[0]


def stationary_covariance(case, dense):
    """Of the solver's own step, for c and the coordinates of vⁿ in the divergence-free basis."""
    (run, stream), basis = chosen(case), dense.solenoidal
    state, interior = run.state, run.grid.interior
    start = state.concentration[interior].copy()

    def reset(x=None):
        x = np.zeros(dense.size + basis.shape[1]) if x is None else x
        state.concentration[interior] = start + x[: dense.size].reshape(start.shape)
        state.velocity_at_step[interior] = dense.as_blocks(basis @ x[dense.size :])
        run.restore(0, 0, [0.45])

    def observe():
        c, v = (
            (state.concentration[interior] - start).ravel(),
            dense.unknowns(run.grid, state.velocity_at_step),
        )
        return np.concatenate([c, basis.T @ v])

    def after(x):
        reset(x)
        run.step()
        return observe()

    b = noise_response(run, stream, observe, reset)
    a = np.array([(after(x) - after(-x)) / 2e-6 for x in 1e-6 * np.eye(len(b))]).T
    return scipy.linalg.solve_discrete_lyapunov(a, b @ b.T)


def covariance_with_no_time_error(case, dense, gradient):
    fluid, solute, basis, volume = case.fluid, case.solute, dense.solenoidal, case.grid.cell_volume
    to_faces = np.zeros((dense.dim, dense.size, dense.size))
    to_faces[1] = dense._along({1: dense._mean(1)[:-1]})
    lift = basis.T @ to_faces.reshape(-1, dense.size)[dense.free]
    friction = basis.T @ dense.viscous(fluid.kinematic_viscosity) @ basis
    diffusion = dense.diffusion(solute.diffusivity, 0.0)
    rates = np.block([[diffusion, -gradient * lift.T], [-solute.expansion * fluid.gravity * lift, -friction]])
    thermal = fluid.boltzmann * fluid.temperature / fluid.density
    noise = 2 / volume * scipy.linalg.block_diag(-solute.equilibrium_spectrum * diffusion, thermal * friction)
    return scipy.linalg.solve_continuous_lyapunov(rates, -noise)


@pytest.mark.parametrize(
    ("cells", "walls", "dt"),
    [
        *(((3, 4), {}, dt) for dt in (0.005, 0.05, 0.5, 5.0)),
        ((2, 3, 3), {}, 0.5),
        ((3, 3), {"x": "no-slip"}, 0.5),
    ],
)
def test_the_steady_covariance_under_gravity_has_no_time_error_in_any_entry(cells, walls, dt):
    earth = {"fluid__kinematic_viscosity": 0.0178, "fluid__gravity": 60.0, "solute__diffusivity": 0.002}
    weak = {"fluid__boltzmann": 1e-17, "solute__equilibrium_spectrum": 1e-18, "solver__tolerance": 1e-12}
    case = small_case(cells, HELD | walls, **STIFF | earth | weak | {"time__step": dt})
    dense = Dense(case)
    found, expected = (
        stationary_covariance(case, dense),
        covariance_with_no_time_error(case, dense, -0.3 / 0.7),
    )
    deviations = np.sqrt(np.diag(expected))
    assert abs((found - expected) / np.outer(deviations, deviations)).max() < 1e-5


@pytest.mark.parametrize("result", [uniform_order.spectrum, uniform_order.concentration])
def test_the_order_is_two_with_one_constant_at_any_schmidt_number(result):
    errors = np.array(
        [uniform_order.errors(result, ["uniform"], sc, (8, 16))[0] for sc in (1, 1e2, 1e4, 1e7)]
    )
    assert order(errors.max(axis=0)) == pytest.approx(2, abs=0.2)
    assert errors.max() < 0.05


@pytest.mark.parametrize("walls", ["periodic", "no-slip"])
@pytest.mark.parametrize("dt", [0.2, 50.0])
def test_strong_noise_stirs_without_changing_the_variance(dt, walls):
    """With no diffusion. The longer step needs Newton's method."""
    strong = {"fluid__boltzmann": 2e-3, "solute__diffusivity": 1e-30, "time__step": dt}
    lumpy = {"initial__concentration": "0.5 + 0.1*sin(2*pi*x/1.3 + 7*y)", "time__scheme": "uniform"}
    case = small_case((9, 8), walls, **strong | lumpy)
    before, after = (run.state.concentration[run.grid.interior] for run in (started(case), advanced(case)))
    assert abs(after - before).max() > 0.03
    assert after.var() == pytest.approx(before.var(), rel=1e-8)


@pytest.mark.parametrize("viscous_courant", [1e2, 1e4, 1e6])
def test_noise_adds_the_stokes_einstein_diffusivity(viscous_courant):
    """The mean change in one step is half the sum of the second differences by each random number."""
    cells, kt, tolerance = (8, 4), 1e-6, {"tolerance": 0.5}  # Even then it must sweep twice.
    fluid = {"density": 1 / viscous_courant, "kinematic_viscosity": viscous_courant, "temperature": 1.0}
    case = small_case(cells, "periodic").updated(
        {
            "grid": {"cells": cells, "size": cells, "depth": 1.0},
            "fluid": fluid | {"boltzmann": kt},
            "solute.diffusivity": 1e-30,
            "initial.concentration": "cos(2*pi*x/8)",
            "time": {"scheme": "uniform", "step": 1.0, "steps": 1},
            "solver": tolerance,
        }
    )
    run, stream = chosen(case)
    wave = run.state.concentration[run.grid.interior].copy()

    def amplitude():
        return np.array([2 * np.mean(run.state.concentration[run.grid.interior] * wave)])

    # The part that is odd in the noise has no component along the wave.
    decay = -noise_response(run, stream, amplitude, lambda: run.start(0)).sum() / (4 * np.sin(np.pi / 8) ** 2)
    x, y = (
        4 * np.sin(np.pi * n.ravel()[1:] / count) ** 2
        for n, count in zip(np.indices(cells), cells, strict=True)
    )
    # For a long wave the cosine is that of qₓΔx/2.
    modes = kt / 32 * np.cos(np.pi * (np.indices(cells)[0].ravel()[1:] + 1) / 8) ** 2 * y / (x + y) ** 2
    # One step from rest gives a mode this share of its overdamped velocity.
    share = 1 / (1 + 2 / (viscous_courant * (x + y)))
    assert decay == pytest.approx(modes @ share**2, rel=1e-4)
    assert decay == pytest.approx(modes.sum(), rel=2 / viscous_courant + 1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fluid__filter_width": 0.1},
        {"fluid__kinematic_viscosity": "0.2*exp(3*c)", "fluid__advection": True},
    ],
    ids=["plain", "filter", "nonlinear"],
)
def test_every_solver_gives_one_realisation_under_stiff_buoyancy(changes):
    case = small_case((5, 6, 4), **STIFF | changes)
    direct = advanced(case).state.arrays()
    with temporary_options({"coupled_ksp_type": "bcgs"}):
        steered = advanced(case).state.arrays()
    for other in (steered, advanced(case.updated({"solver.method": "fieldsplit"})).state.arrays()):
        for name, block in direct.items():
            assert abs(other[name] - block).max() < 2e-8 * block.std(axis=(0, 2)).max(), name


@pytest.mark.parametrize("cells", [(1, 5), (6, 1), (5, 2), (1, 2, 4), (4, 3, 1)])
def test_the_bands_take_a_grid_that_is_one_or_two_cells_thick(cells):
    case = small_case(cells, "mixed", **STIFF)
    direct, general = (
        advanced(case.updated({"solver.method": method})).state.concentration
        for method in ("auto", "fieldsplit")
    )
    np.testing.assert_allclose(direct, general, rtol=0, atol=1e-9)


@pytest.mark.parametrize("dt", [0.005, 0.5, 50.0])
def test_the_direct_solve_leaves_only_the_nonlinear_terms_to_the_sweeps(dt):
    """A wrong band would still converge to the right answer, but slowly."""
    changes = {"grid.cells": [12, 16, 10], "time.step": dt, "time.steps": 5, "analysis": {}}
    assert 2 <= advanced(load_case("earth-3d", changes)).sweeps <= 3


def test_the_flow_that_users_see_does_not_ring():
    walls = {"y_low": {"velocity": [-1.0, 0]}, "y_high": {"velocity": [2.0, 0]}}
    run = started(small_case((3, 5), walls, time__scheme="uniform", time__step=1e5, noise__amplitude=0))
    couette = 3 * run.grid.coordinates()["y"] / 0.7 - 1 + np.zeros(run.grid.shape)
    for swing in (2, 0, 2):
        run.step()
        np.testing.assert_allclose(run.state.velocity[0][run.grid.interior], couette, atol=1e-4)
        np.testing.assert_allclose(
            run.state.velocity_at_step[0][run.grid.interior], swing * couette, atol=1e-3
        )


def test_a_failure_inside_the_coupled_solve_keeps_its_name():
    case = small_case((5, 6), HELD | {"x": "no-slip"}, **STIFF)
    with temporary_options({"concentration_ksp_max_it": "1", "concentration_pc_type": "none"}):
        run = started(case)
    with pytest.raises(RunError, match="the concentration solve did not converge"):
        run.step()


@pytest.mark.mpi
# The last two leave some ranks without a Fourier mode.
@pytest.mark.parametrize("cells", [(7, 4, 5), (5, 3, 2), (9, 4), (2, 4, 6), (4, 4)])
@pytest.mark.parametrize("changes", [{}, {"fluid__boltzmann": 1e-2, "noise__streams": "mode"}], ids=str)
def test_one_seed_gives_one_realisation_on_any_rank_count(cells, changes):
    from mpi4py import MPI

    case = small_case(cells, solver__tolerance=1e-12, **STIFF | changes)
    alone, shared = advanced(case).state.arrays(), advanced(case, MPI.COMM_WORLD)
    for name, block in shared.state.arrays().items():
        np.testing.assert_allclose(block, own_part(shared.grid, alone[name]), rtol=0, atol=1e-10)
