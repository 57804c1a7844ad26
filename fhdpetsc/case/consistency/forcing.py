"""Whether the forcing can be applied. A formula that fails only later ends the run when it does."""

import numpy as np

from fhdpetsc.case.sampling import force_faces, probed, sample_times, sampled
from fhdpetsc.case.schema.formula import depends_on
from fhdpetsc.case.schema.schedule import Schedule
from fhdpetsc.case.schema.schemes import scheme_with
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.schema.values import AXES
from fhdpetsc.errors import InputError

# A mean below this share of the force's largest value is taken as rounding, as of π in a formula.
NEGLIGIBLE_NET_FORCE = 1e-4


def check_schedules(case: CaseTables) -> None:
    for formula in case.formulas().values():
        if isinstance(formula, Schedule):
            formula.at(0.0)


def check_force(case: CaseTables) -> None:
    force, dim = case.fluid.force, case.grid.dim
    if force and len(force) != dim:
        raise InputError(f"fluid.force needs {dim} entries, one an axis, not {len(force)}")
    for axis, component in enumerate(force or ()):
        if (points := force_faces(case, axis, component)) is None:
            continue
        first = sampled(f"fluid.force[{axis}]", component, t=0.0, **points)
        if first is not None and not np.isfinite(first).all():
            raise InputError(f"at t = 0, fluid.force[{axis}] is not a finite number everywhere")
        if not is_unresisted(case, axis):
            continue
        for t in sample_times(case) if depends_on(component, "t") else [0.0]:
            values = probed(component, t=t, **points)
            if np.isfinite(values).all() and abs(values.mean()) > NEGLIGIBLE_NET_FORCE * np.abs(values).max():
                raise InputError(net_force_message(axis, float(values.mean()), t))


def is_unresisted(case: CaseTables, axis: int) -> bool:
    """Whether neither inertia nor a wall opposes a uniform force along this axis."""
    walls = case.boundary.all_walls()
    return not (case.time.traits.has_inertia or case.boundary.walls(axis)) and all(
        each.slip for each in walls
    )


def net_force_message(axis: int, mean: float, t: float) -> str:
    return (
        f"at t = {t:g}, fluid.force has a net part of {mean:.3g} along {AXES[axis]}, which nothing resists "
        "in an overdamped run; subtract it, add a no-slip wall, or use "
        f'time.scheme = "{scheme_with(inertia=True)}"'
    )
