"""Small versions of the studies in jobs/validation."""

import numpy as np
import pytest

import fhdpetsc

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")


@pytest.mark.parametrize("walls", ["fixed", "no-flux"])
def test_onset_of_convection(walls):
    from jobs.validation.convection import ONSETS, extrapolated_onset

    assert extrapolated_onset(walls, 32) == pytest.approx(ONSETS[walls][1], rel=1e-3)


def test_oscillatory_onset_in_a_heated_mixture():
    from jobs.validation.convection import MIXTURE_ONSETS, oscillatory_onset

    assert oscillatory_onset(32) == pytest.approx(MIXTURE_ONSETS[-0.25][2:], rel=1e-2)


def test_lid_driven_cavity():
    from jobs.validation.cavity import KNOWN, extremes

    np.testing.assert_allclose((4 * extremes(24, 15) - extremes(12, 15)) / 3, KNOWN, rtol=0.02)


@pytest.mark.parametrize("filter_width", [0, 1])
def test_strong_noise_adds_the_stokes_einstein_diffusivity(filter_width):
    from jobs.validation.stokes_einstein import box, measured_excess, predicted_excess

    # A realisation's scatter does not fall with its length, so many short ones are cheapest.
    case = box((64, 6, 5), filter_width).updated({"time.steps": 2})
    found, error = measured_excess(case, 1500)
    assert abs(found - predicted_excess(case)) < 4 * error < 0.02 * found


def test_a_2d_gradflex_ensemble_matches_the_reference_table():
    from jobs.validation.reference_tables import LIMIT, gradflex_deviations

    flat = {"grid.cells": [256, 64], "grid.size": [0.4, 0.1], "grid.depth": 0.4, "ensemble.realizations": 32}
    results = fhdpetsc.run(fhdpetsc.load_case("gradflex", flat))
    assert np.abs(list(gradflex_deviations(results).values())).max() < LIMIT
    # The table has too few modes to show less than a factor of two, and the theory has them all.
    comparison = fhdpetsc.theory.compare(results)
    assert comparison.verdict == "agrees" and comparison.resolution < 0.02, str(comparison)
    results.datasets["spectrum/transient"] *= 2
    assert np.abs(list(gradflex_deviations(results).values())).max() > LIMIT


@pytest.mark.parametrize("scheme", ["inertial", "overdamped"])
def test_a_small_earth_run_oscillates_only_with_inertia(scheme):
    """In 3D, where the longest shell has eight modes to average over, and the short waves many more."""
    from jobs.validation.reference_tables import LIMIT, swings

    grid = {"grid.cells": [24, 8, 24], "grid.size": [1, 1, 1], "grid.depth": None, "analysis.modes": [1]}
    timing = {"time.scheme": scheme, "time.step": 0.01, "time.steps": 10_000, "analysis.skip": 1_000}
    results = fhdpetsc.run(fhdpetsc.load_case("earth", grid | timing))
    comparison = fhdpetsc.theory.compare(results)
    assert comparison.verdict == "agrees" and comparison.resolution < 0.05, str(comparison)
    assert (swings(results)[0] < -LIMIT) == (scheme == "inertial")
