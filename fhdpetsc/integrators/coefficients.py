"""Material properties at the current stage: numbers if constant, else padded scalars with mirrored halos."""

import math

import numpy as np

from fhdpetsc.case import Formula
from fhdpetsc.case.schema.values import symbol
from fhdpetsc.compiled import Array
from fhdpetsc.errors import RunError, warn
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import count_outside
from fhdpetsc.integrators.state import StageState, extremes
from fhdpetsc.profiling import phase

_COEFFICIENTS = phase("Coefficients")
_TINIEST, _LARGEST = float(np.finfo(float).tiny), float(np.finfo(float).max)
_CELLS_AT_ONCE = 16384  # few enough for a formula's intermediate values to stay in cache


class MaterialProperty:
    """`scale` times a `power` of a number or a formula, which must be positive unless `clipped` at zero."""

    def __init__(
        self,
        grid: Grid,
        key: str,
        given: float | Formula,
        scale: float = 1.0,
        power: int = 1,
        clipped: bool = False,
    ) -> None:
        self._grid, self.key, self._scale, self._power, self._clipped = grid, key, scale, power, clipped
        self.formula = given if isinstance(given, Formula) else None
        self.varies = self.formula is not None
        self.value: float | Array = grid.scalar() if isinstance(given, Formula) else scale * given**power
        self.changes = self.formula is not None and not self.formula.variables <= set("xyz")
        self._settled = False
        self.warnings: list[str] = []

    def update(self, stage: StageState) -> None:
        if self.formula is None or self._settled:
            return
        assert isinstance(self.value, np.ndarray)
        with _COEFFICIENTS:
            self._evaluate(self.formula, self.value, stage.variables(), stage.time)
            self._grid.fill_halo(self.value)
            self._check(self.value, stage)
            if self._power != 1:
                self.value **= self._power
            if self._scale != 1:
                self.value *= self._scale
        self._settled = not self.changes

    def _evaluate(self, formula: Formula, field: Array, scalars: dict[str, Array], time: float) -> None:
        if formula.variables.isdisjoint(scalars) or not formula.variables.isdisjoint("xyz"):
            x, y, z = map(self._grid.coordinates().__getitem__, "xyz")
            for k, plane in enumerate(field[self._grid.interior]):
                owned = {name: c[self._grid.interior][k] for name, c in scalars.items()}
                formula(out=plane, x=x[0], y=y[0], z=z[k], t=time, **owned)
            return
        # Including the ghosts keeps the pieces contiguous and of one size. The halo fill then replaces them.
        flat, inputs = field.reshape(-1), {name: c.reshape(-1) for name, c in scalars.items()}
        size = math.ceil(flat.size / math.ceil(flat.size / _CELLS_AT_ONCE))
        for begin in range(0, flat.size, size):
            piece = slice(min(begin, flat.size - size), begin + size)
            formula(out=flat[piece], t=time, **{name: c[piece] for name, c in inputs.items()})

    def _check(self, field: Array, stage: StageState) -> None:
        least, z_ghosts = 0.0 if self._clipped else _TINIEST, self._grid.dim - 2
        if not self._grid.comm.allreduce(count_outside(field[None], z_ghosts, least, _LARGEST)):
            return
        ranges = []
        for name, values in stage.scalars.items():
            low, high = extremes(self._grid, values[self._grid.interior])
            if not np.isfinite([low, high]).all():
                raise RunError(f"the {name} is no longer finite; the time step is probably too long")
            ranges.append(f"{symbol(name)} between {low:.6g} and {high:.6g}")
        if not self._clipped:
            lowest, _ = extremes(self._grid, field[self._grid.interior])
            fault = f"is not positive (it reaches {lowest:.6g})" if lowest <= 0 else "is not a finite number"
            among = f", with {', '.join(ranges)}" if ranges else ""
            raise RunError(f"at t = {stage.time:g}, {self.key} {fault}{among}")
        np.fmax(field, 0.0, out=field)
        if not self.warnings:
            c = " or ".join(stage.variables())
            self.warnings.append(
                f"{self.key} is negative or undefined in some cells, as {c} has left its range; "
                f"the noise takes it as zero there, and {c} is not changed"
            )
            warn(self.warnings[0])
