"""Cases that leave something open run with a warning, and give what the spelled-out case gives."""

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import CaseWarning
from fhdpetsc.theory import predict
from tests.simulation.small import assert_same_results, small_case


@pytest.mark.parametrize("realizations", [1, 3])
def test_spare_groups_are_dropped(realizations):
    case = small_case(ensemble__realizations=realizations)
    with pytest.warns(CaseWarning, match="so the run uses 1"):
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
