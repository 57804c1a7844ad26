"""`fluid.force`: an acceleration that the user gives."""

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.consistency.forcing import NEGLIGIBLE_NET_FORCE, is_unresisted, net_force_message
from fhdpetsc.case.schema.formula import depends_on, evaluate
from fhdpetsc.case.schema.values import AXES
from fhdpetsc.compiled import Array
from fhdpetsc.errors import RunError
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.forces import ForceTerm
from fhdpetsc.integrators.state import StageState


class BodyForce(ForceTerm):
    """One component. Its values are kept only along the axes that its formula names."""

    follows_scalars = False

    def __init__(self, case: Case, grid: Grid, axis: int) -> None:
        assert case.fluid.force
        self._grid, self._axis, self._density = grid, axis, case.fluid.density
        self._given, self._is_unresisted = case.fluid.force[axis], is_unresisted(case, axis)
        self.changes_within_step = depends_on(self._given, "t")
        self._points = grid.coordinates(face_axis=axis)
        if grid.walls[axis] and not grid.start[axis]:
            # No force acts on a wall, so the formula may be singular there.
            self._points[AXES[axis]].flat[0] += grid.spacing[axis] / 2
        # Pressure alone balances such a force, and a solver's tolerance would turn some of it into flow.
        across = [name for name in AXES[: grid.dim] if name != AXES[axis]]
        self._is_gradient = grid.walls[axis] and not any(depends_on(self._given, name) for name in across)
        self._time: float | None = None

    def add(self, out: Array, stage: StageState) -> None:
        self.evaluate_at(stage.time)
        if not self._is_gradient:
            out[self._axis][self._grid.interior] += self._values

    def evaluate_at(self, time: float) -> None:
        if self._time == (time := time * self.changes_within_step):
            return
        grid, values = self._grid, evaluate(self._given, t=time, **self._points)
        with np.errstate(all="ignore"):
            self._values = self._density * values
            share = np.prod(np.divide(grid.count, grid.cells))
            means, sizes = np.array(grid.comm.allgather((share * values.mean(), np.abs(values).max()))).T
        if not np.isfinite(sizes).all():
            raise RunError(f"at t = {time:g}, fluid.force[{self._axis}] is not a finite number everywhere")
        if self._is_unresisted and abs(means.sum()) > NEGLIGIBLE_NET_FORCE * sizes.max():
            raise RunError(net_force_message(self._axis, means.sum(), time))
        self._time = time
