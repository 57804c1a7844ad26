"""A second scalar, added as a developer would add one, against runs in which it is the only solute."""

import numpy as np
import pytest

from fhdpetsc.case import Formula
from fhdpetsc.errors import RunError
from tests.integrators.test_terms import METHODS, SCHEMES
from tests.support import advanced, small_case, started

C_START = "0.4 + 0.1*y + 0.2*sin(2*pi*x/1.3 + 5*y)*cos(2*pi*z/1.1)"
DYE_START = "0.7 - 0.3*y + 0.1*cos(2*pi*x/1.3 - 2*y)"
WALLS = {"y_low": {"velocity": "slip"}, "y_high": {"concentration": 0.4}}
# The dye's own walls, as a case would give them to its solute.
DYE_WALLS = {"y_low": {"velocity": "slip", "concentration": 0.9}, "y_high": {}}
DYE_AS_SOLUTE = {"initial__concentration": DYE_START, "solute__diffusivity": 0.07}


@pytest.fixture
def add_dye(monkeypatch):
    from fhdpetsc import integrators
    from fhdpetsc.grid import WallRules
    from fhdpetsc.integrators.coefficients import MaterialProperty
    from fhdpetsc.integrators.scalar import Scalar

    def add(diffusivity=0.07, spectrum=0.0, expansion=0.0, initial=DYE_START):
        class Dye(Scalar):
            name = "dye"

            def _prepare(self, case, grid):
                self.initial, self.expansion = Formula(initial), expansion
                self.rules = WallRules(grid, lambda wall: 0.9 if wall.slip else None)
                self.chi = MaterialProperty(grid, "dye.diffusivity", diffusivity)
                self.theta = MaterialProperty(grid, "dye.spectrum", spectrum, clipped=True)

        monkeypatch.setattr(integrators, "FURTHER_SCALARS", [Dye])

    return add


def case_for(scheme, rule="midpoint", walls=WALLS, cells=(4, 3, 5), **changes):
    """Thermal noise stirs the fluid."""
    settings = {"initial__concentration": C_START, "fluid__boltzmann": 1e-3, "solver__tolerance": 1e-13}
    timing = {"time__scheme": scheme, "time__corrector": rule, "time__steps": 3}
    return small_case(cells, walls, **settings | timing | changes)


def fields(case):
    return advanced(case).state.arrays()


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11 * np.ptp(expected))


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize(("scheme", "rule"), METHODS)
def test_two_passive_scalars_each_follow_their_own_run(scheme, rule, steady, add_dye):
    """The nonlinear Soret flux gives the solute the long form of the corrector; the dye has the short one."""
    soret = {"coefficient": 0.3, "temperature_difference": 4}
    case = case_for(scheme, rule, soret=soret, solute__equilibrium_spectrum=1e-5, initial__steady=steady)
    solute = fields(case)
    dye = fields(case_for(scheme, rule, DYE_WALLS, initial__steady=steady, **DYE_AS_SOLUTE))["concentration"]
    add_dye()
    both = fields(case)
    assert both.keys() == {"dye", *solute}
    np.testing.assert_allclose(both["dye"], dye, rtol=0, atol=1e-13)
    for name, block in solute.items():
        np.testing.assert_array_equal(both[name], block)


@pytest.mark.parametrize(("scheme", "rule"), METHODS)
def test_its_weight_drives_the_flow(scheme, rule, add_dye):
    alone = fields(
        case_for(scheme, rule, DYE_WALLS, fluid__gravity=90, solute__expansion=0.8, **DYE_AS_SOLUTE)
    )
    case = case_for(scheme, rule, fluid__gravity=90)
    assert abs(fields(case)["velocity/y"] - alone["velocity/y"]).max() > 0.05 * np.ptp(alone["velocity/y"])
    add_dye(expansion=0.8)
    both = fields(case)
    assert_same(both["dye"], alone["concentration"])
    assert_same(both["velocity/y"], alone["velocity/y"])


@pytest.mark.parametrize("rule", ["midpoint", "trapezoidal"])
@pytest.mark.parametrize("scheme", ["overdamped", "inertial-unsplit"])
@pytest.mark.parametrize("variable", ["dye", "c"])
def test_a_coefficient_reads_any_scalar_at_its_stage(variable, scheme, rule, add_dye):
    """A dye that starts as the solute stays its copy, whether its diffusivity reads the one or the other."""
    case = case_for(scheme, rule, DYE_WALLS, solute__diffusivity="0.05 + 0.5*c^2")
    add_dye(Formula(f"0.05 + 0.5*{variable}^2", allowed=[variable]), initial=C_START)
    both = fields(case)
    assert_same(both["dye"], both["concentration"])


def test_a_coefficient_that_turns_negative_names_every_scalar(add_dye):
    add_dye(Formula("dye - 5*t", allowed=["dye", "t"]))
    with pytest.raises(RunError, match=r"dye.diffusivity is not positive.*c between.*dye between"):
        advanced(case_for("overdamped", time__steps=50))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_its_noise_has_the_size_of_the_solutes_and_is_independent(scheme, add_dye):
    """Two like scalars take one short step from a uniform start, in a fluid at rest."""
    quiet = {"initial__concentration": 0.4, "fluid__boltzmann": 1e-40, "time__steps": 1, "time__step": 1e-6}
    add_dye(0.15, spectrum=1e-5, initial="0.4 + 0*x")
    both = fields(case_for(scheme, walls={}, cells=(128, 128), solute__equilibrium_spectrum=1e-5, **quiet))
    c, dye = (both[name].ravel() - 0.4 for name in ("concentration", "dye"))
    # Neighbours share a face, which raises the variance of these estimates by a factor of at most 1.5.
    standard_error = np.sqrt(1.5 / c.size)
    assert abs(np.corrcoef(c, dye)[0, 1]) < 4 * standard_error
    assert dye.std() / c.std() == pytest.approx(1, abs=4 * standard_error)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_arrays_of_the_state_are_enough_to_carry_on(scheme, add_dye):
    add_dye(spectrum=1e-5, expansion=0.8)
    case = case_for(scheme, fluid__gravity=90)
    first, second = advanced(case), started(case)
    for name, block in second.state.arrays().items():
        block[...] = first.state.arrays()[name]
    second.restore(0, first.state.step, first.state.starting_means)
    first.step()
    second.step()
    for name, block in second.state.arrays().items():
        np.testing.assert_array_equal(block, first.state.arrays()[name])


def test_its_solver_takes_options_under_its_name(add_dye, monkeypatch):
    from fhdpetsc.linalg.choice import Solvers

    prefixes, make = [], Solvers.helmholtz

    def recording(self, weight, rules, prefix, varies):
        prefixes.append(prefix)
        return make(self, weight, rules, prefix, varies)

    monkeypatch.setattr(Solvers, "helmholtz", recording)
    add_dye()
    started(case_for("overdamped"))
    assert prefixes == ["concentration_", "dye_"]


def test_its_blow_up_is_seen_and_named(add_dye):
    from fhdpetsc.simulation.bounds import Bounds, Extremes

    add_dye()
    run = started(case_for("overdamped"))
    bounds = Bounds(run.case, run.grid, Extremes.of(run.grid, run.state))
    assert bounds.breach(run.state) is None
    run.state.arrays()["dye"][1, 1, 1] = 1e60
    assert "dye has reached 1e+60" in bounds.breach(run.state)
    assert not bounds.warnings
