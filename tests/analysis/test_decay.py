"""Decay times and structure functions, and whether their errors are honest."""

from collections import Counter

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from fhdpetsc.analysis.decay import _Scatter, decay_time
from tests.analysis.synthetic import SyntheticRun, make_case


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ([2, 1, 0, 2, 0], 0.5 * (2 - 2 / np.e)),
        ([1, 0.9, 0.5], np.nan),
        ([1, 0.9, np.nan], np.nan),
        ([0, 0, 0], np.nan),
        ([np.nan, np.nan], np.nan),
        ([1], np.nan),
    ],
)
def test_the_decay_time_is_the_first_crossing(value, expected):
    assert decay_time(0.5 * np.arange(len(value)), np.array(value, float)) == pytest.approx(
        expected, nan_ok=True
    )


def test_the_covariance_between_lags_is_that_of_the_quadratic_forms():
    lengths = Counter({40: 2, 9: 1})
    scatter = _Scatter(0.8 ** np.arange(12), np.ones(12), 1e9, lengths, 1.0)
    for m, n in [(0, 0), (0, 3), (2, 7), (11, 1), (11, 11)]:
        total = 0.0
        for length, repeats in lengths.items():
            first, second = ((np.eye(length, k=lag) + np.eye(length, k=-lag)) / 2 for lag in (m, n))
            covariance = toeplitz(0.8 ** np.arange(length))
            total += repeats * 2 * np.trace(first @ covariance @ second @ covariance)
        pairs = [sum(repeats * max(length - lag, 0) for length, repeats in lengths.items()) for lag in (m, n)]
        assert 1e9 * scatter._covariance(m, n) == pytest.approx(total / np.prod(pairs), rel=2e-3)


@pytest.mark.parametrize(
    ("pole", "growth"),
    [(0.85, 0), (0.95 * np.exp(0.3j), 0), (0.7, 1)],
    ids=["decaying", "oscillating", "growing"],
)
def test_errors_match_the_scatter_between_shells(pole, growth):
    """Each of 127 shells is an independent copy of one process, whose amplitude may rise from 0."""
    steps, shells, lags = 800, 127, np.arange(21)
    analysis = {"modes": list(range(1, shells + 1)), "max_lag": 2.0, "skip": steps, "windows": [[0, 80]]}
    case = make_case((2 * shells + 2, 1), analysis=analysis, **{"time.steps": steps})
    noise = np.random.default_rng(0).standard_normal((2, 200 + steps + 1, 2 * shells + 2))
    size = np.arange(steps + 1.0) ** growth
    field = size[:, None] * lfilter([1], [1, -pole], noise[0] + 1j * noise[1], axis=0).real[200:]
    found = SyntheticRun(case, lambda case, _, step: np.tile(field[step], (3, 1, 1, 1))).run().datasets()

    products = np.array([np.mean(size[1 : size.size - lag] * size[1 + lag :]) for lag in lags])
    exact = case.grid.cell_volume / (1 - abs(pole) ** 2) * products * (pole**lags).real
    for name, index, expected in [
        ("value", np.s_[:, 0], exact[0]),
        ("decay_time", np.s_[:], decay_time(0.1 * lags, exact)),
        *(("structure_function", np.s_[:, lag], 2 * (exact[0] - exact[lag])) for lag in (1, 4, 20)),
    ]:
        value, error = (found[f"windows/1/correlation/{name}{end}"][index] for end in ("", "_error"))
        ratio = np.sqrt(np.mean((value - expected) ** 2) / np.mean(error**2))
        assert ratio == pytest.approx(1, abs=3.5 / np.sqrt(2 * shells)), (name, index)


def test_a_run_with_no_noise_has_no_errors():
    case = make_case(analysis={"modes": [1], "max_lag": 0.3}, **{"noise.amplitude": 0})
    found = SyntheticRun(case).run().datasets()
    assert found["correlation/decay_time"] > 0 and found["correlation/decay_time_error"] == 0
    assert not found["correlation/structure_function_error"].any()
