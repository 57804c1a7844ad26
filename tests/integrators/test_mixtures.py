"""Heat, several solutes and forcing that varies: each alone, then together, against the dense reference."""

import numpy as np
import pytest

from fhdpetsc import InputError, RunError
from tests.integrators.test_terms import (
    ADVECTION,
    CHANNEL,
    EXPLICIT,
    FILTER,
    GEOMETRIES,
    METHODS,
    QUIET,
    SCHEMES,
    STRESS,
    case_with,
    check,
)
from tests.support import advanced, in_short_batches_and_in_one, started

C = QUIET["initial__concentration"]
OTHERS = ["0.3 - 0.1*y + 0.1*cos(2*pi*x/1.3 - 4*y)", "0.2 + 0.1*sin(2*pi*(x/1.3 + z/1.1) + 7*y)"]
QUIET_FLUID = {"noise__amplitude": 1, "fluid__boltzmann": 1e-40}
GRAVITY = {"fluid__gravity": 90}

HEAT = {
    "heat__diffusivity": 0.35,
    "initial__temperature": "2 + 0.5*y + 0.3*cos(2*pi*x/1.3 + 4*y + 2*pi*z/1.1)",
}
NO_SOLUTE = {"solute": None, "initial__concentration": None}
HEAT_NOISE = QUIET_FLUID | {"heat__capacity": 1e-35}
MASS_NOISE = QUIET_FLUID | {"solute__equilibrium_spectrum": 1e-5}
WARM_WALLS = {"on_walls": {"temperature": lambda n: 2.5 - 0.8 * n}}
HOT = {"fluid__temperature": "temperature"}


def solutes(matrix):
    return {"solute__diffusivity": matrix, "initial__concentration": [C, *OTHERS][: len(matrix)]}


CROSS = solutes([[0.15, 0.06], [0.02, 0.08]])
APART = solutes([[0.15, 0], [0, 0.08]])
# Its eigenvalue is double, with one eigenvector, and the third solute is on its own.
DEFECTIVE = solutes([[0.2, 0.1, 0], [-0.1, 0, 0], [0, 0, 0.05]])
THETA = QUIET_FLUID | {"solute__equilibrium_spectrum": [[2e-5, -0.4e-5], [-0.4e-5, 1e-5]]}


def soret(model, coefficient=0.3, **imposed):
    return {"soret": {"coefficient": coefficient, "model": model, **imposed}}


def in_time(key, formula):
    return {"on_walls": {key: lambda n: f"{formula} + 0.1*{n}"}}


SORET_2 = soret("nonlinear", [0.3, -0.2])
SETTLING = {"fluid__gravity": 3, "solute__expansion": 1e-30, "solute__molecular_mass": 2e24}
FORCE = {"fluid__force": ["3*y + cos(2*pi*z/1.1)", "sin(2*pi*x/1.3 + 30*t)", "2 - 40*t*y"]}
SLIDING = {"boundary__y_high__velocity": ["sin(30*t + 1)", 0, "40*t"]}

