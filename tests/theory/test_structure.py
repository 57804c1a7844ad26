"""The theory of the structure factors, against the solver's own step, and compare's use of it."""

from pathlib import Path

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import Results, theory
from fhdpetsc.analysis.box import BoxShells, field_names
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.theory.judging.curves import Curves
from fhdpetsc.theory.judging.expectation import Expectation
from tests.support import ChosenStream, noise_response, small_case, started

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

FAULTS = Path(__file__).parents[1] / "faults"
HEAVY = {"solute.equilibrium_spectrum": 2e-6, "fluid.gravity": 30.0, "solute.expansion": 0.8}
HEATED_TERNARY = {
    "heat": {"diffusivity": 0.3, "expansion": 0.5, "capacity": 1.0},
    "soret": {"coefficient": [0.6, -0.4]},
    "solute.diffusivity": [[0.15, 0.05], [0.02, 0.1]],
    "solute.equilibrium_spectrum": [[2e-6, 5e-7], [5e-7, 1e-6]],
    "solute.expansion": [0.8, -0.3],
    "initial.concentration": [0.4, 0.2],
}
BOX = small_case((12, 10), "periodic", analysis__structure_factors=True, time__steps=200).updated(
    HEAVY | {"time.scheme": "inertial", "time.step": 0.01}
)


def solver_matrices(case):
    """A and B of one step of the real integrator, on all of c and v."""
    streams = []
    integrator = started(case, stream=lambda grid: streams.append(ChosenStream(grid)) or streams[0])
    state, inner, fields = integrator.state, integrator.grid.interior, len(field_names(case))
    scalars, means = list(state.scalars.values()), [field.initial for field in fields_of(case)]
    streams[0].numbers, streams[0].used = (
        np.repeat(each, 16, axis=0) for each in (streams[0].numbers, streams[0].used)
    )
    size = fields * np.prod(case.grid.cells)

    def reset(x=0.0):
        blocks = np.broadcast_to(x, size).reshape(fields, *state.velocity[0][inner].shape)
        for scalar, mean, block in zip(scalars, means, blocks, strict=False):
            scalar[inner] = mean + block
        state.velocity_at_step[inner] = blocks[len(scalars) :]
        integrator.restore(0, 0, means)

    def observe():
        changes = [scalar[inner] - mean for scalar, mean in zip(scalars, means, strict=True)]
        return np.append(changes, state.velocity_at_step[inner])

    noise, columns = noise_response(integrator, streams[0], observe, reset), []
    for direction in np.eye(size):
        reset(1e-7 * direction)
        integrator.step()
        columns.append(observe() / 1e-7)
    return np.array(columns).T, noise


