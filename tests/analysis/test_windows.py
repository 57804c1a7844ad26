"""The averages over `analysis.windows`."""

import numpy as np
import pytest

from fhdpetsc import Case, InputError
from fhdpetsc.analysis.tally import within
from fhdpetsc.case.advice.checks import advice
from fhdpetsc.case.planning.memory import memory_need
from fhdpetsc.case.planning.solvers import SolverChoice
from tests.analysis.synthetic import (
    FLUID_ALONE,
    TERNARY_WITH_HEAT,
    SyntheticRun,
    assert_same,
    make_case,
    white_fields,
)
from tests.analysis.test_observer import products

ANALYSIS = {"sample_every": 2, "record_every": 20, "modes": [2, 1], "max_lag": 0.6}


@pytest.mark.parametrize("skip", [0, 7, 99])
def test_a_window_has_its_own_samples_and_pairs_whatever_is_skipped(skip):
    # In floating point, 0.6 / 0.1 falls short of 6 and 1.2 / 0.1 of 12.
    windows = {(0, 0.6): [2, 4, 6], (0.6, 1.2): [8, 10, 12], (0.3, 9): [4, 6, 8, 10, 12, 14], (5, 6): []}
    plain = make_case(analysis=ANALYSIS | {"skip": skip}, ensemble={"realizations": 2}, **{"time.steps": 15})
    case = plain.updated({"analysis.windows": list(windows)})
    found = SyntheticRun(case).run().datasets()
    c = np.array([[white_fields(case, r, step)[0] for step in range(16)] for r in range(2)])
    for number, (edges, steps) in enumerate(windows.items(), 1):
        own, expected = within(f"windows/{number}", found), np.full((4, 3), np.nan)
        for lag in range(min(4, len(steps))):
            pairs = zip(steps, steps[lag:], strict=False)
            expected[lag] = np.mean(
                [products(case, c[r, a], c[r, b]) for a, b in pairs for r in range(2)], axis=0
            )
        assert (own["start"], own["end"], own["spectrum/samples"]) == (*edges, 2 * len(steps))
        np.testing.assert_allclose(own["spectrum/steady"], expected[0])
        np.testing.assert_allclose(own["correlation/value"], expected.T[[1, 0]])
        np.testing.assert_allclose(
            own["correlation/structure_function"], 2 * (expected[0] - expected).T[[1, 0]]
        )
        assert (np.isnan(own["correlation/structure_function_error"]) == np.isnan(expected.T[:2])).all()
    assert_same(
        {name: each for name, each in found.items() if "windows" not in name},
        SyntheticRun(plain).run().datasets(),
    )


def test_a_short_window_is_a_run_that_skips_its_start_for_each_field():
    case = make_case(analysis=ANALYSIS).updated(TERNARY_WITH_HEAT)
    own = within("windows/1", SyntheticRun(case.updated({"analysis.windows": [0.2, 1.0]})).run().datasets())
    del own["start"], own["end"]
    whole = SyntheticRun(case.updated({"analysis.skip": 2, "time.steps": 10})).run().datasets()
    assert "fields/temperature/correlation/decay_time_error" in own
    assert_same(own, {name: whole[name] for name in own}, 1e-12)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ([[0, 1], [2, 1]], "window 2 is \\[2, 1\\]"),
        ([[1, 1]], "start before its end"),
        ([[0.11, 0.19]], "holds no sample"),
        ([[-1, 1]], "negative"),
        ([[0, float("inf")]], "finite"),
        ([[0, 1, 2]], "pairs of times"),
        (3, "pairs of times"),
        ([[0, 1]] * 101, "at most 100"),
        (FLUID_ALONE | {"analysis.windows": [0, 1]}, "a fluid alone"),
        (FLUID_ALONE | {"output.frame_every": 1}, "a fluid alone"),
    ],
)
def test_bad_requests_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        make_case().updated(keys if isinstance(keys, dict) else {"analysis.windows": keys})


def test_windows_past_the_end_get_a_warning_and_are_stored_with_the_case():
    case = make_case().updated(["analysis.windows=[[0, 1.2], [1, 2], [2, 3], [3, 1e300]]"])
    late, partial = (text for text in advice(case) if "analysis.windows" in text)
    assert "windows 3 and 4" in late and "NaN" in late and "window 2 " in partial
    assert Case.from_toml(case.to_toml()) == case


def test_the_memory_estimate_covers_what_the_windows_hold():
    analysis = {"modes": [1, 2, 3], "max_lag": 20.0, "windows": [[0, 30]] * 4}
    case = make_case(analysis=analysis, **{"time.steps": 256})
    held = sum(
        each.nbytes for each in SyntheticRun(case).observe(0, 0, 256).analysis.current_state().values()
    )
    assert held < memory_need(SolverChoice(case), 1).analysis < 1.5 * held
