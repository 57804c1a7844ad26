import math
import pickle
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fhdpetsc.analysis.shells import Shells
from fhdpetsc.case import Case, Formula, load_case
from fhdpetsc.case.loading import bundled_cases
from fhdpetsc.case.model import all_keys
from fhdpetsc.errors import InputError

BOX = Case(
    grid={"cells": [8, 6], "size": [2.0, 3.0], "depth": 0.5},
    fluid={"density": 1, "kinematic_viscosity": 1, "temperature": 1},
    solute={"diffusivity": 0.1},
    initial={"concentration": 0.5},
    time={"scheme": "overdamped", "step": 0.1, "steps": 10},
)
SORET = "soret={coefficient=0.1, temperature_difference=1}"


def test_defaults():
    tables = tomllib.loads(BOX.to_toml())
    assert tables["boundary"] == {"x": "periodic", "y": "periodic"}
    assert tables["fluid"] == {
        **{"density": 1, "kinematic_viscosity": 1, "temperature": 1},
        **{"boltzmann": 1.380649e-16, "gravity": 0, "advection": False, "filter_width": 0},
    }
    assert tables["solute"] == {"diffusivity": 0.1, "expansion": 0, "equilibrium_spectrum": 0}
    assert "soret" not in tables
    assert BOX.updated(["boundary.y=wall", SORET]).soret.model == "nonlinear"
    assert tables["initial"] == {"concentration": 0.5, "steady": False, "velocity": "rest"}
    assert (tables["time"]["corrector"], tables["time"]["diffusion"]) == ("midpoint", "implicit")
    assert tables["noise"] == {"seed": 0, "amplitude": 1, "streams": "cell"}
    assert tables["solver"] == {"method": "auto", "tolerance": 1e-9}
    assert tables["ensemble"] == {"realizations": 1, "groups": 1}
    assert tables["analysis"] == {
        **{"skip": 0, "sample_every": 1, "record_every": 1},
        **{"modes": [], "structure_factors": False, "subtract": "mean", "windows": []},
    }
    assert tables["output"] == {"snapshot_every": 0, "frame_every": 0, "checkpoint_seconds": 600}


def test_geometry():
    assert (BOX.grid.spacing, BOX.grid.volume, BOX.grid.cell_volume) == ((0.25, 0.5), 3.0, 0.0625)
    solid = BOX.updated({"grid": {"cells": np.array([8, 6, 3]), "size": (2, 3, 4)}}).grid
    assert (solid.dim, solid.volume, solid.shell_count) == (3, 24.0, 1)


@given(st.lists(st.tuples(st.integers(1, 12), st.sampled_from([0.1, 0.3, 1.0])), min_size=2, max_size=3))
def test_modes_are_checked_against_the_shells_that_the_analysis_has(axes):
    cells, size = zip(*axes, strict=True)
    case = BOX.updated({"grid.cells": cells, "grid.size": size})
    np.testing.assert_allclose(
        Shells(case).k, case.grid.shell_width * np.arange(1, case.grid.shell_count + 1)
    )


@pytest.mark.parametrize("name", bundled_cases())
def test_bundled_cases_round_trip(name):
    case = load_case(name)
    assert Case.from_toml(case.to_toml()).to_toml() == case.to_toml()
    assert pickle.loads(pickle.dumps(case)) == case != case.updated({"noise.seed": 2**63 - 1})


@given(st.text(min_size=1).filter(lambda name: name.isprintable() and name.strip()))
def test_any_file_name_round_trips(name):
    case = BOX.updated({"initial.concentration": {"file": name}})
    assert Case.from_toml(case.to_toml()).initial.concentration.file == case.initial.concentration.file


def test_derived_defaults_follow_later_changes_even_from_a_stored_case():
    changes = {"time.scheme": "inertial-unsplit", "time.steps": 6400}
    for case in (BOX, Case.from_toml(BOX.to_toml())):
        changed = case.updated(changes)
        assert (changed.time.corrector, changed.record_interval) == ("trapezoidal", 64)
    chosen = BOX.updated({"time.corrector": "midpoint", "analysis.record_every": 1})
    for case in (chosen, Case.from_toml(chosen.to_toml())):
        changed = case.updated(changes)
        assert (changed.time.corrector, changed.record_interval) == ("midpoint", 1)


def test_an_edited_default_is_read_as_written():
    assert Case.from_toml(BOX.to_toml().replace("record_every = 1", "record_every = 3")).record_interval == 3


