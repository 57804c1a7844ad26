"""Each term and coefficient alone, against the dense reference step.

A step skips work that no term of its case needs, so a case with every term on would hide a stale one.
"""

import numpy as np
import pytest

from fhdpetsc import CaseWarning
from fhdpetsc.case.schema.fields import fields_of
from tests.integrators.reference import Reference
from tests.support import WALLS, ChosenStream, own_part, small_case, started

STEPS = 3
ACCURACY = 1e-10
SCHEMES = ["overdamped", "inertial", "inertial-unsplit", "uniform"]
METHODS = [(scheme, rule) for scheme in SCHEMES for rule in ("midpoint", "trapezoidal")][:-1]
# Diffusion alone, from a start with no symmetry, and with the periods of the box along x and z.
QUIET = {
    "initial__concentration": "0.4 + 0.1*y + 0.2*sin(2*pi*x/1.3 + 5*y)*cos(2*pi*z/1.1 + 3*y + 1)",
    "noise__amplitude": 0,
    "solver__tolerance": 1e-13,
}

STRESS = {"noise__amplitude": 1, "fluid__boltzmann": 1e-3}
MASS_NOISE = {"noise__amplitude": 1, "fluid__boltzmann": 1e-40, "solute__equilibrium_spectrum": 1e-5}
BUOYANCY = {"fluid__gravity": 90, "solute__expansion": 0.8}
# With so small an expansion, the solute settles and the fluid stays still.
SETTLING = {"fluid__gravity": 3, "solute__expansion": 1e-30, "solute__molecular_mass": 2e24}
STIRRED = {"initial__velocity": ["3*y + cos(2*pi*z/1.1)", "sin(2*pi*x/1.3)", "y - cos(2*pi*x/1.3)"]}
EQUILIBRIUM = {"initial__velocity": "equilibrium"}
ADVECTION, FILTER = {"fluid__advection": True}, {"fluid__filter_width": 0.2}
EXPLICIT, AMPLITUDE = {"time__diffusion": "explicit"}, {"noise__amplitude": 0.3}
NU, CHI = {"fluid__kinematic_viscosity": "0.2*exp(3*c)"}, {"solute__diffusivity": "0.05 + 0.5*c^2"}
THETA = {"solute__equilibrium_spectrum": "4e-5*c*(1 - c)"}
T_OF_PLACE = {"fluid__temperature": "2 + y + sin(2*pi*x/1.3 + 1)*cos(2*pi*z/1.1 + 2)"}
T_OF_TIME = {"fluid__temperature": "2 + 30*t"}
T_OF_BOTH = {"fluid__temperature": "2 + 30*t*y + sin(2*pi*(x/1.3 + z/1.1))"}
# These two change the walls that the geometry has.
MOVING, FIXED = {"moving": True}, {"fixed": True}


def soret(model):
    return {"soret": {"coefficient": 0.3, "temperature_difference": 4, "model": model}}


