"""Refuse keys that are each valid but do not go together."""

from fhdpetsc.case.consistency import coefficients, forcing, scalars, setup
from fhdpetsc.case.schema.tables import CaseTables


def check_consistency(case: CaseTables) -> None:
    """Later checks rely on what earlier ones have found."""
    setup.check_grid(case)
    for axis in range(3):
        setup.check_walls(case, axis)
    forcing.check_schedules(case)
    scalars.check_tables(case)
    scalars.check_lengths(case)
    scalars.check_mixture(case)
    scalars.check_drift(case)
    scalars.check_start(case)
    scalars.check_signal(case)
    setup.check_methods(case)
    setup.check_analysis(case)
    coefficients.check_formulas(case)
    forcing.check_force(case)
