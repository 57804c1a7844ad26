"""Small cases, a stream with chosen numbers, and dense operators written apart from the solver's stencils."""

import functools
import itertools

import numpy as np
import scipy.linalg

from fhdpetsc.case import Case

WALLS = {
    "periodic": {},
    "no-slip": {"y": {"velocity": "no-slip", "concentration": "no-flux"}},
    "slip": {"y": {"velocity": "slip", "concentration": 0.4}},
    "mixed": {
        "y_low": {"velocity": "slip", "concentration": "no-flux"},
        "y_high": {"velocity": "no-slip", "concentration": 0.4},
    },
}


def small_case(cells=(4, 3, 5), walls="no-slip", **changes):
    """No two constants are equal, so none can stand in for another. Keys are written as time__step."""
    grid = {"cells": list(cells), "size": [1.3, 0.7, 1.1][: len(cells)]}
    case = Case(
        grid=grid | ({"depth": 0.9} if len(cells) == 2 else {}),
        boundary=WALLS[walls] if isinstance(walls, str) else walls,
        fluid={"density": 1.7, "kinematic_viscosity": 0.6, "temperature": 2.3, "boltzmann": 1e-6},
        solute={"diffusivity": 0.15},
        initial={"concentration": 0.4},
        time={"scheme": "overdamped", "step": 0.02, "steps": 10},
    )
    return case.updated({key.replace("__", "."): value for key, value in changes.items()})


def make_grid(case, comm=None):
    from mpi4py import MPI

    from fhdpetsc.grid import Grid

    return Grid(case, comm or MPI.COMM_SELF)


def started(case, comm=None, stream=None):
    from fhdpetsc.integrators import build_integrator

    grid = make_grid(case, comm)
    integrator = build_integrator(case, grid, stream and stream(grid))
    integrator.start(0)
    return integrator


def advanced(case, comm=None):
    integrator = started(case, comm)
    for _ in range(case.time.steps):
        integrator.step()
    return integrator


def set_depth(monkeypatch, cells, planes):
    monkeypatch.setattr("fhdpetsc.grid.grid._CELLS_IN_CACHE", planes * cells[0] * cells[1])


def in_short_batches_and_in_one(monkeypatch, case, comm=None):
    """Each field of the run, twice."""
    whole = advanced(case, comm).state.arrays()
    set_depth(monkeypatch, case.grid.cells, 2)
    return [(field, whole[name]) for name, field in advanced(case, comm).state.arrays().items()]


def own_part(grid, whole):
    return whole[(..., *(slice(grid.start[a], grid.start[a] + grid.count[a]) for a in (2, 1, 0)))]


class ChosenStream:
    """Serves `numbers[draw, entry, z, y, x]` at every step. Each axis has its two ghost sites too."""

    def __init__(self, grid, scalars=1):
        from fhdpetsc.noise.streams import site_labels

        labels = [site_labels(grid, axis) for axis in (2, 1, 0)]
        self._z, self._y, self._x = (label for label, _ in labels)
        self.numbers = np.zeros((16 * scalars - 12, 4, *(bound for _, bound in labels)))
        self.used = np.zeros(self.numbers.shape, dtype=bool)

    def begin(self, realization):
        pass

    def fill(self, out, step, draw, plane):
        where = (int(draw), np.arange(len(out))[:, None, None], self._z[plane], self._y[:, None], self._x)
        out[...] = self.numbers[where].reshape(out.shape)
        self.used[where] = True