TERMS = {
    "heat alone": HEAT | NO_SOLUTE | WARM_WALLS,
    "heat's weight": HEAT | GRAVITY | {"heat__expansion": 0.4, "solute__expansion": 0.8},
    "heat's noise": HEAT | HEAT_NOISE | WARM_WALLS,
    "heat's noise, following T": HEAT | HEAT_NOISE | HOT | NO_SOLUTE,
    "stress, following T": HEAT | STRESS | {"fluid__temperature": "temperature + y + 9*t"},
    "nu(T)": HEAT | STRESS | {"fluid__kinematic_viscosity": "0.1*temperature^2"},
    "chi(T)": HEAT | {"solute__diffusivity": "0.03*temperature^2"},
    "D_T(c)": HEAT | {"heat__diffusivity": "0.1 + c^2"},
    **{
        f"{model} Soret, with heat": HEAT | WARM_WALLS | soret(model)
        for model in ("linear", "constant", "nonlinear", "modified")
    },
    "Soret, insulated walls, chi(c)": HEAT | soret("linear") | {"solute__diffusivity": "0.05 + 0.5*c^2"},
    "Soret, explicit": HEAT | WARM_WALLS | soret("linear") | EXPLICIT,
    "Soret, shared noise": HEAT | soret("nonlinear", 1.0) | HEAT_NOISE | MASS_NOISE,
    "Soret, shared noise that varies": HEAT
    | soret("linear")
    | HEAT_NOISE
    | HOT
    | {"solute__equilibrium_spectrum": "4e-5*c", "solute__diffusivity": "0.3*c", "heat__diffusivity": "c"},
    "barodiffusion, following T": HEAT | SETTLING | HOT,
    "modified Soret": soret("modified", temperature_difference=4),
    "cross-diffusion": CROSS,
    "cross-diffusion, defective": DEFECTIVE,
    "cross-diffusion, explicit": CROSS | EXPLICIT,
    "cross-diffusion, weight": CROSS | GRAVITY | {"solute__expansion": [0.8, -0.5]},
    "cross-diffusion, noise": CROSS | THETA,
    "cross-diffusion, one silent": CROSS
    | QUIET_FLUID
    | {"solute__equilibrium_spectrum": [[0, 0], [0, 1e-5]]},
    "cross-diffusion, constant Soret": CROSS | soret("constant", [0.3, -0.2], temperature_difference=4),
    "cross-diffusion, linear Soret": DEFECTIVE | soret("linear", [0.3, 0, 0.2], temperature_difference=4),
    "cross-diffusion, barodiffusion": CROSS
    | SETTLING
    | {"solute__expansion": [1e-30, -1e-30], "solute__molecular_mass": [2e24, 1e24]},
    "cross-diffusion, shared noise": CROSS | HEAT | SORET_2 | THETA | HEAT_NOISE,
    "two apart, shared noise, following T": APART | HEAT | SORET_2 | THETA | HEAT_NOISE | HOT,
    "nu(c2)": CROSS | STRESS | {"fluid__kinematic_viscosity": "0.2*exp(3*c2)"},
    "fluid alone": NO_SOLUTE | STRESS,
    "fluid alone, advection": NO_SOLUTE | FORCE | ADVECTION,
    "force": FORCE,
    "steady force": {"fluid__force": [2, 5, "y"]},
    "g(t)": {"fluid__gravity": "90*sin(20*t)^2", "solute__expansion": 0.8},
    "g(t), barodiffusion": SETTLING | {"fluid__gravity": "100*t"},
    "ΔT(t), linear": soret("linear", temperature_difference="100*t"),
    "ΔT(t), nonlinear": soret("nonlinear", temperature_difference="100*t"),
    "ΔT(t), constant": soret("constant", temperature_difference="100*t"),
    "wall's c(t)": in_time("concentration", "0.4 + 0.2*sin(30*t)"),
    "wall's T(t)": HEAT | soret("linear") | in_time("temperature", "2 + 20*t"),
    "wall's speed(t)": SLIDING,
    "wall's speed(t), filter": SLIDING | FILTER,
}
TOGETHER = (
    CROSS
    | HEAT
    | SORET_2
    | THETA
    | STRESS
    | FILTER
    | {"heat__capacity": 100, "heat__expansion": 0.3, "solute__expansion": [0.8, -0.5]}
    | {"fluid__gravity": "30 + 500*t"}
)


def mixed_case(terms, scheme, rule="midpoint", geometry=CHANNEL):
    """`on_walls` gives each wall a key, by the wall's number."""
    (cells, walls), terms = geometry, dict(terms)
    count, on_walls = np.size(terms.get("initial__concentration", 0)), {}
    for n, (side, wall) in enumerate(walls.items()):
        if isinstance(value := wall.get("concentration"), float):
            values = [value - 0.1 * solute for solute in range(count)]
            on_walls[f"boundary__{side}__concentration"] = None if "solute" in terms else values
        on_walls |= {f"boundary__{side}__{key}": of(n) for key, of in terms.get("on_walls", {}).items()}
    terms.pop("on_walls", None)
    return case_with(on_walls | terms, scheme, rule, (cells, walls))


def takes(scheme, terms):
    if scheme == "inertial":
        return not mixed_case(terms, "uniform").variable_coefficients
    return scheme != "uniform" or "time__diffusion" not in terms


# The two rules differ only in advection, so each scheme takes them in turn.
ALONE = [
    (name, scheme, ("midpoint", "trapezoidal")[(i + j) % 2])
    for i, name in enumerate(TERMS)
    for j, scheme in enumerate(SCHEMES)
    if takes(scheme, TERMS[name])
]


@pytest.mark.parametrize(("name", "scheme", "rule"), ALONE)
def test_a_term_alone(name, scheme, rule):
    check(mixed_case(TERMS[name], scheme, rule))


