"""Whether the forcing can be applied. A formula that fails only later ends the run when it does."""

import math

import numpy as np

from fhdpetsc.case.sampling import sample_times, sampled
from fhdpetsc.case.schema.formula import Formula, depends_on
from fhdpetsc.case.schema.schedule import Schedule
from fhdpetsc.case.schema.schemes import scheme_with
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.schema.values import AXES
from fhdpetsc.errors import InputError

# A mean below this share of the force's largest value is taken as rounding, as of π in a formula.
NEGLIGIBLE_NET_FORCE = 1e-4
# A force that varies over more points than this is left to the run, which checks it at every stage.
_MOST_POINTS = 2**18


def check_schedules(case: CaseTables) -> None:
    for formula in case.formulas().values():
        if isinstance(formula, Schedule):
            formula.at(0.0)


def check_force(case: CaseTables) -> None:
    force, dim = case.fluid.force, case.grid.dim
    if force and len(force) != dim:
        raise InputError(f"fluid.force needs {dim} entries, one an axis, not {len(force)}")
    for axis, component in enumerate(force or ()):
        if (points := _faces(case, axis, component)) is None:
            continue
        for t in sample_times(case) if depends_on(component, "t") else [0.0]:
            values = sampled(f"fluid.force[{axis}]", component, t=t, **points)
            if values is None:
                break
            if not t and not np.isfinite(values).all():
                raise InputError(f"at t = 0, fluid.force[{axis}] is not a finite number everywhere")
            if is_unresisted(case, axis) and abs(values.mean()) > NEGLIGIBLE_NET_FORCE * np.abs(values).max():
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


def _faces(case: CaseTables, axis: int, component: float | Formula) -> dict[str, np.ndarray] | None:
    """Those on which the component acts, along the axes that it depends on. None if they are too many."""
    grid, lines = case.grid, {"z": np.array([case.grid.first_centre["z"]])}
    counts = [
        count if depends_on(component, name) else 1 for name, count in zip(AXES, grid.cells, strict=False)
    ]
    if math.prod(counts) > _MOST_POINTS:
        return None
    for other, count in enumerate(counts):
        lines[AXES[other]] = (np.arange(count) + 0.5 * (other != axis)) * grid.spacing[other]
    if case.boundary.walls(axis):
        lines[AXES[axis]][0] += (
            grid.spacing[axis] / 2
        )  # No force acts on a wall, so it may be singular there.
    return dict(zip("zyx", np.ix_(*(lines[name] for name in "zyx")), strict=True))
