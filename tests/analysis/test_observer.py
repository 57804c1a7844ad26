"""Every estimate against its definition, written out with plain sums."""

import itertools

import numpy as np
import pytest

from tests.analysis.synthetic import (
    FLUID_ALONE,
    PERIODIC,
    TERNARY_WITH_HEAT,
    SyntheticRun,
    assert_same,
    make_case,
    white_fields,
)

WALL = {"velocity": "no-slip"}


def basis(case, axis):
    """The wavenumbers along a lateral axis, and the matrix that gives their amplitudes."""
    if axis >= case.grid.dim:
        return np.zeros(1), np.ones((1, 1))
    n, length = case.grid.cells[axis], case.grid.size[axis]
    x = (np.arange(n) + 0.5) * length / n
    if case.boundary.walls(axis):
        k = np.pi * np.arange(n) / length
        return k, np.where(k > 0, np.sqrt(2), 1)[:, None] * np.cos(np.outer(k, x)) / n
    k = 2 * np.pi * (np.arange(n) - n // 2) / length
    return k, np.exp(-1j * np.outer(k, x)) / n


def products(case, first, second):
    """V Re(ĉ₁ ĉ₂*) of two fields' means over y, averaged over each shell of the full plane."""
    (kx, along_x), (kz, along_z) = basis(case, 0), basis(case, 2)
    one, other = (along_z @ field.mean(axis=1) @ along_x.T for field in (first, second))
    product = case.grid.volume * (one * other.conj()).real
    radius = np.round(np.hypot(kz[:, None], kx) / case.grid.shell_width, 9)
    shells = range(1, case.grid.shell_count + 1)
    return np.array([product[(n - 0.5 <= radius) & (radius < n + 0.5)].mean() for n in shells])


@pytest.mark.parametrize(
    ("cells", "size", "keys"),
    [
        ((8, 3), None, {}),
        ((7, 1), None, {}),
        ((6, 3, 6), (1.0, 0.3, 1.0), {}),
        ((7, 2, 11), (1.0, 0.3, 2.1), {}),
        ((8, 3, 1), (1.0, 0.3, 5.0), {}),
        ((1, 3, 6), None, {}),
        ((9, 3), None, {"boundary.x": WALL}),
        ((6, 3, 8), None, {"boundary.x": WALL}),
        ((6, 3, 5), None, {"boundary.z": WALL}),
        ((5, 3, 6), (1.0, 0.3, 1.0), {"boundary.x": WALL, "boundary.z": WALL}),
    ],
)
def test_estimates_follow_their_definitions(cells, size, keys):
    analysis = {"skip": 3, "sample_every": 2, "record_every": 5, "modes": [2, 1], "max_lag": 0.6}
    case = make_case(cells, size, analysis=analysis, ensemble={"realizations": 2}, **keys)
    case = case.updated({"time.steps": 17, "noise.amplitude": 0.5})
    found = SyntheticRun(case).run().datasets()

    c = np.array([[white_fields(case, r, step)[0] for step in range(18)] for r in range(2)])
    rows, samples = [0, 5, 10, 15, 17], range(5, 18, 2)

    def mean_product(pairs):
        return 4 * np.mean([products(case, c[r, a], c[r, b]) for r in range(2) for a, b in pairs], axis=0)

    correlation = [mean_product([(s, s + 2 * lag) for s in samples if s + 2 * lag < 18]) for lag in range(4)]
    expected = {
        "time": 0.1 * np.array(rows),
        "profile/concentration": c[:, rows].mean(axis=(0, 2, 4)),
        "spectrum/transient": np.array([mean_product([(row, row)]) for row in rows]),
        "spectrum/steady": correlation[0],
        "correlation/lag": np.array([0, 0.2, 0.4, 0.6]),
        "correlation/value": np.array(correlation).T[[1, 0]],
        "picture/fluctuation": (c[0, 17].mean(axis=1) - c[0, 17].mean()).reshape(
            cells[::-2] if cells[2:] else -1
        ),
    }
    assert_same({name: found[name] for name in expected}, expected, rtol=1e-12)
    errors = ("spectrum/transient", "spectrum/steady", "correlation/value")
    assert all(np.all(found[f"{name}_error"] > 0) for name in errors)


@pytest.mark.parametrize("has_twin", [False, True])
def test_the_signal_and_each_field_have_what_a_lone_solute_of_their_values_has(has_twin):
    lone = make_case((6, 3, 5), analysis={"skip": 3, "modes": [2, 1], "max_lag": 0.3})
    case = lone.updated(TERNARY_WITH_HEAT)

    def twin(case, realization, step):
        return white_fields(case, realization + 1, step)

    def alone(factors):
        def summed(fields):
            return lambda _, *when: np.tile(np.tensordot(factors, fields(case, *when)[:3], 1), (4, 1, 1, 1))

        return SyntheticRun(lone, summed(white_fields), twin=summed(twin) if has_twin else None).run()

    found = SyntheticRun(case, twin=twin if has_twin else None).run().datasets()
    expected = alone([0, 0.3, -2]).datasets()
    del expected["profile/concentration"]
    for name, factors in zip(["concentration_1", "concentration_2", "temperature"], np.eye(3), strict=True):
        own = alone(factors).datasets()
        expected[f"profile/{name}"] = own["profile/concentration"]
        expected |= {f"fields/{name}/{key}": own[key] for key in own if key.startswith(("spec", "corr"))}
    assert_same(
        *({key: each[key] for key in each if "tally" not in key} for each in (found, expected)), 1e-10
    )


def test_a_fluid_alone_has_no_signal():
    found = SyntheticRun(make_case(**FLUID_ALONE, **PERIODIC)).run().datasets()
    groups = {"step", "time", "realizations", "structure_factor", "ensemble", "tally"}
    assert {name.split("/")[0] for name in found} == groups


@pytest.mark.parametrize("cells", [(6, 5), (5, 4, 3), (4, 1, 2)])
def test_structure_factors_follow_their_definition(cells):
    case = make_case(
        cells, **PERIODIC, **{"analysis.skip": 9, "noise.amplitude": 2.0, "ensemble.realizations": 2}
    )
    found = SyntheticRun(case).run().datasets()

    fields = np.array([white_fields(case, r, step) for r in range(2) for step in (10, 11, 12)])
    full = (
        case.grid.volume
        * np.mean(np.abs(np.fft.fftn(fields, axes=(2, 3, 4), norm="forward")) ** 2, axis=0)
        / 4
    )
    full[:, 0, 0, 0] = 0
    count = found["structure_factor/shells/count"]
    assert count.sum() == np.prod(cells) - 1
    for name, expected in zip(
        ["concentration", "velocity_x", "velocity_y", "velocity_z"], full, strict=False
    ):
        half = expected[..., : cells[0] // 2 + 1]
        np.testing.assert_allclose(
            found[f"structure_factor/{name}"], half if cells[2:] else half[0], rtol=1e-12
        )
        assert found[f"structure_factor/shells/{name}"] @ count == pytest.approx(expected.sum(), rel=1e-12)


def test_a_fluctuation_of_a_billionth_keeps_the_digits_that_the_field_has():
    case = make_case((7, 128), **{"time.steps": 1})

    def quantised(case, realization, step):
        return np.round(white_fields(case, realization, step) * 2**23) / 2**53

    profile = np.round(np.linspace(0.55, 0.95, 128) * 2**40)[:, None] / 2**40
    alone = SyntheticRun(case, quantised).run().datasets()
    riding = SyntheticRun(case, lambda *when: profile + quantised(*when)).run().datasets()
    np.testing.assert_allclose(riding["spectrum/transient"], alone["spectrum/transient"], rtol=1e-12)


def test_fluctuations_are_measured_about_the_twin_and_the_profile_is_not():
    case = make_case((6, 4, 5), **PERIODIC)

    def flow(case, realization, step):
        return 3 + 10 * white_fields(case, 99, step)

    alone = SyntheticRun(case).run().datasets()
    riding = SyntheticRun(case, lambda *when: flow(*when) + white_fields(*when), twin=flow).run().datasets()
    assert_same(riding, alone, rtol=1e-10, but=["profile/concentration", "tally"])
    last = (flow(case, 0, 12) + white_fields(case, 0, 12))[0]
    np.testing.assert_allclose(riding["profile/concentration"][-1], last.mean(axis=(0, 2)), rtol=1e-12)


@pytest.mark.parametrize("cells", [(1, 4), (1, 3, 1), (1, 1)])
def test_a_grid_with_no_shell_still_has_a_profile(cells):
    found = SyntheticRun(make_case(cells, **PERIODIC)).run().datasets()
    assert found["spectrum/transient"].shape == (13, 0)
    assert found["spectrum/steady_error"].shape == (0,)
    assert np.isfinite(found["profile/concentration"]).all()


def test_averages_that_the_run_is_too_short_for_are_nan():
    case = make_case(**PERIODIC, **{"analysis.modes": [1], "analysis.max_lag": 0.5})
    none = SyntheticRun(case.updated({"analysis.skip": 12})).run().datasets()
    for name in ("spectrum/steady", "correlation/value", "structure_factor/shells/velocity_x"):
        assert np.isnan(none[name]).all()
        assert np.isnan(none[f"{name}_error"]).all()
    assert np.isnan(none["structure_factor/concentration"]).all()
    assert np.isfinite(none["spectrum/transient"]).all()

    few = SyntheticRun(case.updated({"analysis.skip": 9})).run().datasets()
    for name in ("correlation/value", "correlation/value_error"):
        assert np.isfinite(few[name][0]).tolist() == [True] * 3 + [False] * 3


def test_with_no_noise_spectra_are_unscaled_and_have_no_error():
    case = make_case()
    noisy, quiet = (SyntheticRun(case.updated({"noise.amplitude": a})).run().datasets() for a in (1, 0))
    np.testing.assert_array_equal(quiet["spectrum/steady"], noisy["spectrum/steady"])
    assert not quiet["spectrum/steady_error"].any()
    assert not quiet["spectrum/transient_error"].any()


def test_results_so_far_count_each_realisation_where_it_has_been():
    case = make_case(analysis={"record_every": 4})
    run = SyntheticRun(case)
    assert run.datasets()["spectrum/transient"].shape == (0, 3)
    first = run.observe(0, 0, 9).datasets()
    assert first["step"].tolist() == [0, 4, 8]
    run.observe(0, 10, 12).analysis.finish()
    found = run.observe(1, 0, 5).datasets()

    assert found["realizations"].tolist() == [2, 2, 1, 1]
    assert found["ensemble/step"].tolist() == [12, 5]
    seen = [white_fields(case, r, step)[0] for r, last in ((0, 12), (1, 5)) for step in range(1, last + 1)]
    steady = np.mean([products(case, c, c) for c in seen], axis=0)
    np.testing.assert_allclose(found["spectrum/steady"], steady, rtol=1e-12)
    at_four = (products(case, seen[3], seen[3]) + products(case, seen[15], seen[15])) / 2
    np.testing.assert_allclose(found["spectrum/transient"][1], at_four, rtol=1e-12)


def long_case(steps):
    keys = {"analysis.modes": [1, 2], "analysis.max_lag": 0.7, "analysis.skip": 2, "time.steps": steps}
    return make_case((4, 3, 5), (1.0, 1.0, 1.0), **PERIODIC, **keys)


def test_extending_and_resuming_give_the_bits_of_an_unbroken_run():
    unbroken = SyntheticRun(long_case(600)).run().datasets()
    run = SyntheticRun(long_case(1)).observe(0, 0, 1)
    # The default rows thin out, the blocks double twice, and 259 and 301 are not regular rows.
    stops = [(1, 1), (258, 259), (259, 259), (301, 301), (514, 600), (600, 600)]
    for (reached, _), (stop, steps) in itertools.pairwise(stops):
        saved = run.analysis.current_state(), run.analysis.current_fields()
        run = SyntheticRun(long_case(steps))
        run.analysis.restore_current(*saved)
        run.observe(0, reached + 1, stop)
    run.analysis.finish()
    assert_same(run.datasets(), unbroken)


def test_the_state_does_not_grow_with_the_steps():
    case = make_case(analysis={"modes": [1], "max_lag": 0.3, "record_every": 10**6}, **{"time.steps": 10**6})
    run = SyntheticRun(case).observe(0, 0, 256)
    early = sum(values.size for values in run.analysis.current_state().values())
    run.observe(0, 257, 2048)
    assert sum(values.size for values in run.analysis.current_state().values()) == early


def test_a_state_with_other_rows_is_refused():
    from fhdpetsc.errors import InputError

    state = SyntheticRun(make_case(analysis={"record_every": 4})).observe(0, 0, 9).analysis.current_state()
    with pytest.raises(InputError, match=r"analysis\.record_every"):
        SyntheticRun(make_case(analysis={"record_every": 3})).analysis.restore_current(state, {})


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [(9, 3), (9, 4, 2), (5, 3, 7)])
def test_ranks_and_a_change_of_ranks_do_not_change_the_results(cells):
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    case = make_case(
        cells, (1.0,) * len(cells), **PERIODIC, **{"analysis.modes": [1], "analysis.max_lag": 0.3}
    )
    serial = SyntheticRun(case).observe(0, 0, 5)
    shared = SyntheticRun(case, comm=world)
    whole = serial.analysis.current_fields()
    blocks = {name: values[shared.owned] for name, values in whole.items()}
    shared.analysis.restore_current(serial.analysis.current_state(), blocks)
    returned = shared.analysis.current_fields()
    found = shared.observe(0, 6, 12).datasets()
    assert_same(returned, blocks)
    if world.rank == 0:
        assert_same(found, serial.observe(0, 6, 12).datasets(), rtol=1e-9)


@pytest.mark.mpi
def test_groups_do_not_change_the_results():
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    case = long_case(12).updated({"ensemble.realizations": 3})
    group = world.rank % 2
    run = SyntheticRun(case, comm=world.Split(group)).run(range(group, 3, 2))
    found = run.datasets(world)
    if world.rank == 0:
        assert_same(found, SyntheticRun(case).run().datasets(), rtol=1e-9)