class Dense:
    """The staggered operators as matrices on the unknowns: all cells, and the faces off the walls."""

    def __init__(self, case):
        self.dim, self.cells, self.spacing = case.grid.dim, case.grid.cells, case.grid.spacing
        self.walls = [case.boundary.walls(axis) for axis in range(self.dim)]
        self.size = int(np.prod(self.cells))
        self.free = (
            np.concatenate([self._along({a: self._free(a)[:, None]}, ones=True) for a in range(self.dim)]) > 0
        )
        self.gradient = np.vstack(
            [self._along({a: self._difference(a)[: self.cells[a]]}) for a in range(self.dim)]
        )
        self.gradient = self.gradient[self.free]
        self._face_means = [self._along({a: self._mean(a)}) for a in range(self.dim)]
        self.solenoidal = scipy.linalg.null_space(self.gradient.T)
        parts = np.repeat(np.eye(self.dim), self.size, axis=0)[self.free]
        unresisted = all(wall.slip for walls in self.walls for wall in walls or ())
        drifting = [a for a in range(self.dim) if unresisted and not self.walls[a]]
        self.mean_flows = parts[:, drifting] / np.sqrt(self.size)

    def _free(self, axis):
        return np.arange(self.cells[axis]) >= bool(self.walls[axis])

    def _along(self, factors, ones=False):
        default = (lambda n: np.ones((n, 1))) if ones else np.eye
        matrices = [factors.get(a, default(self.cells[a])) for a in reversed(range(self.dim))]
        product = functools.reduce(np.kron, matrices)
        return product.ravel() if ones else product

    def _neighbours(self, axis):
        """The cells below and above each face; a walled axis has one more face, and mirrors its ghosts."""
        n = self.cells[axis]
        faces = np.arange(n + bool(self.walls[axis]))
        below, above = (np.clip(i, 0, n - 1) if self.walls[axis] else i % n for i in (faces - 1, faces))
        return np.eye(n)[below], np.eye(n)[above]

    def _difference(self, axis, is_fixed=lambda wall: False):
        """Cells to faces. A wall's face counts half in an energy, hence √2 in place of 2."""
        below, above = self._neighbours(axis)
        difference = above - below
        for end, sign, wall in zip((0, -1), (1, -1), self.walls[axis] or (), strict=False):
            difference[end, end] = sign * np.sqrt(2) * is_fixed(wall)
        return difference / self.spacing[axis]

    def _mean(self, axis):
        return 0.5 * sum(self._neighbours(axis))

    def _in_cells(self, value):
        return np.broadcast_to(value, self.cells[::-1] if np.ndim(value) < 3 else np.shape(value)).ravel()

    @functools.cached_property
    def _strains(self):
        """Each part of the strain rate, and the weight that a cell's η has where that part lives."""
        pick = np.eye(self.dim * self.size)[:, self.free].reshape(self.dim, self.size, -1)
        strains = [
            (self._along({a: self._difference(a)[: self.cells[a]].T}) @ pick[a], 2 * np.eye(self.size))
            for a in range(self.dim)
        ]
        for a, b in itertools.combinations(range(self.dim), 2):
            shear = 0
            for component, axis in ((a, b), (b, a)):
                faces = np.eye(len(self._mean(component)), self.cells[component])
                across = self._difference(axis, lambda wall: not wall.slip)
                shear = shear + self._along({component: faces, axis: across}) @ pick[component]
            strains.append((shear, self._along({a: self._mean(a), b: self._mean(b)})))
        return strains

    def viscous(self, eta):
        """−∇·η(∇ + ∇ᵀ), from the rate of dissipation."""
        eta = self._in_cells(eta)
        return sum(strain.T @ ((weights @ eta)[:, None] * strain) for strain, weights in self._strains)

    def stokes_inverse(self, inertia, eta):
        basis = self.solenoidal
        if not inertia and self.mean_flows.size:
            basis = basis @ scipy.linalg.null_space(self.mean_flows.T @ basis)
        operator = inertia * np.eye(len(basis)) + self.viscous(eta)
        return basis @ np.linalg.solve(basis.T @ operator @ basis, basis.T)

    def diffusion(self, chi, drift, value_on=lambda wall: wall.fixed_value):
        """∇·χ(∇ − drift ŷ) on an increment of c."""
        chi, drift = self._in_cells(chi), self._in_cells(drift)
        total = 0
        for a in range(self.dim):
            gradient = self._along({a: self._difference(a, lambda wall: value_on(wall) is not None)})
            mean = self._face_means[a]
            total = total - gradient.T @ ((mean @ chi)[:, None] * gradient)
            if a == 1:
                total = total + self._along({1: self._difference(1)}).T @ (
                    ((mean @ drift) * (mean @ chi))[:, None] * mean
                )
        return total

    def unknowns(self, grid, vector):
        return vector[grid.interior].ravel()[self.free]

    def as_blocks(self, unknowns):
        full = np.zeros(self.free.size)
        full[self.free] = unknowns
        return full.reshape(self.dim, *(1, *self.cells[::-1])[-3:])


def noise_response(integrator, stream, observe, reset):
    """B of one step x' = A x + B w, column by column."""
    reset()
    integrator.step()
    baseline, columns = observe(), []
    for index in np.argwhere(stream.used):
        stream.numbers[tuple(index)] = 1.0
        reset()
        integrator.step()
        columns.append(observe() - baseline)
        stream.numbers[tuple(index)] = 0.0
    return np.array(columns).T


def order(errors):
    """The order of convergence between each pair of runs, where each run halves the step of the last."""
    return np.log2(np.array(errors[:-1]) / np.array(errors[1:]))


def solute_rules(grid):
    from fhdpetsc.grid import WallRules

    return WallRules(grid, lambda wall: wall.fixed_value)
