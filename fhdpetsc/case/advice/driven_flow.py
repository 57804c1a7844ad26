"""How fast a flow `fluid.force` drives, from the linear response of a coarse staggered grid."""

import numpy as np

from fhdpetsc.case.advice.forcing import Course
from fhdpetsc.case.advice.scales import typical
from fhdpetsc.case.sampling import probed
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.schema.values import AXES

_MOST_CELLS = {2: 128, 3: 48}
_ROUND_OFF = 1e-10


def driven_speeds(case: CaseTables) -> np.ndarray:
    """The greatest speed along each axis, about the times when the force peaks. NaN if it is not known."""
    if not any(force := case.fluid.force or ()):
        return np.zeros(case.grid.dim)
    viscosity = typical(case, "fluid.kinematic_viscosity") or np.nan
    courses, grid = [Course(case, part) for part in force if part], _CoarseGrid(case)
    duration = max(each.duration for each in courses) if case.time.traits.has_inertia else None
    speeds = [grid.speeds(t, viscosity, duration) for t in {each.peak_time for each in courses}]
    return np.max(speeds, axis=0)


class _CoarseGrid:
    """Arrays are indexed [x, y, z]. The faces on walls are left out."""

    def __init__(self, case: CaseTables) -> None:
        self._case, self._axes = case, range(case.grid.dim)
        self._centres, self._faces, self._gradients, self._drags = [], [], [], []
        for axis in self._axes:
            count, walls = min(case.grid.cells[axis], _MOST_CELLS[case.grid.dim]), case.boundary.walls(axis)
            spacing, inner, drag = case.grid.size[axis] / count, slice(bool(walls), None), np.zeros(count)
            for end, wall in zip((0, -1), walls or (), strict=False):
                drag[end] += 2 * (not wall.slip) / spacing**2
            self._centres.append((np.arange(count) + 0.5) * spacing)
            self._faces.append(np.arange(count)[inner] * spacing)
            self._gradients.append((np.eye(count) - np.roll(np.eye(count), 1, axis=0))[inner] / spacing)
            self._drags.append(np.diag(drag))

    def speeds(self, t: float, viscosity: float, duration: float | None) -> list[float]:
        """After the force of time t has acted for this long, or with no inertia if that is None."""
        gradients, forces = self._gradients, [self._force(axis, t) for axis in self._axes]
        on_cells = [each.T @ each for each in gradients]
        source = sum(_along(axis, gradients[axis].T, forces[axis]) for axis in self._axes)
        pressure = _response(on_cells, np.asarray(source), None)
        strongest, speeds = max(np.abs(each).max(initial=0.0) for each in forces), []
        for axis in self._axes:
            unbalanced = forces[axis] - _along(axis, gradients[axis], pressure)
            np.putmask(unbalanced, np.abs(unbalanced) < _ROUND_OFF * strongest, 0.0)
            laplacians: list[np.ndarray] = [
                each + drag for each, drag in zip(on_cells, self._drags, strict=True)
            ]
            laplacians[axis] = gradients[axis] @ gradients[axis].T
            flow = _response(laplacians, unbalanced, duration and viscosity * duration) / viscosity
            speeds.append(float(np.abs(flow).max(initial=0.0)))
        return speeds

    def _force(self, axis: int, t: float) -> np.ndarray:
        lines = np.ix_(*(self._faces[n] if n == axis else self._centres[n] for n in self._axes))
        points = {"z": np.array(self._case.grid.first_centre["z"]), **dict(zip(AXES, lines, strict=False))}
        values = probed((self._case.fluid.force or ())[axis], t=t, **points)
        return np.broadcast_arrays(values, *lines)[0]


def _along(axis: int, matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def _response(laplacians: list[np.ndarray], source: np.ndarray, time: float | None) -> np.ndarray:
    """u at this time, from du/dt = source − Lu and u = 0. With None the steady u, less any free mean."""
    if not source.size:
        return source
    rates, eigenpairs = np.zeros(()), [np.linalg.eigh(each) for each in laplacians]
    for axis, (own, basis) in enumerate(eigenpairs):
        rates = np.add.outer(rates, np.where(own > _ROUND_OFF * own.max(), own, 0.0))
        source = _along(axis, basis.T, source)
    filled = 1.0 if time is None else -np.expm1(-rates * time)
    response = source * np.where(rates > 0, filled / np.where(rates > 0, rates, 1.0), time or 0.0)
    for axis, (_, basis) in enumerate(eigenpairs):
        response = _along(axis, basis, response)
    return response
