"""A seed keeps its realisation."""

from pathlib import Path

import numpy as np
import pytest

from tests.fixtures.realisations import NAMES, case_named, last_fields


@pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")
@pytest.mark.parametrize("name", NAMES)
def test_the_fields_are_those_of_the_first_release(name):
    with np.load(Path(__file__).parent / "fixtures/realisations.npz") as stored:
        released = stored[name]
    # Two iterative solves of each of five steps may each leave the solver's tolerance.
    tolerance = 1e-12 if "fourier " in name else 10 * case_named(name).solver.tolerance
    for found, expected in zip(np.split(last_fields(name), [1]), np.split(released, [1]), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.ptp(expected))