def together(scheme, rule, geometry, **changes):
    warm = {"on_walls": {"temperature": lambda n: "insulated" if n == 1 else f"2.5 - 0.3*{n} + 9*t"}}
    force = ["sin(2*pi*y/0.7)*cos(9*t)", "cos(2*pi*x/1.3)", 0][: len(geometry[0])]
    return mixed_case(TOGETHER | warm | {"fluid__force": force} | changes, scheme, rule, geometry)


@pytest.mark.parametrize(("scheme", "rule"), METHODS)
def test_all_together(scheme, rule):
    check(together(scheme, rule, CHANNEL))


@pytest.mark.parametrize("scheme", ["overdamped", "uniform"])
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_all_together_between_any_walls(geometry, scheme):
    check(together(scheme, "midpoint", GEOMETRIES[geometry]))


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["inertial", "uniform"])
@pytest.mark.parametrize("walls", [CHANNEL[1], GEOMETRIES["box"][1]], ids=["channel", "box"])
def test_all_together_on_all_ranks(walls, scheme):
    from mpi4py import MPI

    check(together(scheme, "midpoint", ((4, 3, 4), walls)), MPI.COMM_WORLD)


def blocks(case):
    return advanced(case).state.arrays()


def assert_same(found, expected, accuracy=1e-11):
    np.testing.assert_allclose(found, expected, rtol=0, atol=accuracy * np.ptp(expected))


DEEP = ((6, 3, 17), CHANNEL[1])
# With no weight the midpoint passes through a ring, which gives its planes out of order.
IN_A_RING = CROSS | THETA | STRESS
IN_A_RING |= {"on_walls": {"concentration": lambda n: [0.4 + 0.1 * n, "0.3 - t"]}}


@pytest.mark.parametrize(("scheme", "rule"), METHODS)
@pytest.mark.parametrize("with_heat", [False, True])
def test_the_depth_of_a_batch_changes_nothing(monkeypatch, with_heat, scheme, rule):
    more = HEAT | {"heat__capacity": 100} | SORET_2 if with_heat else {}
    case = mixed_case(IN_A_RING | more, scheme, rule, DEEP)
    for found, expected in in_short_batches_and_in_one(monkeypatch, case):
        assert_same(found, expected)


@pytest.mark.mpi
def test_the_depth_of_a_batch_changes_nothing_on_all_ranks(monkeypatch):
    """On three ranks, only two hold enough planes for a ring."""
    from mpi4py import MPI

    case = mixed_case(IN_A_RING | HEAT | SORET_2, "overdamped", geometry=DEEP)
    for found, expected in in_short_batches_and_in_one(monkeypatch, case, MPI.COMM_WORLD):
        assert_same(found, expected)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_heat_alone_is_the_run_with_c_standing_for_the_temperature(scheme):
    shared, spectrum = STRESS | GRAVITY | {"initial__steady": True}, 1e-3 * 2.3**2 / (1.7 * 100)
    heat = {"heat__expansion": 0.4, "heat__capacity": 100}
    solute = {
        "solute__diffusivity": 0.35,
        "solute__expansion": -0.4,
        "solute__equilibrium_spectrum": spectrum,
    }
    as_c = {"on_walls": {"concentration": WARM_WALLS["on_walls"]["temperature"]}}
    found = blocks(mixed_case(shared | TERMS["heat alone"] | heat, scheme))
    expected = blocks(mixed_case(shared | solute | as_c, scheme))
    assert_same(found["temperature"], expected["concentration"])
    assert_same(found["velocity/y"], expected["velocity/y"])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("model", ["linear", "nonlinear"])
def test_very_fast_heat_gives_the_run_with_an_imposed_gradient(model, scheme):
    """The flow bends the isotherms by about vH/D_T."""
    heat = WARM_WALLS | {"heat__diffusivity": 1e8, "initial__temperature": "2.5 - 0.8*y/0.7"}
    found = blocks(mixed_case(STRESS | heat | soret(model), scheme))
    expected = blocks(mixed_case(STRESS | soret(model, temperature_difference=-0.8), scheme))
    assert_same(found["concentration"], expected["concentration"], 1e-8)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("model", ["linear", "constant"])
