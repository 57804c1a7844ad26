import gc
import tracemalloc
import weakref

import numpy as np
import pytest

from fhdpetsc.case import load_case
from fhdpetsc.errors import CaseWarning, InputError, RunError
from tests.support import Dense, advanced, own_part, small_case, started

SCHEMES = ["overdamped", "inertial", "inertial-unsplit", "uniform"]
BUSY = {
    "fluid__gravity": 5,
    "fluid__boltzmann": 1e-4,
    "solute__expansion": 0.4,
    "solute__equilibrium_spectrum": 1e-5,
    "soret": {"coefficient": 0.3, "temperature_difference": 2},
    "initial__concentration": "0.4 + 0.1*sin(2*pi*x/1.3)*y",
}
VARYING = {
    "fluid__kinematic_viscosity": "0.2 + c",
    "fluid__temperature": "2 + y + t + 0.1*cos(2*pi*x/1.3)",
    "solute__diffusivity": "0.1 + c^2",
    "solute__equilibrium_spectrum": "1e-5*c*(1 - c)",
}


def concentration(integrator):
    return integrator.state.concentration[integrator.grid.interior]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("cells", [(7, 5, 6), (11, 6)])
def test_divergence_and_total_solute_stay_at_round_off(cells, scheme):
    case = small_case(cells, time__scheme=scheme, time__steps=200, **BUSY)
    run, dense = advanced(case), Dense(case)
    v = dense.unknowns(run.grid, run.state.velocity)
    assert abs(dense.gradient.T @ v).max() < 1e-13 * abs(v).max() / min(case.grid.spacing)
    assert concentration(run).mean() == pytest.approx(run.state.starting_means[0], abs=2e-15)


@pytest.mark.parametrize("scheme", SCHEMES[2:])
@pytest.mark.parametrize("method", ["auto", "fieldsplit"])
def test_total_solute_is_conserved_at_a_loose_tolerance(method, scheme):
    settings = {"time__scheme": scheme, "solver__tolerance": 1e-2, "solver__method": method}
    run = advanced(small_case((7, 5), **settings, **BUSY | VARYING))
    assert concentration(run).mean() == pytest.approx(run.state.starting_means[0], abs=2e-15)


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [(7, 4, 5), (5, 3, 2), (9, 4)])
@pytest.mark.parametrize(
    "settings",
    [
        {"fluid__filter_width": 0.2, "time__corrector": "trapezoidal"},
        {"time__scheme": "inertial", "fluid__advection": True, "initial__velocity": "equilibrium"},
        {"time__scheme": "inertial-unsplit", "initial__steady": True, **VARYING},
        {"time__scheme": "inertial-unsplit", "boundary__x": {"concentration": 0.5}, **VARYING},
        {"time__scheme": "uniform", "fluid__advection": True, "fluid__filter_width": 0.2, **VARYING},
    ],
)
def test_one_seed_gives_one_realisation_on_any_rank_count(cells, settings):
    from mpi4py import MPI

    case = small_case(cells, "mixed", time__steps=3, solver__tolerance=1e-12, **BUSY | settings)
    alone, shared = advanced(case).state.arrays(), advanced(case, MPI.COMM_WORLD)
    for name, block in shared.state.arrays().items():
        np.testing.assert_allclose(block, own_part(shared.grid, alone[name]), rtol=0, atol=1e-10)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_field_split_and_fourier_give_one_realisation_of_tiny_fluctuations(scheme):
    case = load_case(
        "earth", {"grid.cells": [16, 12], "time.steps": 30, "time.scheme": scheme, "analysis": {}}
    )
    direct, general = (
        concentration(advanced(case.updated({"solver.method": m}))) for m in ("fourier", "fieldsplit")
    )
    fluctuation = direct.std(axis=2).mean()
    assert 0 < fluctuation < 1e-6 * direct.mean()
    assert abs(general - direct).max() < 1e-4 * fluctuation


def test_overdamped_flow_is_solved_once_a_step_without_gravity():
    from fhdpetsc.profiling import phase

    for gravity, solves in [(0, 10), (1, 20)]:
        before = phase("Stokes").calls
        advanced(small_case(fluid__gravity=gravity, solute__expansion=0.1))
        assert phase("Stokes").calls - before == solves


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"time__scheme": "inertial", "fluid__advection": True},
        {"time__scheme": "inertial-unsplit", **VARYING},
        {"time__scheme": "uniform", "fluid__advection": True, **VARYING},
    ],
)
def test_a_step_allocates_no_field(settings):
    run = advanced(
        small_case((48, 32, 48), time__steps=2, time__step=1e-4, noise__amplitude=1e-3, **BUSY | settings)
    )
    tracemalloc.start()
    run.step()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < concentration(run).nbytes / 2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_moving_walls_drive_couette_flow_and_the_filter_keeps_it(scheme):
    walls = {"y_low": {"velocity": [-1.0, 0, 0.5]}, "y_high": {"velocity": [2.0, 0, 0]}}
    settings = {"time__scheme": scheme, "time__steps": 200, "noise__amplitude": 0, "fluid__filter_width": 0.3}
    run = advanced(small_case((3, 5, 2), walls, **settings))
    height = run.grid.coordinates()["y"] / 0.7 + np.zeros(run.grid.shape)
    for v in (run.state.velocity, run.fluid.filtered(run.state.velocity, 0.0)):
        np.testing.assert_allclose(
            v[run.grid.interior], [3 * height - 1, 0 * height, 0.5 - 0.5 * height], atol=1e-12
        )


