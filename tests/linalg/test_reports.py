"""An option that only reports leaves every bit of a run as it was."""

import numpy as np
import pytest

from tests.linalg.fieldsplit.problems import petsc_options
from tests.support import advanced, small_case

REPORTS = [
    "view",
    "monitor",
    "monitor_true_residual",
    "converged_reason",
    "view_final_residual",
]
INNER = ["stokes_fieldsplit_velocity_", "stokes_fieldsplit_pressure_", "concentration_mg_levels_"]
VARIABLE = {"fluid__kinematic_viscosity": "0.4 + c", "solute__diffusivity": "0.2 + 0.1*c"}


@pytest.mark.parametrize("report", REPORTS)
@pytest.mark.parametrize("scheme", ["overdamped", "inertial-unsplit"])
@pytest.mark.parametrize(
    "changes", [{}, {"noise__streams": "mode"}, VARIABLE, VARIABLE | {"solver__method": "fieldsplit"}]
)
def test_the_fields_are_the_same(tmp_path, changes, scheme, report):
    case = small_case((8, 6), time__scheme=scheme, time__steps=3, **changes)
    prefixes = ["stokes_", "concentration_", *(INNER if "solver__method" in changes else [])]
    quiet = advanced(case).state.arrays()
    with petsc_options(" ".join(f"-{each}ksp_{report} ascii:{tmp_path / each}" for each in prefixes)):
        reporting = advanced(case).state.arrays()
    for name, field in quiet.items():
        np.testing.assert_array_equal(reporting[name], field)
    assert (tmp_path / "stokes_").exists() and (tmp_path / "concentration_").exists()


@pytest.mark.parametrize("option", ["pc_mg_log", "ksp_compute_eigenvalues", "ksp_view_singularvalues"])
def test_it_does_not_count_as_steering(option):
    from fhdpetsc.linalg.options import steering_options

    with petsc_options(f"-stokes_{option} -stokes_pc_mg_levels 2"):
        assert steering_options() == {"stokes_pc_mg_levels": "2"}
