"""Small cases that between them use every scheme, wall and term that the theory covers."""

from fhdpetsc import Case

# Odd counts, unequal spacing and a long time step, so that no error hides behind a symmetry or a limit.
BASE = Case(
    grid={"cells": [48, 5, 31], "size": [12.0, 1.0, 8.3]},
    boundary={"y": {"velocity": "no-slip", "concentration": "no-flux"}},
    fluid={"density": 1.3, "kinematic_viscosity": 0.7, "temperature": 2.0, "boltzmann": 0.5},
    solute={"diffusivity": 0.1},
    soret={"coefficient": 0.5, "temperature_difference": 3.0, "model": "linear"},
    initial={"concentration": 0.4},
    time={"scheme": "overdamped", "step": 0.2, "steps": 150},
    noise={"amplitude": 1e-3},
    analysis={"modes": [1, 5], "max_lag": 2.0},
)

GRAVITY = {"fluid.gravity": 20.0, "solute.expansion": 0.6}
MASS_NOISE = {"solute.equilibrium_spectrum": 0.004}
MIXTURE = {
    "fluid.kinematic_viscosity": "0.3 + 1.5*c",
    "solute.diffusivity": "0.05 + 0.3*c^2",
    "solute.equilibrium_spectrum": "0.01*c*(1 - c)",
    "soret.model": "nonlinear",
}
SLIP = {"boundary.y": {"velocity": "slip", "concentration": "no-flux"}}
FIXED = {
    "boundary.y": None,
    "boundary.y_low": {"velocity": "no-slip", "concentration": 0.7},
    "boundary.y_high": {"velocity": "no-slip", "concentration": 0.2},
}
MIXED = {
    "boundary.y": None,
    "boundary.y_low": {"velocity": "slip", "concentration": 0.6},
    "boundary.y_high": {"velocity": "no-slip", "concentration": "no-flux"},
}
PERIODIC = {"boundary.y": "periodic", "soret": None, "initial.concentration": "0.5 + 0.2*sin(2*pi*y)"}
WALLS = {"no-slip": {}, "slip": SLIP, "fixed": FIXED, "mixed": MIXED, "periodic": PERIODIC}
SCHEMES = ("overdamped", "inertial", "inertial-unsplit", "uniform")
INERTIAL, UNSPLIT, UNIFORM = ({"time.scheme": scheme} for scheme in SCHEMES[1:])
TRAPEZOIDAL, MIDPOINT = ({"time.corrector": rule} for rule in ("trapezoidal", "midpoint"))
WARMING = {"fluid.temperature": "1 + 2*y + sin(2*t)^2"}
SETTLING = {"solute.molecular_mass": 0.1, **GRAVITY}

CHANGES = {
    f"{scheme}, {name} walls": {"time.scheme": scheme, **GRAVITY, **MASS_NOISE, **walls}
    for scheme in SCHEMES
    for name, walls in WALLS.items()
} | {
    "no gravity, no mass noise": {},
    "overdamped, trapezoidal": GRAVITY | TRAPEZOIDAL,
    "inertial, trapezoidal, equilibrium start": GRAVITY
    | INERTIAL
    | TRAPEZOIDAL
    | {"initial.velocity": "equilibrium"},
    "unsplit, midpoint, mixture": GRAVITY | UNSPLIT | MIDPOINT | MIXTURE | FIXED,
    "unsplit, mixture, steady start": GRAVITY | UNSPLIT | MIXTURE | {"initial.steady": True},
    "overdamped, mixture": GRAVITY | MIXTURE | MIXED,
    "overdamped, trapezoidal, mixture": MIXTURE | TRAPEZOIDAL,
    "constant Soret, steady start": GRAVITY | MIXED | {"soret.model": "constant", "initial.steady": True},
    "barodiffusion": SETTLING | INERTIAL | FIXED,
    "overdamped, T(y, t)": WARMING | SETTLING,
    "unsplit, T(y, t)": WARMING | SETTLING | UNSPLIT | {"initial.velocity": "equilibrium"},
    "overdamped, filter": GRAVITY | MIXED | {"fluid.filter_width": 0.2},
    "inertial, filter, advection": GRAVITY | INERTIAL | {"fluid.filter_width": 0.2, "fluid.advection": True},
    "explicit diffusion": MASS_NOISE | INERTIAL | FIXED | {"time.diffusion": "explicit", "time.step": 0.05},
    "uniform, mixture, filter": GRAVITY | UNIFORM | MIXTURE | FIXED | {"fluid.filter_width": 0.2},
    "uniform, T(y, t)": WARMING | SETTLING | UNIFORM | {"initial.velocity": "equilibrium"},
    "uniform, long step": GRAVITY | UNIFORM | {"time.step": 5.0, "analysis.max_lag": 50.0},
    "2D, ensemble": GRAVITY
    | {"grid.cells": [47, 6], "grid.size": [9.0, 1.0], "grid.depth": 0.3, "ensemble.realizations": 12},
}
CASES = {name: BASE.updated(changes) for name, changes in CHANGES.items()}