@pytest.mark.parametrize("method", ["auto", "fieldsplit"])
@pytest.mark.parametrize("model", ["linear", "constant", "nonlinear"])
def test_steady_start_has_the_soret_profile_and_stays(model, method):
    soret = {"coefficient": 0.1, "temperature_difference": 12, "model": model}
    case = small_case((3, 40), soret=soret, initial__steady=True, noise__amplitude=0, solver__method=method)
    c = concentration(started(case))[0, :, 0]
    linearised = {"linear": np.log(c), "constant": c / 0.24, "nonlinear": np.log(c / (1 - c))}[model]
    np.testing.assert_allclose(np.diff(linearised) * 40, -1.2, rtol=1e-4)
    assert c.mean() == pytest.approx(0.4, abs=1e-15)
    np.testing.assert_allclose(concentration(advanced(case))[0, :, 0], c, rtol=0, atol=1e-14)


def test_barodiffusion_settles_to_the_barometric_profile():
    settings = {
        "fluid__gravity": 3,
        "solute__expansion": 0.5,
        "solute__molecular_mass": 2e-6,
        "initial__steady": True,
    }
    for temperature, at_faces in [(2.3, lambda y: 2.3), ("2 + y", lambda y: 2 + y)]:
        run = started(small_case((3, 40), fluid__temperature=temperature, **settings))
        slope = np.diff(np.log(concentration(run)[0, :, 0])) / run.grid.spacing[1]
        np.testing.assert_allclose(
            slope, -0.5 * 2e-6 * 3 / (1e-6 * at_faces(run.grid.faces(1)[1:])), rtol=1e-4
        )


def test_steady_start_between_side_walls_that_fix_c():
    walls = {"x_low": {"concentration": 0.1}, "x_high": {"concentration": 0.9}, "y": {}}
    run = started(small_case((6, 4), walls, initial__steady=True))
    np.testing.assert_allclose(concentration(run)[0, 0], 0.1 + 0.8 * run.grid.centres(0) / 1.3, atol=1e-12)


def test_a_coefficient_that_turns_negative_is_named_and_the_state_is_kept():
    walls = {"y": {"concentration": 0.9}}
    run = started(
        small_case((4, 6), walls, fluid__kinematic_viscosity="0.6 - c", time__scheme="inertial-unsplit")
    )
    with pytest.raises(RunError, match=r"fluid.kinematic_viscosity is not positive"):
        for _ in range(100):
            before = concentration(run).copy()
            run.step()
    np.testing.assert_array_equal(concentration(run), before)


def test_a_bad_start_file_is_refused(tmp_path):
    from fhdpetsc.integrators import build_integrator
    from tests.support import make_grid

    np.save(tmp_path / "c.npy", np.ones((3, 4)))
    case = small_case(
        (4, 3), initial__concentration={"file": str(tmp_path / "c.npy")}, solute__diffusivity="1 - c"
    )
    integrator = build_integrator(case, make_grid(case))
    with pytest.raises(InputError, match=r"starting field, at t = 0, solute.diffusivity is not positive"):
        integrator.start(0, {"concentration": np.ones((1, 3, 4))})


def test_noise_out_of_range_is_guarded_once_and_c_is_not_clipped():
    case = small_case((6, 6), solute__equilibrium_spectrum="0.05*c*(1 - c)", time__steps=30)
    with pytest.warns(CaseWarning, match="equilibrium_spectrum") as caught:
        c = concentration(advanced(case))
    assert len(caught) == 1
    assert c.min() < 0 or c.max() > 1
    assert c.mean() == pytest.approx(0.4, abs=1e-14)


def test_a_diffusivity_that_outgrows_the_explicit_step_stops_the_run():
    settings = {
        "time__diffusion": "explicit",
        "solute__diffusivity": "0.02*exp(8*(c - 0.4))",
        "time__steps": 500,
    }
    with pytest.raises(RunError, match="limit of explicit diffusion"):
        advanced(small_case((4, 6), {"y_low": {"concentration": 0.9}, "y_high": {}}, **settings))


def test_a_finished_run_gives_its_fields_back():
    run = advanced(small_case(time__steps=1))
    watched = weakref.ref(run.fluid.stokes.inverse)
    del run
    gc.collect()
    assert watched() is None


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_loose_tolerance_does_not_let_the_divergence_build_up(scheme):
    case = small_case(
        (7, 6), time__scheme=scheme, solver__method="fieldsplit", solver__tolerance=1e-4, **BUSY
    )
    run, dense, shares = started(case), Dense(case), []
    for _ in range(300):
        run.step()
        v = dense.unknowns(run.grid, run.state.velocity)
        shares.append(np.linalg.norm(dense.gradient.T @ v) * min(case.grid.spacing) / np.linalg.norm(v))
    assert np.median(shares[-50:]) < 3 * np.median(shares[10:60]) < 1e-3
