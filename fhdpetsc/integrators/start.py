"""Initial conditions."""

import math
from functools import cached_property

import numpy as np
from mpi4py import MPI

from fhdpetsc.case import Case, StartFile
from fhdpetsc.case.schema.formula import evaluate
from fhdpetsc.compiled import Array
from fhdpetsc.errors import InputError
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.solute import Solute
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.linalg.protocols import Helmholtz, Stokes
from fhdpetsc.noise.flux import FluxPlane, split_variance
from fhdpetsc.noise.streams import Draw, Stream

_MOST_RELAXATION_STEPS = 500


class Start:
    def __init__(self, case: Case, grid: Grid, stream: Stream, solvers: Solvers, solute: Solute) -> None:
        self._case, self._grid, self._stream = case, grid, stream
        self._solvers, self._solute = solvers, solute
        self._fixed_values = case.boundary.fixed_values()

    def _largest(self, block: Array) -> float:
        local = float(np.maximum(block.max(), -block.min()))
        return self._grid.comm.allreduce(local if math.isfinite(local) else math.inf, op=MPI.MAX)

    def _require_finite(self, key: str, block: Array) -> None:
        if self._largest(block) == math.inf:
            raise InputError(f"{key} is not a finite number in every cell")

    def set_concentration(self, c: Array, from_file: Array | None) -> float:
        """Returns the mean."""
        given, owned = self._case.initial.concentration, c[self._grid.interior]
        owned[...] = (
            from_file if isinstance(given, StartFile) else evaluate(given, **self._grid.coordinates())
        )
        self._require_finite("initial.concentration", owned)
        mean = given if isinstance(given, float) else self._grid.mean(owned)
        if self._case.initial.steady:
            # Where walls fix c, they alone set the profile and its scale.
            owned.fill(np.mean(self._fixed_values) if self._fixed_values else mean)
        return mean

    @cached_property
    def _relaxation(self) -> Helmholtz:
        return self._solvers.helmholtz(
            1.0, self._solute.rules, "steady_", self._solute.operator_varies or bool(self._solute.quadratic)
        )

    def relax_to_steady(self, c: Array) -> None:
        """Solve R(c) = 0 by backward Euler steps that grow to many diffusion times."""
        grid, solute, owned = self._grid, self._solute, c[self._grid.interior]
        mean = grid.mean(owned)
        rhs, change, last_change = np.zeros((3, *grid.shape))
        longest = max(self._case.grid.size[axis] for axis in range(grid.dim) if grid.walls[axis])
        crossings, share, last_size = 1e-3, 1.0, math.inf
        for _ in range(_MOST_RELAXATION_STEPS):
            solute.evaluate_at(c, 0.0)
            chi = solute.chi.value
            dt = (
                crossings
                * longest**2
                / (grid.mean(chi[grid.interior]) if isinstance(chi, np.ndarray) else chi)
            )
            solute.diffuse(rhs, dt, c)
            self._relaxation.set_coefficients(dt * chi, solute.linearised_drift(c))
            self._relaxation.solve(rhs, change)
            if (size := self._largest(change)) == math.inf:
                break
            # The linearisation is inexact, so a steep χ(c) can make c swing to and fro unless it is damped.
            swings = size > 0.5 * last_size and grid.mean(np.multiply(change, last_change, out=rhs)) < 0
            share = share / 2 if swings else min(1.2 * share, 1.0)
            change *= share
            owned += change
            change, last_change = last_change, change
            if not self._fixed_values:
                owned += mean - grid.mean(owned)
            grid.fill_halo(c, solute.rules)
            scale = self._largest(owned)
            at_round_off = size <= 1e-15 * scale or last_size <= size <= 1e-11 * scale
            if crossings >= 1 and at_round_off:
                return
            crossings, last_size = min(crossings * (4 if size <= 0.2 * scale else 0.5), 100), size
        raise InputError("initial.steady: no steady profile was found; the concentration does not settle")

    @cached_property
    def _projection(self) -> Stokes:
        return self._solvers.stokes(1.0, 0.0, "projection_")

    def set_velocity(self, v: Array, temperature: float | Array) -> None:
        """v, zero on entry, becomes the divergence-free part of what the case asks for."""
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
        self._projection.solve(raw, v)

    def _draw_equilibrium(self, v: Array, temperature: float | Array) -> None:
        grid, fluid = self._grid, self._case.fluid
        variance = self._case.noise.amplitude**2 * fluid.boltzmann / (fluid.density * grid.cell_volume)
        size, fields = split_variance(variance, temperature)
        plane = FluxPlane(
            grid, self._stream, Draw.START, [(axis,) for axis in range(grid.dim)], lambda wall: False
        )
        for k in range(grid.dim - 2, grid.dim - 2 + grid.count[2]):
            plane.draw(0, k, fields)
            v[:, k] = size * plane.values[: grid.dim].reshape(v[:, k].shape)
        for axis in range(grid.dim):
            # Where no wall resists a mean flow it is conserved, and so is no fluctuation.
            if not grid.walls[axis] and all(wall.slip for walls in grid.walls for wall in walls or ()):
                v[axis] -= grid.mean(v[axis][grid.interior])
