"""Small problems whose fields are the same on any number of ranks."""

from contextlib import contextmanager

import numpy as np
from hypothesis import strategies as st

from fhdpetsc.case import Case
from tests.support import solute_rules

# An axis is periodic, or has two walls: H holds the field at zero (no-slip, fixed c) and F leaves it free.
PERIODIC = "p"
WALLS = {
    "H": {"velocity": "no-slip", "concentration": 0.5},
    "F": {"velocity": "slip", "concentration": "no-flux"},
}
GEOMETRIES = [
    ((16, 12), "p HH"),
    ((23, 19), "HF FH"),
    ((17, 9), "p p"),
    ((7, 5, 6), "p FF p"),
    ((7, 6, 5), "HH FH FF"),
    ((13, 1, 11), "p HH p"),
    ((2, 31, 2), "p HH FF"),
]


@st.composite
def geometries(draw):
    dim = draw(st.sampled_from([2, 3]))
    cells = draw(st.tuples(*[st.integers(1, 14 if dim == 2 else 5)] * dim))
    sides = draw(st.tuples(*[st.sampled_from([PERIODIC, "HH", "HF", "FH", "FF"])] * dim))
    return cells, " ".join(sides), draw(st.tuples(*[st.sampled_from([0.3, 1.0, 4.0])] * dim))


class Problem:
    def __init__(self, cells, sides, spacing=(1.0, 1.3, 0.8), comm=None, seed=0):
        from mpi4py import MPI

        from fhdpetsc.grid import Grid

        self.cells, self.spacing, sides = cells, spacing[: len(cells)], sides.split()
        self.walls = [None if side == PERIODIC else tuple(kind == "H" for kind in side) for side in sides]
        grid = {"cells": list(cells), "size": [n * h for n, h in zip(cells, self.spacing, strict=True)]}
        case = Case(
            grid=grid | ({"depth": 1.0} if len(cells) == 2 else {}),
            boundary={
                f"{axis}_{end}": WALLS[kind]
                for axis, side in zip("xyz", sides, strict=False)
                if side != PERIODIC
                for end, kind in zip(("low", "high"), side, strict=True)
            },
            fluid={"density": 1.0, "kinematic_viscosity": 1.0, "temperature": 1.0},
            solute={"diffusivity": 1.0},
            initial={"concentration": 0.5},
            time={"scheme": "overdamped", "step": 1.0, "steps": 1},
        )
        self.grid = Grid(case, comm or MPI.COMM_WORLD)
        self.shape = self.grid.cells[::-1]
        corners = zip(self.grid.start[::-1], self.grid.shape, strict=True)
        self._owned = (..., *(slice(start, start + count) for start, count in corners))
        self.random = np.random.default_rng(seed)

    @property
    def reference(self):
        from tests.linalg.fieldsplit.reference import Operators

        return Operators(self.cells, self.spacing, self.walls)

    def random_force(self):
        return self.random.standard_normal((len(self.cells), *self.shape))

    def random_coefficient(self, contrast=5.0):
        return contrast ** self.random.random(self.shape)

    def padded(self, whole):
        field = self.grid.scalar()
        field[self.grid.interior] = whole[self._owned]
        self.grid.fill_halo(field)
        return field

    def gathered(self, block):
        whole = np.zeros((*block.shape[:-3], *self.shape))
        whole[self._owned] = block
        return self.grid.comm.allreduce(whole)

    def stokes(self, inertia, eta, tolerance=1e-10):
        from fhdpetsc.linalg.fieldsplit import FieldSplitStokes

        solver = FieldSplitStokes(self.grid, inertia, tolerance, "stokes_")
        solver.set_viscosity(self.padded(np.broadcast_to(eta, self.shape)))
        return solver

    def velocity(self, solver, force):
        padded, out = self.grid.vector() + np.nan, self.grid.vector()
        padded[self.grid.interior] = force[self._owned]
        solver.solve(padded, out)
        return self.gathered(out[self.grid.interior])

    def helmholtz(self, weight, chi, drift, tolerance=1e-10):
        from fhdpetsc.linalg.fieldsplit import MultigridHelmholtz

        rules = solute_rules(self.grid).for_changes()
        solver = MultigridHelmholtz(self.grid, weight, rules, tolerance, "concentration_")
        solver.set_coefficients(*(self.padded(field) if np.ndim(field) else field for field in (chi, drift)))
        return solver

    def concentration(self, solver, rhs):
        out = np.empty(self.grid.shape)
        solver.solve(rhs[self._owned].copy(), out)
        return self.gathered(out)

    def stokes_error(self, inertia, viscosity=1.0):
        """Against SciPy, for a random viscosity and force, relative to the flow that it could drive."""
        eta, force = viscosity * self.random_coefficient(), self.random_force()
        expected = self.reference.stokes(inertia, eta, force)
        found = self.velocity(self.stokes(inertia, eta), force)
        least = 1 / (inertia + 100 * viscosity / min(self.spacing) ** 2)
        return np.abs(found - expected).max() / max(np.abs(expected).max(), least)

    def helmholtz_error(self, weight):
        chi, rhs = self.random_coefficient(), self.random_force()[0]
        drift = (1 + self.random.random(self.shape)) / (self.cells[1] * self.spacing[1])
        found = self.concentration(self.helmholtz(weight, chi, drift), rhs)
        return relative_error(found, self.reference.helmholtz(weight, chi, drift, rhs))


def relative_error(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


@contextmanager
def petsc_options(text):
    from petsc4py import PETSc

    options = PETSc.Options()
    before = set(options.getAll())
    options.insertString(text)
    try:
        yield
    finally:
        for name in set(options.getAll()) - before:
            options.delValue(name)