def test_two_uncoupled_solutes_each_follow_their_own_run(model, scheme):
    """A wall may then fix one of them alone."""
    rates, coefficients, on_top = [0.15, 0.08], [0.3, -0.2], [0.4, "no-flux"]

    def run(terms, n):
        drift = soret(model, coefficients[n], temperature_difference=4)
        return blocks(
            case_with(STRESS | terms | drift | {"boundary__y_high__concentration": on_top[n]}, scheme)
        )

    both = run(APART, slice(None))
    for n, start in enumerate(APART["initial__concentration"]):
        alone = run({"solute__diffusivity": rates[n], "initial__concentration": start}, n)
        assert_same(both[f"concentration_{n + 1}"], alone["concentration"])


@pytest.mark.parametrize(
    "terms",
    [
        CROSS | HEAT | SORET_2 | WARM_WALLS,
        DEFECTIVE | soret("linear", [0.3, -0.5, 0.2], temperature_difference=4),
        HEAT
        | WARM_WALLS
        | soret("linear", 2.0)
        | {"heat__diffusivity": "0.1 + c^2", "solute__diffusivity": "temperature"},
    ],
)
@pytest.mark.parametrize("geometry", [CHANNEL, GEOMETRIES["2D box"]], ids=["channel", "box"])
def test_a_steady_start_stays(geometry, terms):
    run = started(
        mixed_case(terms | {"initial__steady": True, "time__step": 1.0}, "uniform", geometry=geometry)
    )
    before = {name: c.copy() for name, c in run.state.scalars.items()}
    run.step()
    for name, c in before.items():
        assert np.ptp(c[run.grid.interior]) > 1e-3
        np.testing.assert_allclose(run.state.arrays()[name], c[run.grid.interior], rtol=0, atol=1e-10)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"fluid__gravity": "1 - 20*t"}, "t = 0.06, fluid.gravity must not be negative"),
        (soret("linear", temperature_difference="log(0.05 - t)"), "t = 0.05, soret.temperature_difference"),
        (
            {"boundary__y_high__concentration": "1/(t - 0.04)"},
            r"t = 0.04, boundary.y_high.concentration must",
        ),
        (
            {"boundary__y_high__velocity": [0, 0, "sqrt(0.025 - t)"]},
            r"t = 0.03, boundary.y_high.velocity\[2\]",
        ),
        (
            HEAT | {"boundary__y_low__temperature": lambda t: [2.0][int(t > 0.03)]},
            "y_low.temperature: .*Index",
        ),
        ({"fluid__force": [0, "sqrt(0.045 - t + 0*x)", 0]}, r"t = 0.0[56], fluid.force\[1\] is not a finite"),
    ],
)
def test_a_formula_that_turns_bad_ends_the_run_with_its_key_and_the_time(terms, message, scheme):
    with pytest.raises(RunError, match=message):
        advanced(mixed_case(terms, scheme))


def test_a_net_force_that_the_samples_miss_ends_an_overdamped_run():
    pulse = {"fluid__force": ["heaviside(1e-6 - abs(t - 0.05))", 0]}
    with pytest.raises(RunError, match=r"t = 0.05, fluid.force has a net part of 1 along x"):
        advanced(mixed_case(pulse, "overdamped", geometry=GEOMETRIES["2D periodic"]))


def test_noise_that_has_no_covariance_ends_the_run():
    """The wall brings in enough solute for the Soret flux to outweigh it."""
    terms = HEAT | HEAT_NOISE | MASS_NOISE | soret("linear", 1.0) | {"time__steps": 100}
    with pytest.raises(RunError, match="negative eigenvalue"):
        advanced(mixed_case(terms | {"boundary__y_high__concentration": "0.4 + 20*t"}, "overdamped"))
    with pytest.raises(InputError, match="negative eigenvalue"):
        mixed_case(terms | {"initial__concentration": 5}, "overdamped")


@pytest.mark.parametrize("seed", range(20))
def test_any_matrix_with_real_eigenvalues_has_a_sound_triangular_form(seed):
    from fhdpetsc.linalg.cross_diffusion import triangular_form

    rng = np.random.default_rng(seed)
    count = rng.integers(2, 9)
    rates = rng.permutation(np.repeat(rng.uniform(0.1, 5, 5), 2))[:count]  # Some are double.
    turn = np.linalg.qr(rng.standard_normal((count, count)))[0]
    matrix = turn @ (np.diag(rates) + seed % 2 * np.triu(rng.standard_normal((count, count)), 1)) @ turn.T
    basis, upper = triangular_form(matrix)
    assert not np.tril(upper, -1).any()
    np.testing.assert_allclose(basis @ upper @ np.linalg.inv(basis), matrix, rtol=0, atol=1e-10)
