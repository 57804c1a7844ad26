"""Deterministic order 2, with the cell size and the time step halved together unless said otherwise."""

import numpy as np
import pytest

from tests.integrators.test_mixtures import together
from tests.integrators.test_terms import CHANNEL, METHODS
from tests.support import advanced, order, small_case, started

LX, LY = 1.3, 0.7
KX, KY = 2 * np.pi / LX, 2 * np.pi / LY
INERTIAL = ["inertial", "inertial-unsplit"]
RULES = ["midpoint", "trapezoidal"]


def refined(level, walls, duration, steps=6, cells=(9, 7), **changes):
    steps *= 2**level
    timing = {"time__step": duration / steps, "time__steps": steps}
    return small_case([n * 2**level for n in cells], walls, noise__amplitude=0, **timing, **changes)


def error(integrator, exact, axis=None):
    grid, state = integrator.grid, integrator.state
    field = state.concentration if axis is None else state.velocity[axis]
    position = grid.coordinates(axis)
    return abs(field[grid.interior] - exact(position["x"], position["y"])).max()


def assert_second_order(*series):
    for errors in series:
        assert order(errors)[-1] == pytest.approx(2, abs=0.15), errors


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("scheme", INERTIAL)
def test_drifting_taylor_green_vortex_carrying_a_scalar(scheme, rule):
    """The scalar is the stream function, which the vortex leaves alone. The drift makes advection matter."""
    nu, chi, duration, drift = 0.02, 0.05, 0.12, (0.9, -0.5)

    def solution(t):
        def phases(x, y):
            return KX * (x - drift[0] * t), KY * (y - drift[1] * t)

        flow, dye = (np.exp(-rate * (KX**2 + KY**2) * t) for rate in (nu, chi))
        return (
            lambda x, y: 0.4 + 0.1 * dye * np.sin(phases(x, y)[0]) * np.sin(phases(x, y)[1]),
            lambda x, y: drift[0] + 0.1 * flow * KY * np.sin(phases(x, y)[0]) * np.cos(phases(x, y)[1]),
            lambda x, y: drift[1] - 0.1 * flow * KX * np.cos(phases(x, y)[0]) * np.sin(phases(x, y)[1]),
        )

    (c0, *v0), (c1, u1, _) = solution(0), solution(duration)
    physics = {"fluid__kinematic_viscosity": nu, "solute__diffusivity": chi, "fluid__advection": True}
    start = {"initial__concentration": c0, "initial__velocity": v0}
    runs = [
        advanced(
            refined(
                level, "periodic", duration, time__scheme=scheme, time__corrector=rule, **physics, **start
            )
        )
        for level in (1, 2, 3)
    ]
    assert_second_order([error(run, c1) for run in runs], [error(run, u1, 0) for run in runs])


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("scheme", [*INERTIAL, "overdamped"])
def test_decaying_internal_wave(scheme, rule):
    import scipy.linalg

    nu, chi, beta_g, slope, size, duration = 0.05, 0.01, 40.0, -0.5, 1e-7, 1.5
    q = np.pi / LY
    k2 = KX**2 + q**2
    lift = -beta_g * KX**2 / k2
    if scheme == "overdamped":
        duration /= 10
        amplitude = np.exp(duration * (-chi * k2 - slope * lift / (nu * k2)))
    else:
        amplitude = scipy.linalg.expm(duration * np.array([[-chi * k2, -slope], [lift, -nu * k2]]))[0, 0]
        assert amplitude < 0, "the wave should have swung through zero"

    def wave(height):
        return lambda x, y: 0.6 + slope * y + size * height * np.cos(KX * x) * np.sin(q * y)

    walls = {
        f"y_{side}": {"velocity": "slip", "concentration": 0.6 + slope * y}
        for side, y in (("low", 0), ("high", LY))
    }
    physics = {
        "fluid__kinematic_viscosity": nu,
        "solute__diffusivity": chi,
        "fluid__gravity": 10,
        "solute__expansion": 4,
    }
    settings = {"time__scheme": scheme, "time__corrector": rule, "initial__concentration": wave(1), **physics}
    # The grid slows the wave and the step speeds it up: short steps keep the two errors from cancelling.
    runs = [advanced(refined(level, walls, duration, steps=60, **settings)) for level in (0, 1, 2)]
    assert_second_order([error(run, wave(amplitude)) for run in runs])


def derivative(f, variable, h=2e-4):
    def shifted(at, by):
        return f(**(at | {variable: at[variable] + by * h}))

    return lambda **at: (
        (8 * (shifted(at, 1) - shifted(at, -1)) - (shifted(at, 2) - shifted(at, -2))) / (12 * h)
    )