# Mean flows. Those along both x and z turn with height, so that no direction of k is special.
COUETTE = {
    "boundary.y": None,
    "boundary.y_low": {"velocity": [-0.1, 0.0, 0.15], "concentration": 0.7},
    "boundary.y_high": {"velocity": [0.3, 0.0, 0.1], "concentration": "no-flux"},
}
DRAGGED = MIXED | {"boundary.y_high": {"velocity": [0.0, 0.0, 0.3], "concentration": "no-flux"}}
STIRRED = {"initial.velocity": ["0.1 + 0.3*cos(2*pi*y)", "sin(2*pi*y)", "-0.4*y^2"]}
ADVECTION, FILTER = {"fluid.advection": True}, {"fluid.filter_width": 0.2}
THICKENING = {"fluid.kinematic_viscosity": "0.3 + 1.5*c"}
PLANE_COUETTE = {
    "grid": {"cells": [47, 6], "size": [9.0, 1.0], "depth": 0.3},
    "boundary.y": None,
    "boundary.y_low": {"velocity": [-0.2, 0.0], "concentration": "no-flux"},
    "boundary.y_high": {"velocity": [0.3, 0.0], "concentration": 0.3},
    "ensemble.realizations": 12,
}
FLOWS = {
    "overdamped, Couette": COUETTE | MASS_NOISE,
    "overdamped, Couette, mixture, filter": COUETTE | GRAVITY | MIXTURE | FILTER,
    "overdamped, trapezoidal, Couette, mixture": COUETTE | MIXTURE | TRAPEZOIDAL,
    "overdamped, dragged over a slip wall": DRAGGED | GRAVITY,
    "inertial, Couette": COUETTE | GRAVITY | INERTIAL,
    "inertial, stirred, advection, filter": COUETTE | STIRRED | GRAVITY | INERTIAL | ADVECTION | FILTER,
    "inertial, trapezoidal, slip": SLIP | STIRRED | GRAVITY | INERTIAL | ADVECTION | TRAPEZOIDAL,
    "unsplit, stirred, mixture, filter": COUETTE | STIRRED | GRAVITY | UNSPLIT | MIXTURE | ADVECTION | FILTER,
    "unsplit, midpoint, Couette, mixture": COUETTE | GRAVITY | UNSPLIT | MIDPOINT | MIXTURE | ADVECTION,
    "unsplit, stirred, periodic": PERIODIC
    | STIRRED
    | GRAVITY
    | MASS_NOISE
    | UNSPLIT
    | THICKENING
    | ADVECTION,
    "uniform, stirred, mixture, filter": COUETTE | STIRRED | GRAVITY | UNIFORM | MIXTURE | ADVECTION | FILTER,
    "2D Couette, uniform": PLANE_COUETTE | GRAVITY | UNIFORM | MASS_NOISE,
    "2D Couette, overdamped": PLANE_COUETTE | GRAVITY | MIXTURE,
    "2D Couette, inertial": PLANE_COUETTE | GRAVITY | INERTIAL | ADVECTION,
    "2D Couette, unsplit": PLANE_COUETTE | GRAVITY | UNSPLIT | MIXTURE | ADVECTION,
}
SHEARED = {name: BASE.updated(changes) for name, changes in FLOWS.items()}

