"""Small versions of the studies in jobs/validation."""

import numpy as np
import pytest

import fhdpetsc

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")


@pytest.mark.parametrize("walls", ["fixed", "no-flux"])
def test_onset_of_convection(walls):
    from jobs.validation.convection import ONSETS, extrapolated_onset

    assert extrapolated_onset(walls, 32) == pytest.approx(ONSETS[walls][1], rel=1e-3)


def test_lid_driven_cavity():
    from jobs.validation.cavity import KNOWN, extremes

    np.testing.assert_allclose((4 * extremes(24, 15) - extremes(12, 15)) / 3, KNOWN, rtol=0.02)


@pytest.mark.parametrize("filter_width", [0, 1])
def test_strong_noise_adds_the_stokes_einstein_diffusivity(filter_width):
    from jobs.validation.stokes_einstein import box, measured_excess, predicted_excess

    case = box((32, 6, 5), filter_width)
    found, error = measured_excess(case, 100)
    assert abs(found - predicted_excess(case)) < 4 * error < 0.25 * found


def test_a_2d_gradflex_ensemble_matches_the_reference_table():
    from jobs.validation.reference_tables import LIMIT, gradflex_deviations

    flat = {"grid.cells": [256, 64], "grid.size": [0.4, 0.1], "grid.depth": 0.4, "ensemble.realizations": 32}
    results = fhdpetsc.run(fhdpetsc.load_case("gradflex", flat))
    assert np.abs(list(gradflex_deviations(results).values())).max() < LIMIT
    results.datasets["spectrum/transient"] *= 2
    assert np.abs(list(gradflex_deviations(results).values())).max() > LIMIT


@pytest.mark.parametrize("scheme", ["inertial", "overdamped"])
def test_a_small_earth_run_oscillates_only_with_inertia(scheme):
    """In 3D, where the longest shell has eight modes to average over."""
    from jobs.validation.reference_tables import LIMIT, swings

    grid = {"grid.cells": [4, 8, 4], "grid.size": [1, 1, 1], "grid.depth": None, "analysis.modes": [1]}
    timing = {"time.scheme": scheme, "time.step": 0.01, "time.steps": 16_000, "analysis.skip": 1_000}
    results = fhdpetsc.run(fhdpetsc.load_case("earth", grid | timing))
    assert fhdpetsc.theory.compare(results).verdict != "disagrees"
    assert (swings(results)[0] < -LIMIT) == (scheme == "inertial")