# name: (the term, the least that it needs in order to act)
TERMS = {
    "buoyancy": (BUOYANCY, {}),
    "stress": (STRESS, {}),
    "mass noise": (MASS_NOISE, {}),
    "amplitude of the stress": (AMPLITUDE, STRESS),
    "amplitude of the mass noise": (AMPLITUDE, MASS_NOISE),
    "starting flow": (STIRRED, {}),
    "equilibrium start": (EQUILIBRIUM, STRESS | AMPLITUDE),
    "equilibrium start, T of place": (EQUILIBRIUM, STRESS | T_OF_PLACE),
    "equilibrium start, T of time": (EQUILIBRIUM, STRESS | T_OF_TIME),
    "advection": (ADVECTION, STIRRED),
    "advection, moving walls": (ADVECTION, STIRRED | MOVING),
    "filter": (FILTER, STRESS),
    "filter, buoyancy": (FILTER, BUOYANCY),
    "filter, moving walls": (FILTER, MOVING),
    "moving walls": (MOVING, {}),
    "fixed walls": (FIXED, {}),
    "fixed walls, mass noise": (FIXED, MASS_NOISE),
    "nu, stress": (NU, STRESS),
    "nu, buoyancy": (NU, BUOYANCY),
    "nu, starting flow": (NU, STIRRED),
    "nu, moving walls": (NU, MOVING),
    "chi": (CHI, {}),
    "chi, mass noise": (CHI, MASS_NOISE),
    "theta": (THETA, MASS_NOISE),
    "T of place": (T_OF_PLACE, STRESS),
    "T of time": (T_OF_TIME, STRESS),
    "T of both": (T_OF_BOTH, STRESS),
    **{f"{model} Soret": (soret(model), {}) for model in ("linear", "constant", "nonlinear")},
    "barodiffusion": (SETTLING, {}),
    "barodiffusion, T of place": (T_OF_PLACE, SETTLING),
    "barodiffusion, T of time": (T_OF_TIME, SETTLING),
    "barodiffusion, linear Soret": (SETTLING, soret("linear")),
    "explicit diffusion": (EXPLICIT, {}),
    "explicit diffusion, stress": (EXPLICIT, STRESS),
    "explicit diffusion, mass noise": (EXPLICIT, MASS_NOISE),
    "explicit diffusion, chi": (EXPLICIT, CHI),
}
CONSTANT_TERMS = MASS_NOISE | STRESS | AMPLITUDE | BUOYANCY | FILTER | MOVING | ADVECTION | EQUILIBRIUM
VARYING_TERMS = NU | CHI | THETA | T_OF_BOTH
DRIFTS = soret("nonlinear") | {"solute__molecular_mass": 4e-5}

SLIP, OPEN = {"velocity": "slip"}, {"concentration": 0.3}
CHANNEL = (4, 3, 5), WALLS["mixed"]
# Between them, each side of each axis has each kind of wall.
GEOMETRIES = {
    "periodic": ((3, 4, 2), {}),
    "2D periodic": ((5, 4), {}),
    "2D channel": ((5, 4), {"y_low": OPEN, "y_high": SLIP}),
    "2D box": ((4, 5), {"x_low": SLIP, "x_high": OPEN, "y_low": {}, "y_high": OPEN}),
    "box": ((3, 3, 4), {"x_low": OPEN, "x_high": SLIP, "y": {}, "z_low": SLIP, "z_high": OPEN}),
    "duct": ((3, 4, 3), {"y_low": SLIP | OPEN, "y_high": SLIP, "z_low": OPEN, "z_high": SLIP}),
}


def case_with(terms, scheme="inertial-unsplit", rule="trapezoidal", geometry=CHANNEL):
    (cells, walls), terms = geometry, QUIET | terms
    walls, moving, fixed = dict(walls), terms.pop("moving", False), terms.pop("fixed", False)
    for number, (side, wall) in enumerate(walls.items()):
        if moving and wall.get("velocity") != "slip":
            speed = [(0.7 + number - 1.1 * a) * ("xyz"[a] != side[0]) for a in range(len(cells))]
            walls[side] = wall = wall | {"velocity": speed}
        if fixed:
            walls[side] = wall | {"concentration": 0.2 + 0.1 * number}
    return small_case(cells, walls, time__scheme=scheme, time__corrector=rule, **terms)


def takes(scheme, terms):
    if scheme == "inertial":
        return not any(isinstance(terms.get(key), str) for key in VARYING_TERMS)
    if scheme == "uniform":
        return "time__diffusion" not in terms
    return scheme != "overdamped" or "initial__velocity" not in terms


def normals(case):
    sites = (1, *(n + 2 for n in reversed(case.grid.cells)))[-3:]
    return np.random.default_rng(0).standard_normal((STEPS, 4 + 16 * len(fields_of(case)), 4, *sites))


def run_on(numbers, case, comm=None):
    class EachStep(ChosenStream):
        def fill(self, out, step, draw, plane):
            self.numbers, self.used = numbers[step], np.zeros(numbers[step].shape, bool)
            super().fill(out, step, draw, plane)

    return started(case, comm, EachStep)


