"""Error bars are honest: about 68 % of independent estimates lie within one of them from the truth."""

import numpy as np
import pytest

from tests.analysis.synthetic import PERIODIC, SyntheticRun, make_case, white_fields

SHELLS = 400


def relaxing_run(steps, realizations, processes, **keys):
    """Each mode of a line of cells has S = 1 and is a sum of Gaussian processes (share, relaxation steps)."""
    analysis = {"record_every": steps, "modes": list(range(1, SHELLS + 1)), "max_lag": 2.0}
    keys |= {"time.steps": steps, "ensemble.realizations": realizations}
    case = make_case((2 * SHELLS + 1, 1), analysis=analysis, **keys)
    shares, times = np.array(processes).T[:, :, None]
    generator, state = np.random.default_rng(1), np.zeros((len(processes), 2 * SHELLS + 1))

    def fields(case, realization, step):
        kept = np.exp(-1 / times) if step else 0.0
        state[...] = kept * state + np.sqrt(1 - kept**2) * generator.standard_normal(state.shape)
        return np.broadcast_to(
            np.sum(np.sqrt(shares / case.grid.cell_volume) * state, axis=0), (3, 1, 1, 801)
        )

    return SyntheticRun(case, fields).run().datasets(), np.sum(
        shares * np.exp(-np.arange(21) / times), axis=0
    )


def assert_honest(values, errors, truth, expected=0.683):
    within = np.mean(np.abs(values - truth) < errors)
    assert within == pytest.approx(expected, abs=3.5 * np.sqrt(expected * (1 - expected) / values.size))


@pytest.mark.parametrize(
    ("steps", "realizations", "processes"),
    [
        (700, 1, [(1.0, 0.3)]),
        (700, 1, [(1.0, 10.0)]),
        (700, 1, [(1.0, 150.0)]),
        (700, 1, [(0.8, 1.0), (0.2, 100.0)]),
        (300, 3, [(1.0, 100.0)]),
        (40, 8, [(1.0, 5.0)]),
        (25, 33, [(1.0, 50.0)]),
    ],
    ids=["independent", "correlated", "slow", "slow tail", "few slow runs", "short runs", "many frozen runs"],
)
def test_time_averages(steps, realizations, processes):
    found, correlation = relaxing_run(steps, realizations, processes)
    assert_honest(found["spectrum/steady"], found["spectrum/steady_error"], 1.0)
    for lag in (3, 20):
        assert_honest(
            found["correlation/value"][:, lag], found["correlation/value_error"][:, lag], correlation[lag]
        )
    np.testing.assert_allclose(
        found["correlation/value_error"][:, 0], found["spectrum/steady_error"], rtol=1e-9
    )


def test_ignoring_the_correlation_in_time_would_be_caught():
    found, _ = relaxing_run(700, 1, [(1.0, 3.0)])
    with pytest.raises(AssertionError):
        assert_honest(found["spectrum/steady"], found["spectrum/steady"] / np.sqrt(700), 1.0)


@pytest.mark.parametrize(
    ("cells", "keys"), [((8, 1), {}), ((6, 1, 6), {}), ((5, 1, 6), {"boundary.x": {"velocity": "slip"}})]
)
def test_transient_errors_count_real_and_conjugate_modes(cells, keys):
    steps = 3000
    case = make_case(
        cells, (1.0,) * len(cells), analysis={"record_every": 1}, **keys, **{"time.steps": steps}
    )
    found = SyntheticRun(case).run().datasets()
    spectrum, truth = found["spectrum/transient"], case.grid.cell_volume
    relative = found["spectrum/transient_error"] / spectrum
    squares = (spectrum / truth - 1) ** 2
    assert np.all(np.abs(squares.mean(axis=0) - relative[0] ** 2) < 4 * squares.std(axis=0) / np.sqrt(steps))
    assert np.all(np.abs(spectrum.mean(axis=0) / truth - 1) < 4 * relative[0] / np.sqrt(steps))


@pytest.mark.parametrize("realizations", [4, 40])
def test_transient_errors_of_an_ensemble(realizations):
    case = make_case((801, 1), **{"time.steps": 2, "ensemble.realizations": realizations})
    found = SyntheticRun(case).run().datasets()
    assert_honest(found["spectrum/transient"], found["spectrum/transient_error"], case.grid.cell_volume)


def test_what_all_realisations_share_is_not_sampling_error():
    case = make_case(**{"ensemble.realizations": 4})
    found = SyntheticRun(
        case, lambda case, *when: white_fields(case, 9, 0) + 1e-6 * white_fields(case, *when)
    )
    found = found.run().datasets()
    for name in ("spectrum/transient", "spectrum/steady"):
        assert np.all(found[f"{name}_error"] < 1e-2 * found[name])


def test_structure_factor_shells():
    case = make_case((256, 2), (128.0, 1.0), **PERIODIC, **{"time.steps": 200})
    found = SyntheticRun(case).run().datasets()
    names = [f"structure_factor/shells/{name}" for name in ("concentration", "velocity_x", "velocity_y")]
    values, errors = (np.concatenate([found[name + suffix] for name in names]) for suffix in ("", "_error"))
    assert_honest(values, errors, case.grid.cell_volume)