def test_a_case_is_immutable():
    with pytest.raises(ValueError, match="frozen"):
        BOX.time.steps = 5


SLIP, STUCK = ("slip", None), ("no-slip", None)
UNEQUAL = ["boundary.y_low={velocity=slip, concentration=1}", "boundary.y_high={}"]


@pytest.mark.parametrize(
    ("before", "overrides", "expected"),
    [
        ([], ["boundary.y.velocity=slip"], [SLIP, SLIP]),
        ([], ["boundary.y=no-slip"], [STUCK, STUCK]),
        (["boundary.y=periodic"], UNEQUAL, [("slip", 1), STUCK]),
        (["boundary.y=slip"], ["boundary.y_high.concentration=0"], [SLIP, ("slip", 0)]),
        (["boundary.y=slip"], ["boundary.y={concentration=2}"], [("no-slip", 2)] * 2),
        ([], ["boundary.y_high.velocity=[2,0]", "boundary.y=slip"], [SLIP, ((2, 0), None)]),
        (UNEQUAL, ["boundary.y.velocity=no-slip"], [("no-slip", 1), STUCK]),
        (UNEQUAL, ["boundary.y=periodic"], []),
    ],
)
def test_walls(before, overrides, expected):
    base = BOX.updated(before)
    for case in (base.updated(overrides), Case.from_toml(base.to_toml()).updated(overrides)):
        assert [(wall.velocity, wall.fixed_value) for wall in case.boundary.walls(1) or ()] == expected
        assert case.boundary.walls(0) is None


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("time.steps=5e0", 5),
        ("time.step=1/8", 0.125),
        ("time.step=.5", 0.5),
        ("time.scheme=Inertial_Unsplit", "inertial-unsplit"),
        ("noise.seed=9223372036854775807", 2**63 - 1),
        ("fluid.advection=True", True),
        ("fluid.temperature=2*pi", 2 * math.pi),
        ("initial.concentration=0.5 + 0.1*cos(x)", Formula("0.5 + 0.1*cos(x)")),
        ("initial.velocity=[min(x, y), 0]", (Formula("min(x, y)"), 0.0)),
        ('initial.velocity=["sin(y)", "0"]', (Formula("sin(y)"), 0.0)),
        ("solute.molecular_mass=none", None),
    ],
)
def test_override_values(override, expected):
    table, key = override.partition("=")[0].split(".")
    value = getattr(getattr(BOX.updated([override]), table), key)
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("overrides", "path"),
    [
        (["boundary.y=wall", SORET, "solute.equilibrium_spectrum=c", "fluid.temperature=1+y"], "fourier"),
        (["solute.diffusivity=1+c"], "fourier-preconditioned"),
        (["fluid.kinematic_viscosity=1+c"], "fourier-preconditioned"),
        (
            ["boundary.y=wall", "solute={molecular_mass=1,expansion=1}", "fluid={gravity=1,temperature=1+y}"],
            "fourier-preconditioned",
        ),
        (["boundary.x=wall"], "fieldsplit"),
    ],
)
def test_solver_path(overrides, path):
    case = BOX.updated(overrides)
    assert case.solver_path == path
    assert case.updated(["solver.method=fieldsplit"]).solver_path == "fieldsplit"
    if path != "fourier":
        with pytest.raises(InputError, match='"fourier" needs constant coefficients and periodic x and z'):
            case.updated(["solver.method=fourier"])


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["fluid.viscosity=1"], "did you mean fluid.kinematic_viscosity"),
        (["time.stepz=1"], "time.steps"),
        (["boundary.w=periodic"], "unknown key 'boundary.w'"),
        (["fluid.colour=none"], "unknown key 'fluid.colour'"),
        (["boundary.y.velocty=slip"], "did you mean boundary.y.velocity"),
        (["time.steps"], "KEY=VALUE"),
        (["time.steps=5 # 6"], "time.steps must be a number"),
        (["time.steps=2.5"], "time.steps must be a whole number"),
        (["time.steps=1e30"], "time.steps must be at most"),
        (["noise.seed=9223372036854775808"], "noise.seed must be at most"),
        (["noise.seed=1e18"], "lost digits"),
        (["time.step=0,5"], "not a comma"),
        (["time.scheme=inertal"], 'did you mean "inertial"'),
        (["grid.cells=[4,4,4]"], "grid.cells has 3 entries and grid.size has 2"),
        (["grid.cells=[4,0]"], "grid.cells must be at least 1"),
        (["grid.depth=none"], "grid.depth is missing"),
        (["boundary.x_low={}"], "one side of a periodic axis"),
        (["boundary.y=wall", "boundary.y_low=periodic"], "one side of a periodic axis"),
        (["boundary.z=wall"], "no z axis"),
        (["boundary.y.velocity=[0,1]"], "normal part"),
        (["boundary.y.velocity=[1,0,0]"], "needs 2 entries"),
        (["initial.velocity=[1,0,0]"], "needs 2 entries"),
        ([SORET], "Soret flux needs walls in y"),
        ([SORET, "boundary.y=wall", "initial.concentration=1.5"], "mass fraction"),
        (["solute={molecular_mass=1,expansion=1}", "fluid.gravity=1"], "barodiffusion"),
        (["initial.steady=true"], "no steady profile"),
        (["analysis.modes=[4,5]", "analysis.max_lag=1"], "analysis.modes asks for [5]"),
        (["analysis.structure_factors=true", "boundary.x=wall"], "periodic box"),
        (["time.scheme=inertial", "fluid.temperature=1+t"], '"inertial-unsplit"'),
        (["time.scheme=inertial", "solute.equilibrium_spectrum=c"], '"inertial-unsplit"'),
        (["solute.diffusivity=1+x"], "may use only c"),
        (["initial.concentration=t"], "may use only x, y and z"),
        (["initial.concentration=log(y-1)"], "must be finite"),
        (["fluid.temperature=2.7-y"], "fluid.temperature must be positive"),
        (["initial.concentration=y", "fluid.kinematic_viscosity=2-c"], "is -0.25 at c = 2.25"),
        (["boundary.y=wall", "initial.steady=true", "solute.diffusivity=0.1-c"], "must be positive"),
        (["solute.equilibrium_spectrum=c-1"], "must be non-negative"),
    ],
)
def test_refused(overrides, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        BOX.updated(overrides)


POSITIVE = """grid.depth fluid.density fluid.kinematic_viscosity fluid.temperature fluid.boltzmann
    solute.diffusivity solute.molecular_mass time.step time.steps solver.tolerance ensemble.realizations
    ensemble.groups analysis.sample_every analysis.record_every analysis.max_lag"""
NON_NEGATIVE = """fluid.gravity fluid.filter_width solute.equilibrium_spectrum noise.seed noise.amplitude
    analysis.skip output.snapshot_every output.checkpoint_seconds"""


@pytest.mark.parametrize("key", [*POSITIVE.split(), *NON_NEGATIVE.split()])
def test_senseless_numbers_name_their_key(key):
    for value in [-1, math.nan, math.inf, 10**400, True, "much", [1, 2]] + [0] * (key in POSITIVE.split()):
        with pytest.raises(InputError, match=re.escape(key)):
            BOX.updated({key: value})


def test_explicit_diffusion_is_refused_just_past_its_limit():
    limit = 0.5 / (0.1 * (0.25**-2 + 0.5**-2))
    explicit = BOX.updated({"time.diffusion": "explicit", "time.step": limit})
    for change in ({"time.step": 1.01 * limit}, {"initial.concentration": "y", "solute.diffusivity": "c/27"}):
        with pytest.raises(InputError, match="stability limit"):
            explicit.updated(change)


def test_a_callable_is_stored_as_a_placeholder():
    case = BOX.updated(
        {"solute.diffusivity": lambda c: 1 + c, "initial.concentration": lambda x, y, z: x + y}
    )
    stored = Case.from_toml(case.to_toml())
    assert case.solute.diffusivity(c=1.0) == 2
    assert stored == case
    assert stored.initial.concentration.variables == {"x", "y", "z"}
    with pytest.raises(InputError, match="was not stored"):
        stored.solute.diffusivity(c=1.0)


@pytest.mark.parametrize(
    ("key", "function"),
    [("initial.concentration", lambda x: math.sin(x)), ("fluid.temperature", lambda: 1 / 0)],
)
def test_a_failing_callable_names_its_key(key, function):
    with pytest.raises(InputError, match=f"{key}.*the callable fails"):
        BOX.updated({key: function})


def test_the_manual_lists_every_key():
    manual = (Path(__file__).parents[2] / "docs" / "case.md").read_text(encoding="utf-8")
    assert [key for key in all_keys() if key.count(".") == 1 and f"`{key}`" not in manual] == []
