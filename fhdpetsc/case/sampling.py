"""The starting fields on a bounded sample of the grid, for checks and estimates that must stay cheap."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from fhdpetsc.case.schema.fields import Field, fields_of
from fhdpetsc.case.schema.formula import Formula, attempted, depends_on
from fhdpetsc.case.schema.tables import CaseTables, GridTable, StartFile
from fhdpetsc.case.schema.values import AXES
from fhdpetsc.errors import InputError

MAX_LATERAL_POINTS = 32
MAX_ROWS = 256
MAX_TIMES = 17
MAX_FACES = 2**18
# A field counts as laterally uniform if it varies by less than this share, which is only round-off.
UNIFORM = 1e-14


def _sample_cells(grid: GridTable, axis: int) -> np.ndarray:
    count = (*grid.cells, 1)[axis]
    return np.linspace(0.0, count - 1.0, min(count, MAX_ROWS if axis == 1 else MAX_LATERAL_POINTS)).round()


def sample_points(grid: GridTable) -> dict[str, np.ndarray]:
    """x, y and z of evenly spread cell centres, first and last included, to broadcast as [z, y, x]."""
    points = {"z": np.full((1, 1, 1), grid.first_centre["z"])}
    for axis, spacing in enumerate(grid.spacing):
        centres = (_sample_cells(grid, axis) + 0.5) * spacing
        points[AXES[axis]] = centres.reshape([-1 if other == axis else 1 for other in (2, 1, 0)])
    return points


def sampled(key: str, quantity: float | Formula, **values: np.ndarray | float) -> np.ndarray | None:
    """The quantity's values, or None if it is a callable that was not stored."""
    if isinstance(quantity, Formula) and quantity.is_placeholder:
        return None
    return attempted(quantity, f"{key}: ", **values)


def start_files(case: CaseTables) -> dict[str, Path]:
    """By the name of each field that starts from one."""
    starts = {field.name: field.initial for field in fields_of(case)}
    return {name: start.file for name, start in starts.items() if isinstance(start, StartFile)}


def given_start(field: Field) -> np.ndarray | None:
    """Its starting values at the sample points, as [z, y, x]; None if the case alone does not tell."""
    if isinstance(start := field.initial, StartFile):
        return None
    points = sample_points(field.case.grid)
    values = sampled(field.initial_key, start, t=0.0, **points)
    return None if values is None else np.broadcast_arrays(values, *points.values())[0]


def sample_times(case: CaseTables, count: int = MAX_TIMES) -> np.ndarray:
    """The run's ends, and times between them that are uneven, so that no period hides from all."""
    return np.linspace(0.0, 1.0, count) ** np.sqrt(2) * case.time.step * case.time.steps


def probed(quantity: float | Formula, **values: np.ndarray | float) -> np.ndarray:
    """Evaluate at points that a run may never reach. A callable that fails gives NaN, not an error."""
    try:
        return attempted(quantity, "", **values)
    except InputError:
        return np.array(np.nan)


def force_faces(case: CaseTables, axis: int, component: float | Formula) -> dict[str, np.ndarray] | None:
    """Where this component of a force acts, along the axes that it depends on. None if that is too many."""
    grid, lines = case.grid, {"z": np.array([case.grid.first_centre["z"]])}
    counts = [
        count if depends_on(component, name) else 1 for name, count in zip(AXES, grid.cells, strict=False)
    ]
    if math.prod(counts) > MAX_FACES:
        return None
    for other, count in enumerate(counts):
        lines[AXES[other]] = (np.arange(count) + 0.5 * (other != axis)) * grid.spacing[other]
    if case.boundary.walls(axis):
        # No force acts on a wall, so it may be singular there.
        lines[AXES[axis]][0] += grid.spacing[axis] / 2
    return dict(zip("zyx", np.ix_(*(lines[name] for name in "zyx")), strict=True))


def planes_of(
    grid: GridTable, field: float | Formula, t: float = 0.0, face_axis: int | None = None
) -> Iterator[np.ndarray]:
    """The field on planes of constant z. Along x or z it has one point if it does not depend on that."""
    named = field.variables | {"y"} if isinstance(field, Formula) else {"y"}

    def points(axis: int) -> np.ndarray:
        count = grid.cells[axis] if AXES[axis] in named else 1
        return (np.arange(count) + 0.5 * (axis != face_axis)) * grid.spacing[axis]

    x, y = points(0)[None, None], points(1)[None, :, None]
    for z in points(2) if grid.dim == 3 else [grid.first_centre["z"]]:
        values = attempted(field, x=x, y=y, z=np.full((1, 1, 1), z), t=t)
        yield np.full((1, y.size, x.size), values, dtype=float)[0]


def lateral_mean(planes: Iterable[np.ndarray]) -> tuple[np.ndarray, bool]:
    """The mean profile, and whether the field equals it everywhere."""
    first, offsets, spread = None, [], 0.0
    for plane in planes:
        first = plane[:, :1].copy() if first is None else first
        with np.errstate(invalid="ignore"):
            offsets.append((plane - first).mean(axis=1))
            spread = max(spread, np.abs(plane - first).max())
    assert first is not None
    return first[:, 0] + np.mean(offsets, axis=0), bool(spread <= UNIFORM * np.abs(first).max())


def sample_of(grid: GridTable, planes: Iterable[np.ndarray]) -> np.ndarray:
    """A field at the sample points, as [z, y, x], given its (ny, nx) planes in order."""
    columns, rows, layers = (_sample_cells(grid, axis).astype(int) for axis in range(3))
    return np.array([plane[np.ix_(rows, columns)] for layer, plane in enumerate(planes) if layer in layers])
