"""Which cases the theory covers: those whose mean is a profile c̄(y, t) and a flow U(y, t) along the walls."""

import math
from collections.abc import Iterator

import numpy as np

from fhdpetsc.case import Case, Formula, StartFile
from fhdpetsc.case.loading import CaseLike, as_case
from fhdpetsc.case.sampling import UNIFORM, lateral_mean, planes_of
from fhdpetsc.case.schema.formula import depends_on
from fhdpetsc.errors import InputError
from fhdpetsc.io.origin import require_layered
from fhdpetsc.io.start import start_planes

# The work grows as the cube of the cells in y, and the memory as their square.
MOST_CELLS_IN_Y = 1024
MOST_VALUES = 2**26


def why_not_covered(case: CaseLike) -> str | None:
    """Why `predict` would refuse this case, or None if it covers it."""
    case = as_case(case)
    try:
        starting_profile(case)
        starting_flow(case)
        check_scheme(case)
        check_size(case)
    except InputError as error:
        return str(error)
    return None


def starting_profile(case: Case) -> np.ndarray:
    """`initial.concentration` on the cells in y. Raises InputError for a case that is not covered."""
    for obstacle in _obstacles(case):
        raise InputError(f"the theory does not cover {obstacle}")
    start = case.initial.concentration
    if isinstance(start, StartFile):
        profile, uniform = lateral_mean(start_planes(start.file, case.grid.cells))
    else:
        profile, uniform = lateral_mean(planes_of(case.grid, start))
    if not np.isfinite(profile).all():
        raise InputError("initial.concentration is not finite in every cell")
    require_layered(case, uniform)
    return profile


def has_mean_flow(case: Case) -> bool:
    """Whether a wall moves or a starting flow is given, though it may turn out to be zero."""
    return any(any(wall.speed) for wall in case.boundary.all_walls()) or any(case.given_flow)


def starting_flow(case: Case) -> np.ndarray | None:
    """U_x and U_z on the cells in y, or None if the fluid stays at rest. Raises InputError if not covered."""
    walls, velocity = case.boundary.walls(1) or (), np.zeros((3, case.grid.cells[1]))
    for axis, component in enumerate(case.given_flow):
        velocity[axis], uniform = lateral_mean(planes_of(case.grid, component, face_axis=axis))
        if not np.isfinite(velocity[axis]).all():
            raise InputError("initial.velocity is not finite in every cell")
        if not uniform:
            raise InputError(
                "the theory does not cover a laterally varying starting flow: "
                "initial.velocity may depend on y only"
            )
    # ∇·v = 0 removes a vertical flow between walls, but with a periodic y its mean remains.
    if not walls and abs(velocity[1].mean()) > UNIFORM * np.abs(velocity[1]).max():
        raise InputError("the theory does not cover a starting flow along a periodic y, across the layers")
    return velocity[::2] if velocity[::2].any() or any(any(wall.speed) for wall in walls) else None


def check_scheme(case: Case) -> None:
    """The theory on a grid follows the scheme's own step, so it must know that step."""
    if case.time.traits.coupling is None:
        raise InputError(
            f'the theory does not cover time.scheme = "{case.time.scheme}", except in the continuum limit'
        )


def check_size(case: Case, on_grid: bool = True) -> None:
    cells = case.grid.cells
    if on_grid and cells[1] > MOST_CELLS_IN_Y:
        raise InputError(
            f"the theory covers at most {MOST_CELLS_IN_Y} cells in y, and grid.cells has {cells[1]}; "
            "use fewer, or the continuum limit"
        )
    sizes = {
        "the time series; raise analysis.record_every": case.time.steps / case.record_interval * max(cells),
        "S(k, t); lower analysis.max_lag": case.lag_count * len(case.analysis.modes),
    }
    if on_grid and has_mean_flow(case):
        # Nothing is interpolated, so each mode has its own rows. Shell n has about πn modes in 3D.
        in_shells = 4 * sum(case.analysis.modes) if case.grid.dim == 3 else len(case.analysis.modes)
        records, modes = case.time.steps / case.record_interval, math.prod(cells) / cells[1] / 2
        sizes["the time series of every mode in a mean flow; raise analysis.record_every"] = records * modes
        sizes["S(k, t) of every mode in a mean flow; lower analysis.max_lag"] = case.lag_count * in_shells
    for what, size in sizes.items():
        if size > MOST_VALUES:
            raise InputError(f"the theory keeps at most {MOST_VALUES} values in memory for {what}")


def _obstacles(case: Case) -> Iterator[str]:
    if math.prod(case.grid.cells) > MOST_VALUES * case.grid.cells[1]:
        yield f"more than {MOST_VALUES} lateral cells, which it would hold in memory"
    for axis in (0, 2):
        if case.boundary.walls(axis):
            yield f"side walls (boundary.{'xyz'[axis]}): it needs periodic x and z"
    temperature = case.fluid.temperature
    if depends_on(temperature, "x") or (depends_on(temperature, "z") and case.grid.dim == 3):
        # A callable may name arguments that it does not use.
        is_text = isinstance(temperature, Formula) and isinstance(temperature.source, str)
        times = np.linspace(0, case.time.steps * case.time.step, 8)
        if is_text or not all(lateral_mean(planes_of(case.grid, temperature, t))[1] for t in times):
            yield "a laterally varying fluid.temperature: it may depend on y and t only"