# Heat, several solutes, and forcing that varies.
HEAT = {
    "heat": {"diffusivity": 0.5, "expansion": 0.3, "capacity": 60.0},
    "fluid.gravity": 5.0,
    "soret.temperature_difference": None,
    "initial.temperature": "2 + 0.8*y^2",
    "boundary.y": None,
    "boundary.y_low": {"velocity": "no-slip", "temperature": 1.5},
    "boundary.y_high": {"velocity": "no-slip", "temperature": 3.0},
}
HEAT_ALONE = HEAT | {"solute": None, "soret": None, "initial.concentration": None}
BINARY = HEAT | MASS_NOISE | {"solute.expansion": 0.6, "soret.model": "nonlinear"}
TERNARY = {
    "solute": {
        "diffusivity": [[0.1, 0.03], [-0.02, 0.2]],
        "equilibrium_spectrum": [[0.004, -0.001], [-0.001, 0.003]],
        "expansion": [0.6, 0.25],
    },
    "fluid.gravity": 5.0,
    "soret.coefficient": [0.5, 0.3],
    "initial.concentration": ["0.4 - 0.1*y", 0.25],
}
HEATED_TERNARY = HEAT | TERNARY | {"soret.model": "nonlinear"}
SIGNAL = {"analysis.signal": {"concentration_1": 0.7, "concentration_2": -1.5, "temperature": 0.2}}
# The third solute is coupled to no other, so it keeps its implicit drift and has walls of its own.
THREE_SOLUTES = HEAT | {
    "solute": {
        "diffusivity": [[0.1, 0.03, 0], [0, 0.2, 0], [0, 0, 0.15]],
        "equilibrium_spectrum": [[0, 0, 0], [0, 0.003, 0], [0, 0, 0.002]],
        "expansion": [0.6, 0.25, 0.4],
        "molecular_mass": [0.1, 0.2, 0.3],
    },
    "soret.coefficient": [0.5, -0.3, 0.4],
    "initial.concentration": [0.2, "0.3 - 0.1*y", 0.35],
    "boundary.y_low.concentration": [0.25, 0.3, "no-flux"],
    "boundary.y_high.concentration": ["no-flux", "no-flux", 0.3],
}
FOLLOWING_HEAT = {
    "fluid.temperature": "temperature",
    "fluid.kinematic_viscosity": "0.2 + c + 0.1*temperature",
    "solute.diffusivity": "0.05 + 0.04*c*temperature",
    "solute.equilibrium_spectrum": "0.005*c*temperature",
    "solute.molecular_mass": 0.3,
    "heat.diffusivity": "0.3 + 0.2*c + 0.05*temperature",
}
INSULATED = {"boundary.y_low": {"velocity": "slip", "concentration": 0.6}}
BOX = {
    "boundary.y": "periodic",
    "boundary.y_low": None,
    "boundary.y_high": None,
    "initial.temperature": "2 + 0.3*sin(2*pi*y)",
}
RAMPS = {
    "fluid.gravity": "5 + 3*sin(2*t)",
    "solute.molecular_mass": 0.2,
    "boundary.y_low.temperature": "1.5 + 0.4*sin(3*t)",
    "boundary.y_high.concentration": "0.3 + 0.1*cos(2*t)",
}
SHAKEN = {
    "boundary.y_high.velocity": ["0.3*cos(2*t)", 0, "0.1*sin(t)"],
    "fluid.force": ["2*y*cos(3*t)", "y*t", 1.0],
}
KOLMOGOROV = {"fluid.force": ["8*sin(2*pi*y)", 0, "4*cos(2*pi*y)"]}
EXPLICIT = {"time.diffusion": "explicit", "time.step": 0.01, "analysis.max_lag": 0.1}
MIXTURES = {
    **{f"{scheme}, binary": BINARY | {"time.scheme": scheme} for scheme in SCHEMES},
    **{f"{scheme}, ternary": HEATED_TERNARY | SIGNAL | {"time.scheme": scheme} for scheme in SCHEMES},
    **{f"{scheme}, ramps": BINARY | RAMPS | {"time.scheme": scheme} for scheme in SCHEMES},
    **{
        f"{scheme}, shaken": BINARY | SHAKEN | FILTER | ADVECTION | {"time.scheme": scheme}
        for scheme in SCHEMES
    },
    "overdamped, heat alone": HEAT_ALONE | {"analysis.signal": {"temperature": -0.3}},
    "uniform, heat alone, insulated": HEAT_ALONE | UNIFORM | {"boundary.y_low": {"velocity": "slip"}},
    "overdamped, following heat": BINARY | FOLLOWING_HEAT,
    "overdamped, trapezoidal, following heat, shaken": BINARY
    | FOLLOWING_HEAT
    | SHAKEN
    | TRAPEZOIDAL
    | FILTER,
    "unsplit, following heat, shaken": BINARY | FOLLOWING_HEAT | SHAKEN | RAMPS | UNSPLIT | MIDPOINT | FILTER,
    "uniform, following heat, insulated": BINARY | FOLLOWING_HEAT | INSULATED | UNIFORM,
    "inertial, insulated, constant Soret": BINARY | INSULATED | INERTIAL | {"soret.model": "constant"},
    "inertial, explicit, ternary": HEATED_TERNARY | INERTIAL | EXPLICIT,
    "unsplit, periodic, modified Soret": HEATED_TERNARY | BOX | UNSPLIT | {"soret.model": "modified"},
    "overdamped, periodic, Kolmogorov": BINARY | BOX | KOLMOGOROV,
    "overdamped, no heat, ΔT(t)": TERNARY | {"soret.temperature_difference": "3*cos(t)"},
    "inertial, one solute, ΔT(t)": GRAVITY | INERTIAL | {"soret.temperature_difference": "3*cos(t)"},
    "overdamped, three solutes": THREE_SOLUTES | {"fluid.temperature": "temperature"},
    "uniform, three solutes, steady start": THREE_SOLUTES | UNIFORM | {"initial.steady": True},
}
FIELDS = {name: BASE.updated(changes) for name, changes in MIXTURES.items()}
