"""Runs of the analysis alone, on fields that are a known function of the realisation and the step."""

from types import SimpleNamespace

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.schema.fields import fields_of

PERIODIC = {"boundary.y": "periodic", "analysis.structure_factors": True}
HEAT = {"heat.diffusivity": 2.0}
FLUID_ALONE = {"solute": None, "initial.concentration": None}
TERNARY_WITH_HEAT = HEAT | {
    "solute": {"diffusivity": [[1.0, 0.1], [0.2, 2.0]], "equilibrium_spectrum": 0},
    "initial.concentration": [0.5, 0.2],
    "analysis.signal": {"concentration_2": 0.3, "temperature": -2.0},
}


def make_case(cells=(6, 4), size=None, **keys):
    size = size or (1.3, 0.7, 1.1)[: len(cells)]
    case = Case(
        grid={"cells": cells, "size": size} | ({"depth": 0.4} if len(cells) == 2 else {}),
        boundary={"y": {"velocity": "no-slip"}},
        fluid={"density": 1.0, "kinematic_viscosity": 1.0, "temperature": 1.0, "boltzmann": 1e-6},
        solute={"diffusivity": 1.0, "equilibrium_spectrum": 1e-6},
        initial={"concentration": 0.5},
        time={"scheme": "inertial", "step": 0.1, "steps": 12},
    )
    return case.updated(keys)


def whole_shape(case):
    return (*case.grid.cells, 1)[:3][::-1]


def white_fields(case, realization, step):
    """The scalars and the velocity components, stacked."""
    generator = np.random.default_rng([case.noise.seed, realization, step])
    return generator.standard_normal((len(fields_of(case)) + case.grid.dim, *whole_shape(case)))


class SyntheticRun:
    def __init__(self, case, fields=white_fields, comm=None, twin=None):
        from mpi4py import MPI

        from fhdpetsc.analysis.observer import Analysis
        from fhdpetsc.grid import Grid

        self.case, self.fields, self.twin = case, fields, twin
        self.grid = Grid(case, comm or MPI.COMM_SELF)
        self.names = [field.name for field in fields_of(case)]
        self.analysis = Analysis(case, self.grid, self.names, {})
        self.owned = tuple(
            slice(self.grid.start[a], self.grid.start[a] + self.grid.count[a]) for a in (2, 1, 0)
        )

    def state(self, fields, realization, step):
        # Ghosts hold NaN, so reading one shows.
        padded = np.full((len(self.names) + self.grid.dim, *self.grid.padded_shape), np.nan)
        padded[self.grid.interior] = fields(self.case, realization, step)[(..., *self.owned)]
        scalars = dict(zip(self.names, padded, strict=False))
        return SimpleNamespace(step=step, scalars=scalars, velocity_at_step=padded[len(self.names) :])

    def observe(self, realization, first, last):
        if first == 0:
            self.analysis.begin(realization)
        for step in range(first, last + 1):
            twin = self.twin and self.state(self.twin, realization, step)
            self.analysis.observe(self.state(self.fields, realization, step), twin)
        return self

    def run(self, realizations=None):
        for realization in range(self.case.ensemble.realizations) if realizations is None else realizations:
            self.observe(realization, 0, self.case.time.steps)
            self.analysis.finish()
        return self

    def datasets(self, world=None):
        return self.analysis.datasets(world or self.grid.comm, grid_sized=True)

    def write(self, folder):
        from fhdpetsc.io.results import Results, write_results

        datasets = self.analysis.datasets(self.grid.comm) | {"timing/seconds_per_step": 0.5}
        planes = self.analysis.planes(self.grid.comm)
        write_results(folder, Results(self.case, datasets, {"ranks": 1}), planes)
        return folder


def assert_same(found, expected, rtol=0.0, but=()):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        if not name.startswith(tuple(but)):
            scale = np.abs(values[np.isfinite(values)]).max(initial=0)
            assert found[name].shape == values.shape, name
            np.testing.assert_allclose(found[name], values, rtol=rtol, atol=rtol * scale, err_msg=name)