class Manufactured:
    """Chosen fields, and the sources that make them a solution with ν(c), χ(c), gravity and Soret flux."""

    BETA_G, SORET = 3.0, 0.8

    def __init__(self, inertial):
        self.inertial = inertial
        self.v = [derivative(self.stream, "y"), lambda **at: -derivative(self.stream, "x")(**at)]

    @staticmethod
    def stream(x, y, t):
        return 0.1 * np.cos(3 * t) * np.sin(np.pi * x / (LX / 2)) ** 2 * np.sin(np.pi * y / LY) ** 2

    @staticmethod
    def c(x, y, t):
        return 0.4 + 0.3 * np.cos(1 + 2 * t) * np.cos(KX * x) * np.sin(np.pi * y / LY)

    @staticmethod
    def nu(c):
        return 0.1 * np.exp(3 * c)

    @staticmethod
    def chi(c):
        return 0.05 + 0.3 * c**2

    def solute_source(self, **at):
        def flux(b):
            def along(**at):
                c = self.c(**at)
                drift = -self.SORET / LY * c * (1 - c) * (b == 1)
                return c * self.v[b](**at) + self.chi(c) * (drift - derivative(self.c, "xy"[b])(**at))

            return along

        return derivative(self.c, "t")(**at) + sum(derivative(flux(b), "xy"[b])(**at) for b in (0, 1))

    def acceleration(self, a, **at):
        def flux(b):
            def along(**at):
                strain = derivative(self.v[a], "xy"[b])(**at) + derivative(self.v[b], "xy"[a])(**at)
                return self.inertial * self.v[a](**at) * self.v[b](**at) - self.nu(self.c(**at)) * strain

            return along

        rate = self.inertial * derivative(self.v[a], "t")(**at) + self.BETA_G * self.c(**at) * (a == 1)
        return rate + sum(derivative(flux(b), "xy"[b])(**at) for b in (0, 1))

    def feed(self, integrator):
        """A case has no key for a source of solute."""
        (solute,), at = integrator.scalars, integrator.grid.coordinates()
        set_rate = solute.set_rate

        def with_source(out, weight, stage, first):
            set_rate(out, weight, stage, first)
            out += weight * self.solute_source(x=at["x"], y=at["y"], t=stage.time)

        solute.set_rate = with_source


@pytest.mark.parametrize(
    ("scheme", "rule", "side_walls"),
    [
        *((scheme, rule, False) for scheme in ("inertial-unsplit", "overdamped") for rule in RULES),
        ("inertial-unsplit", "trapezoidal", True),
    ],
)
def test_manufactured_solution_with_variable_coefficients(scheme, rule, side_walls):
    made, duration, runs = Manufactured(scheme != "overdamped"), 0.3, []
    walls = {"y": {"concentration": 0.4}} | ({"x": {"concentration": "no-flux"}} if side_walls else {})
    settings = {
        "time__scheme": scheme,
        "time__corrector": rule,
        "fluid__kinematic_viscosity": made.nu,
        "solute__diffusivity": made.chi,
        "fluid__gravity": made.BETA_G,
        "fluid__force": [lambda x, y, t, a=a: made.acceleration(a, x=x, y=y, t=t) for a in (0, 1)],
        "solute__expansion": 1,
        "soret": {"coefficient": made.SORET, "temperature_difference": 1},
        "initial__concentration": lambda x, y: made.c(x, y, 0),
    }
    if made.inertial:
        settings["fluid__advection"] = True
        settings["initial__velocity"] = [lambda x, y, part=part: part(x=x, y=y, t=0) for part in made.v]
    for level in (1, 2):
        run = started(refined(level, walls, duration, steps=5, cells=(13, 7), **settings))
        made.feed(run)
        for _ in range(run.case.time.steps):
            run.step()
        runs.append(run)
    assert_second_order([error(run, lambda x, y: made.c(x, y, duration)) for run in runs])
    if made.inertial:
        assert_second_order([error(run, lambda x, y: made.v[0](x=x, y=y, t=duration), 0) for run in runs])


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("scheme", "diffusion"),
    [
        ("inertial", "implicit"),
        ("inertial", "explicit"),
        ("inertial-unsplit", "implicit"),
        ("overdamped", "implicit"),
    ],
)
def test_second_order_in_time_alone_with_every_term(scheme, diffusion, rule):
    """On one 3D grid, so that no error in space can hide a first-order term."""
    settings = {
        "time__scheme": scheme,
        "time__corrector": rule,
        "time__diffusion": diffusion,
        "fluid__gravity": 30,
        "fluid__filter_width": 0.1,
        "solute__expansion": 1,
        "soret": {"coefficient": 0.5, "temperature_difference": 2},
        "initial__concentration": "0.5 + 0.3*sin(2*pi*x/1.3 + 3*y)*cos(2*pi*z/1.1)",
        "noise__amplitude": 0,
        "solver__tolerance": 1e-12,
    }
    if scheme != "overdamped":
        settings |= {
            "fluid__advection": True,
            "initial__velocity": ["3*y", "sin(2*pi*x/1.3)", "cos(2*pi*x/1.3)"],
        }
    if scheme != "inertial":
        settings |= {"fluid__kinematic_viscosity": "0.2 + c", "solute__diffusivity": "0.05 + 0.2*c"}
    walls = {"y_low": {"velocity": "slip"}, "y_high": {"velocity": [2.0, 0, 0.3], "concentration": 0.3}}
    states = [
        advanced(
            small_case((5, 4, 3), walls, time__step=0.1 / steps, time__steps=steps, **settings)
        ).state.arrays()
        for steps in (20, 40, 80)
    ]
    for name in ["concentration"] + ["velocity/x"] * (scheme != "overdamped"):
        assert_second_order([abs(states[i][name] - states[i + 1][name]).max() for i in (0, 1)])


