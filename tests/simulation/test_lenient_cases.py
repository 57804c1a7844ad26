"""Cases that leave something open run with a warning, and give what the spelled-out case gives."""

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import CaseWarning
from fhdpetsc.case.schema import tables
from fhdpetsc.theory import predict
from tests.simulation.small import assert_same_results, small_case, stop_after


@pytest.mark.parametrize(("realizations", "limit"), [(1, "realizations"), (3, "rank count")])
def test_spare_groups_are_dropped(realizations, limit):
    case = small_case(ensemble__realizations=realizations)
    with pytest.warns(CaseWarning, match=f"{limit}, so the run uses 1"):
        results = fhdpetsc.run(case.updated({"ensemble.groups": 2}))
    assert_same_results(results, fhdpetsc.run(case))


def test_modes_alone_give_a_hundred_lags():
    case = small_case(analysis__max_lag=None, analysis__sample_every=2)
    with pytest.warns(CaseWarning, match="up to a lag of 4"):
        results = fhdpetsc.run(case)
    np.testing.assert_allclose(results["correlation/lag"], 0.04 * np.arange(101))
    assert_same_results(results, fhdpetsc.run(case.updated({"analysis.max_lag": 4.0})))


@pytest.mark.parametrize("compute", [fhdpetsc.run, predict])
def test_z_in_two_dimensions_is_half_the_depth(compute):
    with_z, spelled_out = (
        compute(small_case(initial__concentration=f"0.5 - {z}*y", fluid__temperature=f"1 + {z}*y"))
        for z in ("z", 0.35)
    )
    assert_same_results(with_z, spelled_out, 1e-12)


def test_an_endless_max_lag_warns_and_keeps_every_lag_that_the_run_reaches():
    with pytest.warns(CaseWarning, match=r"too short for analysis\.max_lag"):
        value = fhdpetsc.run(small_case(analysis__max_lag=1e300))["correlation/value"]
    assert value.shape == (2, 20_000) and np.isnan(value[:, 12:]).all()
    np.testing.assert_array_equal(
        value[:, :12], fhdpetsc.run(small_case(analysis__max_lag=0.22))["correlation/value"]
    )


@pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")
@pytest.mark.parametrize(("planned", "steps"), [(14, 30), (40, 20)])
def test_the_lags_of_an_endless_max_lag_follow_a_change_of_length(tmp_path, monkeypatch, planned, steps):
    monkeypatch.setattr(tables, "MOST_UNREACHED_LAGS", 4)
    stop_after(small_case(analysis__max_lag=1e9, time__steps=planned), tmp_path, 14)
    case = small_case(analysis__max_lag=1e9, time__steps=steps)
    resumed = fhdpetsc.run(case, tmp_path, resume=True)
    assert resumed["correlation/lag"].size == steps - 2
    assert_same_results(resumed, fhdpetsc.run(case))
