"""The errors of a fit cover the truth, and it says when its numbers cannot be trusted."""

import numpy as np
import pytest
import scipy

import fhdpetsc
from fhdpetsc import CaseWarning, load_case
from fhdpetsc.fitting import optimum
from tests.fitting.made import LAYER, TRUTH, K, decay_times, noisy, seen_by_a_camera, structure_function

CHI = "solute.diffusivity"


def doubting(case, table, vary, *phrases, **options):
    with pytest.warns(CaseWarning) as caught:
        report = fhdpetsc.fit(case, table, vary, **options)
    assert [str(each.message) for each in caught] == report["warnings"]
    assert all(any(phrase in text for text in report["warnings"]) for phrase in phrases), report["warnings"]
    return report


class PlainDiffusion:
    """The theory of a periodic box at equilibrium, in a form quick enough for many fits."""

    def __init__(self, files):
        self.files = files

    def resolve(self, case, tolerance):
        return 0.0

    def __call__(self, case):
        return [-np.expm1(-case.solute.diffusivity * each.k**2 * each.lag) for each in self.files]


@pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")
@pytest.mark.parametrize("is_time_series", [True, False])
def test_the_errors_cover_two_thirds(monkeypatch, is_time_series):
    """The lags of a time series share their noise. Errors that ignored this would cover a third."""
    monkeypatch.setattr(optimum, "Continuum", PlainDiffusion)
    case, k, lags = load_case("equilibrium", {CHI: 1e-5}), np.linspace(100, 250, 20), np.arange(1, 21)
    kept, scores, alarms = np.exp(-1e-5 * k**2), [], 0
    for seed in range(50):
        table = noisy(seen_by_a_camera(k, lags, 1 - kept[:, None] ** lags), 0.03, seed)
        if is_time_series:
            kicks = np.random.default_rng(seed).standard_normal((k.size, 1100))
            series = np.array(
                [scipy.signal.lfilter([1], [1, -a], x)[100:] for a, x in zip(kept, kicks, strict=True)]
            )
            squares = np.transpose([((series[:, lag:] - series[:, :-lag]) ** 2).mean(axis=1) for lag in lags])
            table = seen_by_a_camera(k, lags, squares)
        report = fhdpetsc.fit(case, table, CHI)
        scores.append((report["parameters"][CHI]["value"] - 1e-5) / report["parameters"][CHI]["error"])
        alarms += bool(report["warnings"])
    low, high = scipy.stats.binom.interval(0.999, len(scores), 0.683)
    assert low <= (np.abs(scores) < 1).sum() <= high and alarms <= 1


def test_given_errors_set_the_errors_of_exact_data():
    k = np.linspace(1e4, 1e5, 25)
    table = {"k": k, "tau": 1 / (2e-3 * k**2), "error": 0.1 / (2e-3 * k**2)}
    report = fhdpetsc.fit(load_case("equilibrium"), table, CHI)
    assert report["parameters"][CHI]["error"] == pytest.approx(2e-3 * 0.1 / 5, rel=1e-4)


def diffusing(k, factor, seed):
    return noisy({"k": k, "tau": factor / (2e-3 * k**2)}, 0.03, seed)


def test_files_that_disagree_are_named_and_neither_wins():
    files = [diffusing(np.linspace(1e4, 1e5, 10) + 50 * n, factor, n) for n, factor in enumerate((1, 1.3))]
    found = doubting(load_case("equilibrium"), files, CHI, "files or ages disagree")["parameters"][CHI]
    assert found["value"] == pytest.approx(2e-3 / 1.15, rel=0.04) and found["error"] > 0.1 * found["value"]


def test_small_files_share_their_scatter():
    files = [diffusing(np.array([1e4, 5e4]) + 100 * n, 1, n) for n in range(6)]
    found = fhdpetsc.fit(load_case("equilibrium"), files, CHI)["parameters"][CHI]
    assert found["error"] / found["value"] == pytest.approx(0.03 / 12**0.5, rel=0.6)


def test_a_wrong_law_shows_in_a_few_wavenumbers():
    k = np.linspace(1e4, 1e5, 7)
    doubting(load_case("equilibrium"), diffusing(k, k / 5e4, 0), CHI, "follow a pattern")


def test_a_correlation_is_fitted_but_named():
    table = structure_function(k=K[8:])
    report = doubting(LAYER, table | {"value": 3e4 - table["value"]}, CHI, "fall with the lag")
    assert report["parameters"][CHI]["value"] == pytest.approx(TRUTH[CHI], rel=1e-3)


def test_a_key_with_no_effect_stays_and_is_named():
    report = doubting(
        LAYER, noisy(decay_times(), 0.02, 0), [CHI, "fluid.temperature"], "cannot fix fluid.temp"
    )
    assert report["parameters"]["fluid.temperature"]["error"] is None
    assert report["parameters"]["fluid.temperature"]["value"] == pytest.approx(300, rel=1e-3)
    assert report["parameters"][CHI]["error"] < 0.02 * TRUTH[CHI]


@pytest.mark.parametrize("size", [0, 0.02])
def test_two_keys_that_act_only_as_a_product_are_named(size):
    vary = [CHI, "soret.coefficient", "solute.expansion"]
    report = doubting(
        LAYER, noisy(decay_times(), size, 0), vary, "tell soret.coefficient and solute.expansion apart"
    )
    assert [report["parameters"][key]["error"] is None for key in vary] == [False, True, True]


def test_short_waves_do_not_fix_the_soret_coefficient():
    table = noisy(decay_times(k=tuple(np.linspace(700, 900, 6))), 0.05, 0, with_errors=True)
    doubting(LAYER, table, list(TRUTH), "cannot fix soret.coefficient")


@pytest.mark.parametrize(("start", "bounds", "end"), [(3e-6, {CHI: (1e-6, 5e-6)}, 5e-6), (1e-9, None, 1e-6)])
def test_a_value_on_a_bound_is_named(start, bounds, end):
    table = decay_times(k=(500.0, 550.0, 600.0, 650.0))
    report = doubting(LAYER.updated({CHI: start}), table, CHI, f"{CHI} ended on a bound", bounds=bounds)
    assert report["parameters"][CHI]["value"] == pytest.approx(end) and report["parameters"][CHI]["on_bound"]


@pytest.mark.parametrize("with_errors", [False, True])
@pytest.mark.parametrize("made", [structure_function, decay_times])
def test_a_model_with_no_gravity_does_not_describe_data_from_earth(made, with_errors):
    table = noisy(made(), 0.01, 0, with_errors)
    report = doubting(LAYER.updated({"fluid.gravity": 0}), table, CHI, "does not describe the data")
    assert not report["quality"]["describes_data"]


def test_an_outlier_is_named_and_does_not_pull():
    table = noisy(decay_times(), 0.01, 0)
    table["tau"][9] *= 3
    report = doubting(LAYER, table, CHI, f"at k = {K[9]:.4g} the data lie far")
    assert report["parameters"][CHI]["value"] == pytest.approx(TRUTH[CHI], rel=0.02)


def test_pure_noise_fixes_nothing():
    table = noisy(seen_by_a_camera(K, np.linspace(0.1, 5, 20), np.ones(20)), 0.02, 0)
    doubting(LAYER, table, CHI, "no decay in these data")