NU, OMEGA, PERIOD = 0.6, 9.0, 2 * np.pi / 9.0
ALONE = {"solute": None, "initial": None}
DEPTH = np.sqrt(1j * OMEGA / NU)


def womersley(y, t):
    profile = 1 - np.cosh(DEPTH * (y - LY / 2)) / np.cosh(DEPTH * LY / 2)
    return (2 / (1j * OMEGA) * profile * np.exp(1j * OMEGA * t)).real


def stokes_layer(y, t):
    """Beside a wall at y = 0 that oscillates as cos ωt, with 0 on the other."""
    return (np.sinh(DEPTH * (LY - y)) / np.sinh(DEPTH * LY) * np.exp(1j * OMEGA * t)).real


# name: (walls, the force along x, the exact flow)
FLOWS = {
    "Poiseuille": ({"y": "no-slip"}, 2.0, lambda y, t: y * (LY - y) / NU),
    "Womersley": ({"y": "no-slip"}, f"2*cos({OMEGA}*t)", womersley),
    "Kolmogorov": ({}, f"2*sin({KY}*y)", lambda y, t: 2 * np.sin(KY * y) / (NU * KY**2)),
    "oscillating wall": ({"y": "no-slip", "y_low": {"velocity": [f"cos({OMEGA}*t)", 0]}}, 0, stokes_layer),
}


@pytest.mark.parametrize("method", ["fourier", "fieldsplit"])
@pytest.mark.parametrize(
    ("flow", "scheme"),
    [
        *((flow, scheme) for flow in FLOWS for scheme in (*INERTIAL, "uniform")),
        *((flow, "overdamped") for flow in ("Poiseuille", "Kolmogorov")),
    ],
)
def test_a_driven_flow(flow, scheme, method):
    (walls, force, exact), errors = FLOWS[flow], []
    settings = {"time__scheme": scheme, "solver__method": method, "fluid__force": [force, 0], **ALONE}
    for level in (0, 1):
        case = refined(level, walls, PERIOD / 3, steps=8, cells=(2, 12), **settings)
        run = advanced(case.updated({"initial.velocity": [lambda y: exact(y, 0), 0]}))
        found, y = run.state.velocity_at_step[0][run.grid.interior], run.grid.coordinates()["y"]
        errors.append(abs(found - exact(y, PERIOD / 3)).max())
    assert_second_order(errors)


@pytest.mark.parametrize("scheme", [*INERTIAL, "overdamped", "uniform"])
def test_a_wall_whose_temperature_oscillates(scheme):
    walls = {"y_low": {"temperature": f"3 + cos({OMEGA}*t)"}, "y_high": {"temperature": 3}}
    start = {"initial.temperature": lambda y: 3 + stokes_layer(y, 0), "initial.concentration": None}
    heated = {"heat.diffusivity": NU, "solute": None, "boundary": walls, **start}
    errors = []
    for level in (1, 2):
        run = advanced(
            refined(level, {}, PERIOD / 3, steps=8, cells=(1, 12), time__scheme=scheme).updated(heated)
        )
        exact = 3 + stokes_layer(run.grid.coordinates()["y"], PERIOD / 3)
        errors.append(abs(run.state.arrays()["temperature"] - exact).max())
    assert_second_order(errors)


@pytest.mark.parametrize(("scheme", "rule"), METHODS)
def test_second_order_in_time_with_heat_solutes_and_all_the_forcing(scheme, rule):
    varying = {
        "fluid__gravity": "30 + 200*t",
        "boundary__y_high__velocity": ["sin(20*t)", 0, 0],
        "boundary__y_high__concentration": ["0.4 + t", "0.3*cos(9*t)"],
        "noise__amplitude": 0,
    }
    states = [
        advanced(together(scheme, rule, CHANNEL, time__step=0.1 / n, time__steps=n, **varying)).state.arrays()
        for n in (20, 40, 80)
    ]
    for name in ("concentration_1", "concentration_2", "temperature"):
        assert_second_order([abs(states[i][name] - states[i + 1][name]).max() for i in (0, 1)])
