"""Which cases the theory covers: those whose mean is profiles q̄(y, t) and a flow U(y, t) along the walls."""

import math
from collections.abc import Iterator

import numpy as np

from fhdpetsc.analysis.signal import subjects
from fhdpetsc.case import Case, Formula, StartFile
from fhdpetsc.case.loading import CaseLike, as_case
from fhdpetsc.case.sampling import UNIFORM, lateral_mean, planes_of, sample_times
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.case.schema.formula import depends_on
from fhdpetsc.errors import InputError
from fhdpetsc.io.origin import require_layered
from fhdpetsc.io.start import start_planes
from fhdpetsc.theory.forcing import varying_forcing

# The work grows as the cube of the cells in y, and the memory as their square.
MOST_CELLS_IN_Y = 1024
MOST_ROWS = 2048  # Cells in y times fields.
MOST_VALUES = 2**26
_MOST_PAIRS = 2**18  # Of samples, that a time average follows for each mode, unless it has very many lags.


def why_not_covered(case: CaseLike) -> str | None:
    """Why `predict` would refuse this case, or None if it covers it."""
    case = as_case(case)
    try:
        check_signal(case)
        starting_profile(case)
        starting_flow(case)
        check_scheme(case)
        check_size(case)
    except InputError as error:
        return str(error)
    return None


def check_signal(case: Case) -> None:
    if not fields_of(case):
        raise InputError(
            "there is nothing to predict: a fluid alone has no signal and no profile. With "
            "analysis.structure_factors, compare tests the velocity of its run"
        )


def starting_profile(case: Case) -> np.ndarray:
    """The given start, as [field, y]. Raises InputError for a case that is not covered."""
    for obstacle in _obstacles(case):
        raise InputError(f"the theory does not cover {obstacle}")
    profiles = np.empty((len(fields_of(case)), case.grid.cells[1]))
    for field in fields_of(case):
        if isinstance(start := field.initial, StartFile):
            planes = start_planes(start.file, case.grid.cells, field.name)
        else:
            planes = planes_of(case.grid, start)
        profiles[field.number], uniform = lateral_mean(planes)
        if not np.isfinite(profiles[field.number]).all():
            raise InputError(f"{field.initial_key} is not finite in every cell")
        require_layered(case, uniform, field.initial_key)
    return profiles


def flow_drivers(case: Case) -> np.ndarray:
    """Along x and z, whether a wall ever moves or a force ever acts."""
    force = (*(case.fluid.force or ()), 0.0, 0.0, 0.0)
    walls = case.boundary.all_walls()
    return np.array([any([force[axis], *(wall.speed[axis] for wall in walls)]) for axis in (0, 2)])


def has_mean_flow(case: Case) -> bool:
    """Whether a flow is driven or is given at the start, though it may turn out to be zero."""
    is_dragged = any(any(wall.speed) for wall in case.boundary.all_walls())
    return is_dragged or bool(flow_drivers(case).any()) or any(case.given_flow)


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
    return velocity[::2] if velocity[::2].any() or flow_drivers(case).any() else None


def check_scheme(case: Case) -> None:
    """The theory on a grid follows the scheme's own step, so it must know that step."""
    if case.time.traits.coupling is None:
        raise InputError(
            f'the theory does not cover time.scheme = "{case.time.scheme}", except in the continuum limit'
        )


def origin_density(case: Case, lags: int) -> int:
    """How many samples in an octave stand for all as the first of a pair, in a time average of S(k, t)."""
    return int(np.clip(_MOST_PAIRS / (32 * max(lags, 1)), 2, 64 if varying_forcing(case) else 8))


def check_size(case: Case, on_grid: bool = True) -> None:
    cells, fields, spectra = case.grid.cells, len(fields_of(case)), len(subjects(case))
    most = min(MOST_CELLS_IN_Y, MOST_ROWS // max(fields, 1))
    if on_grid and cells[1] > most:
        raise InputError(
            f"the theory covers at most {most} cells in y{f' with {fields} fields' * (fields > 2)}, and "
            f"grid.cells has {cells[1]}; use fewer, or the continuum limit"
        )
    sizes = {
        "the time series; raise analysis.record_every": case.time.steps / case.record_interval * max(cells),
        "S(k, t); lower analysis.max_lag": case.lag_count * len(case.analysis.modes) * len(case.averagings),
    }
    # A window follows a batch of 16 modes at once, from its origins over each lag.
    counts = [each.count(case.time.steps) for each in case.averagings[1:]]
    origins = 40 * origin_density(case, case.lag_count)
    pairs = sum(min(count, origins) * min(count, case.lag_count) for count in counts)
    sizes["the pairs of samples in analysis.windows; use fewer, or lower analysis.max_lag"] = 16 * pairs
    if on_grid and has_mean_flow(case):
        # Nothing is interpolated, so each mode has its own rows. Shell n has about πn modes in 3D.
        in_shells = 4 * sum(case.analysis.modes) if case.grid.dim == 3 else len(case.analysis.modes)
        records, modes = case.time.steps / case.record_interval, math.prod(cells) / cells[1] / 2
        sizes["the time series of every mode in a mean flow; raise analysis.record_every"] = records * modes
        sizes["S(k, t) of every mode in a mean flow; lower analysis.max_lag"] = case.lag_count * in_shells
    for what, size in sizes.items():
        if size * spectra > MOST_VALUES:
            raise InputError(f"the theory keeps at most {MOST_VALUES} values in memory for {what}")


def _obstacles(case: Case) -> Iterator[str]:
    if math.prod(case.grid.cells) > MOST_VALUES * case.grid.cells[1]:
        yield f"more than {MOST_VALUES} lateral cells, which it would hold in memory"
    for axis in (0, 2):
        if case.boundary.walls(axis):
            yield f"side walls (boundary.{'xyz'[axis]}): it needs periodic x and z"
    for key, formula in varying_forcing(case).items():
        if formula.is_placeholder:
            yield f"a {key} that is a function, and was not stored; give it again from Python"
    if _varies_laterally(case, case.fluid.temperature):
        yield "a laterally varying fluid.temperature: it may depend on y and t only"
    if any(_varies_laterally(case, component) for component in case.fluid.force or ()):
        yield "a laterally varying fluid.force: it may depend on y and t only"
    # The pressure takes up a force along y, but for its mean if y is periodic.
    if case.fluid.force and case.time.traits.has_inertia and not case.boundary.walls(1):
        lifts = np.array([next(planes_of(case.grid, case.fluid.force[1], t, 1)) for t in sample_times(case)])
        if not np.abs(lifts.mean(axis=(1, 2))).max() <= UNIFORM * np.abs(lifts).max():
            yield "a net fluid.force along a periodic y, which drives a flow across the layers"


def _varies_laterally(case: Case, quantity: float | Formula) -> bool:
    if not (depends_on(quantity, "x") or (depends_on(quantity, "z") and case.grid.dim == 3)):
        return False
    # A callable may name arguments that it does not use. One that follows a field cannot be tried here.
    assert isinstance(quantity, Formula)
    if isinstance(quantity.source, str) or quantity.variables - set("xyzt"):
        return True
    return not all(lateral_mean(planes_of(case.grid, quantity, t))[1] for t in sample_times(case))
