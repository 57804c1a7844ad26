"""Initial conditions."""

import math
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from fhdpetsc.case import Case, StartFile
from fhdpetsc.case.schema.formula import depends_on, evaluate
from fhdpetsc.case.schema.schedule import at_time
from fhdpetsc.case.schema.values import TEMPERATURE, symbol
from fhdpetsc.compiled import Array
from fhdpetsc.errors import InputError
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.scalar import Scalar
from fhdpetsc.integrators.state import StageState, extremes
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.noise.flux import FluxPlane, split_variance
from fhdpetsc.noise.streams import Draw, Stream

_MOST_RELAXATION_STEPS, _MOST_ROUNDS = 500, 100


class InitialCondition:
    def __init__(self, case: Case, grid: Grid, stream: Stream, solvers: Solvers) -> None:
        self._case, self._grid, self._stream = case, grid, stream
        # A solver is made only if the start needs it, and then serves every realisation.
        self._stokes, self._helmholtz = cache(solvers.stokes), cache(solvers.helmholtz)

    def _largest(self, block: Array) -> float:
        return float(np.abs(extremes(self._grid, block)).max())

    def _require_finite(self, key: str, block: Array) -> None:
        if not math.isfinite(self._largest(block)):
            raise InputError(f"{key} is not a finite number in every cell")

    def set_scalar(self, scalar: Scalar, start: StageState, from_files: Mapping[str, Array]) -> float:
        """Fill its owned cells, and return the mean of what the case gives."""
        grid, given, owned = self._grid, scalar.initial, start.scalars[scalar.name][self._grid.interior]
        if isinstance(given, StartFile):
            owned[...] = from_files[scalar.name]
        else:
            owned[...] = evaluate(given, t=0.0, **grid.coordinates())
        self._require_finite(f"initial.{scalar.name.partition('_')[0]}", owned)
        mean = given if isinstance(given, float) else grid.mean(owned)
        if self._case.initial.steady:
            # Where walls fix c, they alone set the profile and its scale.
            on_walls = map(scalar.rules.value_on, self._case.boundary.all_walls())
            owned.fill(np.mean([at_time(value, 0.0) for value in on_walls if value is not None] or mean))
        return mean

    def relax_to_steady(self, scalars: Sequence[Scalar], start: StageState) -> None:
        """Heat goes first. Cross-diffusion does not enter: its matrix is regular, so each R is zero."""
        scalars = sorted(scalars, key=lambda scalar: scalar.name != TEMPERATURE)
        reads_ahead = any(
            depends_on(scalar.chi.formula or 0.0, symbol(later.name))
            for n, scalar in enumerate(scalars)
            for later in scalars[n + 1 :]
        )
        fields = [start.scalars[scalar.name][self._grid.interior] for scalar in scalars]
        for _ in range(_MOST_ROUNDS):
            before = list(map(np.copy, fields)) if reads_ahead else []
            for scalar in scalars:
                self._relax(scalar, start)
            pairs = zip(before, fields, strict=False)
            if all(self._largest(new - old) <= 1e-13 * self._largest(new) for old, new in pairs):
                return
        raise InputError("initial.steady: no steady profiles were found; the fields keep changing each other")

    def _relax(self, scalar: Scalar, start: StageState) -> None:
        """Solve R(c) = 0, with the other scalars frozen, by backward Euler steps that grow ever longer."""
        grid, c = self._grid, start.scalars[scalar.name]
        varies = scalar.operator_varies or bool(scalar.quadratic or scalar.soret)
        relaxation = self._helmholtz(1.0, scalar.rules, "steady_", varies)
        owned = c[grid.interior]
        mean = grid.mean(owned)
        rhs, change, last_change = np.zeros((3, *grid.shape))
        longest = max(self._case.grid.size[axis] for axis in range(grid.dim) if grid.walls[axis])
        # A step lasts `crossings` times as long as diffusion takes to cross the box.
        crossings, share, last_size = 1e-3, 1.0, math.inf
        for _ in range(_MOST_RELAXATION_STEPS):
            scalar.evaluate_at(start)
            chi = scalar.chi.value
            mean_chi = grid.mean(chi[grid.interior]) if isinstance(chi, np.ndarray) else chi
            dt = crossings * longest**2 / mean_chi
            scalar.set_rate(rhs, dt, start)
            relaxation.set_coefficients(dt * chi, scalar.linearised_drift(start))
            relaxation.solve(rhs, change)
            if not math.isfinite(size := self._largest(change)):
                break
            # The linearisation is inexact, so a steep χ(c) can make c swing to and fro unless it is damped.
            swings = size > 0.5 * last_size and grid.mean(np.multiply(change, last_change, out=rhs)) < 0
            share = share / 2 if swings else min(1.2 * share, 1.0)
            change *= share
            owned += change
            change, last_change = last_change, change
            if scalar.rules.free_components:
                owned += mean - grid.mean(owned)
            grid.fill_halo(c, scalar.rules)
            scale = self._largest(owned)
            at_round_off = size <= 1e-15 * scale or last_size <= size <= 1e-11 * scale
            if crossings >= 1 and at_round_off:
                return
            crossings, last_size = min(crossings * (4 if size <= 0.2 * scale else 0.5), 100), size
        raise InputError(f"initial.steady: no steady profile was found; the {scalar.name} does not settle")

    def set_velocity(self, v: Array, temperature: float | Array) -> None:
        """Set v, which must be zero, to the divergence-free part of the case's starting velocity."""
        grid, given = self._grid, self._case.initial.velocity
        if given == "rest":
            return
        raw = grid.vector()
        if isinstance(given, tuple):
            for axis, component in enumerate(given):
                raw[axis][grid.interior] = evaluate(component, **grid.coordinates(face_axis=axis))
        else:
            self._draw_equilibrium(raw, temperature)
        grid.fill_velocity_halo(raw)
        self._require_finite("initial.velocity", raw)
        self._stokes(1.0, 0.0, "projection_").solve(raw, v)

    def _draw_equilibrium(self, v: Array, temperature: float | Array) -> None:
        grid, fluid = self._grid, self._case.fluid
        variance = self._case.noise.amplitude**2 * fluid.boltzmann / (fluid.density * grid.cell_volume)
        size, fields = split_variance(variance, temperature)
        faces = [(axis,) for axis in range(grid.dim)]
        plane = FluxPlane(grid, self._stream, Draw.START, faces, grid.mirror_rules)
        for k in range(grid.dim - 2, grid.dim - 2 + grid.count[2]):
            plane.draw(0, k, fields)
            v[:, k] = size * plane.values[: grid.dim].reshape(v[:, k].shape)
        # A mean flow that no wall resists is conserved, so it does not fluctuate.
        for axis in grid.velocity_rules.free_components:
            v[axis] -= grid.mean(v[axis][grid.interior])