@pytest.mark.parametrize(
    ("cells", "changes"),
    [
        ((3, 4, 2), {"time.scheme": "inertial"}),
        ((4, 5), {"time.scheme": "inertial-unsplit", "time.diffusion": "explicit"}),
        ((4, 5), {"time.scheme": "overdamped"}),
        ((4, 5), {"time.scheme": "uniform"}),
        ((2, 3, 3), {"time.corrector": "trapezoidal", "time.diffusion": "explicit"}),
        ((4, 3), HEATED_TERNARY | {"time.scheme": "inertial", "time.diffusion": "explicit"}),
    ],
)
def test_the_build_up_from_rest_is_that_of_the_solver(cells, changes):
    """Two realisations, stopped after 5 and 3 samples."""
    sampling = {"analysis": {"structure_factors": True, "skip": 1, "sample_every": 2}, "time.steps": 11}
    case = small_case(cells, "periodic", noise__amplitude=1e-3).updated(HEAVY | sampling | changes)
    matrix, noise = solver_matrices(case)
    shape, box = (len(field_names(case)), *(*cells, 1)[:3][::-1]), BoxShells(case)
    # The response of each sample's Fourier amplitudes to every random number so far.
    response, amplitudes = np.zeros((len(matrix), 11, noise.shape[1])), []
    for step in range(1, 12):
        response = np.tensordot(matrix, response, 1)
        response[:, step - 1] = noise * np.sqrt(case.grid.volume) / 1e-3
        if step in (3, 5, 7, 9, 11):
            amplitudes.append(np.fft.rfftn(response.reshape(*shape, -1), axes=(1, 2, 3), norm="forward"))
    rho = np.einsum("i...w,j...w->...ij", np.array(amplitudes), np.conj(amplitudes))
    means = sum(np.einsum("...ii", rho[..., :n, :n]).real for n in (5, 3)) / 8
    variances = sum((np.abs(rho[..., :n, :n]) ** 2).sum(axis=(-1, -2)) for n in (5, 3)) / 8**2
    shell = box.index(np.arange(shape[1]), np.arange(cells[0] // 2 + 1)).ravel()

    def by_shell(values):
        return np.bincount(shell, (values * box.x_weights).ravel())[:-1] / box.count

    expected = Expectation(case, np.array([0, 11]), np.array([11, 7])).box.expected
    for name, mean, variance in zip(field_names(case), means, variances, strict=True):
        np.testing.assert_allclose(expected[name].mean, by_shell(mean), rtol=2e-5, atol=1e-9 * mean.max())
        # With gravity the velocity's is a bound.
        ratio = expected[name].variance / (2 * by_shell(variance) / box.count)
        ratio = ratio[by_shell(mean) > 1e-9 * mean.max()]
        assert ratio.min() > 0.99 and ratio.max() < (2 if "velocity" in name else 1.01)


@pytest.fixture(scope="module")
def run():
    return fhdpetsc.run(BOX)


def scaled(results, field, factor, offset=0.0):
    name = f"structure_factor/shells/{field}"
    return Results(
        results.case, results.datasets | {name: factor * results[name] + offset}, results.attributes
    )


@pytest.mark.parametrize("factor", [0.9, 1.1])
@pytest.mark.parametrize("field", field_names(BOX))
def test_an_error_in_one_field_is_found_there(run, field, factor):
    assert theory.compare(run).verdict == "agrees"
    comparison = theory.compare(scaled(run, field, factor))
    assert comparison.verdict == "disagrees"
    assert {each.quantity for each in comparison.deviations if each.failed} == {f"structure factor, {field}"}


def test_a_velocity_alone_is_tested_or_the_verdict_is_open():
    case = fhdpetsc.load_case(FAULTS / "velocity-only.toml")
    short = theory.compare(fhdpetsc.run(case))
    assert short.verdict == "inconclusive" and short.deviations
    longer = case.updated({"time.step": 1000, "time.steps": 1000})
    run = fhdpetsc.run(longer)
    assert theory.compare(run).verdict == "agrees"
    assert theory.compare(scaled(run, "velocity_y", 1.2)).verdict == "disagrees"
    assert "nothing should fluctuate" in theory.compare(scaled(run, "concentration", 1, 1e-9)).faults[0]
    for changes, note in (
        ({"analysis.structure_factors": False}, "set analysis.structure_factors"),
        ({"initial.velocity": [1e-3, 0]}, "does not cover a mean flow"),
    ):
        comparison = theory.compare(fhdpetsc.run(case.updated(changes)))
        assert comparison.verdict == "inconclusive" and note in str(comparison)


def test_a_fluid_alone_has_only_its_velocity_to_test():
    case = BOX.updated({"solute": None, "initial": None})
    with pytest.raises(fhdpetsc.InputError, match="nothing to predict"):
        theory.predict(case)
    run = fhdpetsc.run(case)
    assert theory.compare(run).verdict == "agrees"
    assert theory.compare(scaled(run, "velocity_x", 1.1)).verdict == "disagrees"
    # The first shell has only waves along x, and their flow has no part along x to draw.
    curves = Curves(run, case)
    assert np.flatnonzero(np.isnan(curves.structure_factor("velocity_x"))).tolist() == [0]
    assert curves.structure_factor("velocity_y")[0] > 0


def test_an_iterative_solver_may_stir_a_uniform_concentration():
    changes = {"solver.method": "fieldsplit", "solute.equilibrium_spectrum": 0, "time.steps": 10}
    comparison = theory.compare(fhdpetsc.run(BOX.updated(changes)))
    assert comparison.deviations and comparison.verdict != "disagrees", str(comparison)


LAYERED = {"initial.concentration": "0.4 + 0.1*sin(2*pi*y/0.7)"}


@pytest.mark.parametrize(
    ("changes", "tested"),
    [
        (LAYERED, set()),
        (LAYERED | {"fluid.gravity": 0}, {"velocity_x", "velocity_y"}),
        ({"time.scheme": "overdamped", "fluid.temperature": "2 + sin(2*pi*y/0.7)"}, {"concentration"}),
    ],
)
def test_what_the_theory_lacks_is_named_as_untested(changes, tested):
    comparison = theory.compare(fhdpetsc.run(BOX.updated(changes | {"time.steps": 20})))
    names = [each.quantity.split(", ")[1] for each in comparison.deviations if "structure" in each.quantity]
    assert set(names) == tested and comparison.verdict != "disagrees"
    (note,) = [note for note in comparison.notes if "structure factors" in note]
    assert {name for name in field_names(BOX) if name not in note} == tested


def test_the_equilibrium_case_agrees():
    case = fhdpetsc.load_case("equilibrium", {"time.steps": 400})
    comparison = theory.compare(fhdpetsc.run(case))
    assert comparison.verdict == "agrees" and not comparison.notes
    assert len({each.quantity for each in comparison.deviations if "structure" in each.quantity}) == 4