def history(case):
    """The blocks of each scalar and of v after each of the reference's steps."""
    reference, states = Reference(case, normals(case)), []
    for _ in range(STEPS):
        reference.step()
        velocity = reference.dense.as_blocks(reference.v)
        states.append((*(c.T.reshape(velocity[0].shape) for c in reference.c), velocity))
    return states


def assert_follows(run, states):
    for expected in states:
        run.step()
        for found, block in zip((*run.state.scalars.values(), run.state.velocity), expected, strict=True):
            np.testing.assert_allclose(
                found[run.grid.interior], own_part(run.grid, block), rtol=0, atol=ACCURACY * np.ptp(block)
            )


def check(case, comm=None):
    run, states = run_on(normals(case), case, comm), history(case)
    assert_follows(run, states)
    # Nothing of one realisation may live on in the next.
    run.start(1)
    assert_follows(run, states)


@pytest.mark.parametrize(
    ("name", "scheme", "rule"),
    [(name, *method) for name, (a, b) in TERMS.items() for method in METHODS if takes(method[0], b | a)],
)
def test_a_term_alone(name, scheme, rule):
    term, needs = TERMS[name]
    check(case_with(needs | term, scheme, rule))


@pytest.mark.parametrize("name", [name for name, (a, b) in TERMS.items() if not takes("inertial", b | a)])
def test_a_varying_coefficient_alone_on_the_field_split(name):
    """This solver copies its coefficients, so they go stale here when they do not in the direct one."""
    term, needs = TERMS[name]
    check(case_with(needs | term | {"solver__method": "fieldsplit"}))


@pytest.mark.parametrize("name", TERMS)
def test_each_term_acts_in_its_case(name):
    term, needs = TERMS[name]
    with_it, without = (history(case_with(terms))[-1][0] for terms in (needs | term, needs))
    assert abs(with_it - without).max() > 1e4 * ACCURACY


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize(("scheme", "rule"), METHODS)
def test_all_terms_together_between_any_walls(scheme, rule, geometry):
    drifts = {} if "periodic" in geometry else DRIFTS
    terms = CONSTANT_TERMS | drifts | ({} if scheme == "inertial" else VARYING_TERMS)
    check(case_with(terms, scheme, rule, GEOMETRIES[geometry]))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("geometry", "scheme"),
    [*((name, "inertial-unsplit") for name in ("periodic", "2D box", "box")), ("2D box", "uniform")],
)
def test_a_boundary_between_ranks_is_no_wall(geometry, scheme):
    from mpi4py import MPI

    drifts = {} if "periodic" in geometry else DRIFTS | soret("constant")
    check(
        case_with(CONSTANT_TERMS | VARYING_TERMS | drifts, scheme, geometry=GEOMETRIES[geometry]),
        MPI.COMM_WORLD,
    )


def test_a_spectrum_that_turns_negative_is_taken_as_zero():
    falls = {"initial__concentration": 0.4, "solute__equilibrium_spectrum": "1e-3*(c - 0.39)"}
    with pytest.warns(CaseWarning, match="equilibrium_spectrum"):
        check(case_with(MASS_NOISE | FIXED | falls))


def test_copies_of_a_channel_side_by_side_move_as_one():
    """Kernels work through a large grid in pieces, whose seams no small grid has."""
    case = case_with(CONSTANT_TERMS | VARYING_TERMS | DRIFTS)
    (nx, ny, nz), (lx, ly, lz), along_x, along_z = case.grid.cells, case.grid.size, 121, 2
    cells, size = [along_x * nx, ny, along_z * nz], [along_x * lx, ly, along_z * lz]
    x, z = (1 + np.arange(-1, copies * n + 1) % n for copies, n in ((along_x, nx), (along_z, nz)))
    numbers = normals(case).take(x, -1).take(z, -3)
    states = [[np.tile(block, (along_z, 1, along_x)) for block in state] for state in history(case)]
    assert_follows(run_on(numbers, case.updated({"grid.cells": cells, "grid.size": size})), states)
