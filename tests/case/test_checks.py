import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fhdpetsc.case import Wall, load_case
from fhdpetsc.case.advice import stability
from fhdpetsc.case.advice.checks import advice
from fhdpetsc.case.advice.onset import critical_rayleigh
from fhdpetsc.case.advice.report import report
from fhdpetsc.case.advice.scales import mean_gradient, mean_layer
from fhdpetsc.case.advice.strong_noise import ThermalFlow
from fhdpetsc.case.model import all_keys
from fhdpetsc.case.planning import memory
from fhdpetsc.case.planning.resources import check_resources
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.errors import InputError

EARTH, GRADFLEX = load_case("earth"), load_case("gradflex")


@pytest.fixture(autouse=True, scope="module")
def node_of_16_gb():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(memory.OVERRIDE, "16")
        yield


def test_the_scales_of_the_earth_case():
    layer, k = mean_layer(EARTH), 2 * np.pi
    k_c = (0.27 * 981 * 0.095 / (1.78e-2 * 6.21e-6)) ** 0.25
    assert layer.gradient == pytest.approx(-9.5e-3 * 40 / 4)
    assert layer.stratification > 0
    assert layer.rayleigh == pytest.approx(k_c**4)
    assert layer.rollover_wavenumber == pytest.approx(k_c)
    assert layer.propagation_wavenumber == pytest.approx(np.sqrt(2) * layer.schmidt**-0.25 * k_c)
    assert stability.buoyant_time(EARTH, layer) == pytest.approx(
        (1 / (6.21e-6 * k**2 * (1 + (k_c / k) ** 4)), k)
    )


def test_the_courant_numbers_of_the_paper():
    assert round(stability.diffusive_courant(GRADFLEX, GRADFLEX.solute.diffusivity)) == 8
    assert round(stability.diffusive_courant(EARTH, EARTH.fluid.kinematic_viscosity), 1) == 1.5


def test_a_short_inertial_step_sees_the_equipartition_velocity():
    case = load_case("equilibrium", {"time.step": 1e-15})
    speed = np.sqrt(1.380649e-16 * 300 / 1e-15 * 2 / 3 * (1 - 16**-3))
    assert ThermalFlow.of(case).courant() == pytest.approx(speed * 1e-15 / 1e-5, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("overrides", "gradient"),
    [
        ([], -0.06486 * 174 * 0.018),
        (["soret.model=nonlinear"], -0.06486 * 174 * 0.018 * 0.982),
        (["boundary.y_low.concentration=0.1"], -0.06486 * 174 * 0.1),
        (["boundary.y_low.concentration=0.1", "boundary.y_high.concentration=0.3"], 2.0),
        (["soret=none", "initial.concentration=3*y + sin(2*pi*x/0.4)"], 3.0),
        (
            ["soret=none", "solute={molecular_mass=3, expansion=0.5}", "fluid={gravity=200, boltzmann=1}"],
            -0.018,
        ),
    ],
)
def test_mean_gradient(overrides, gradient):
    assert mean_gradient(*fields_of(GRADFLEX.updated(overrides))) == pytest.approx(gradient)


def onset_by_finite_differences(walls, cells=32):
    """The least Ra over k with (k² − D²)² w = Ra k² θ and (k² − D²) θ = w, on a staggered grid."""
    difference = np.diff(np.eye(cells), axis=0) * cells
    average = np.abs(difference) / (2 * cells)

    def on_cells(k, is_fixed):
        wall_terms = np.zeros(cells)
        wall_terms[[0, -1]] = 2 * cells**2 * np.array(is_fixed)
        return k**2 * np.eye(cells) + difference.T @ difference + np.diag(wall_terms)

    def rayleigh(k):
        on_faces = k**2 * np.eye(cells - 1) + difference @ difference.T
        stokes = k**2 * on_faces + difference @ on_cells(k, [not wall.slip for wall in walls]) @ difference.T
        diffusion = on_cells(k, [wall.concentration != "no-flux" for wall in walls])
        loop = np.linalg.solve(stokes, k**2 * average @ np.linalg.solve(diffusion, average.T))
        return 1 / np.linalg.eigvals(loop).real.max()

    return min(map(rayleigh, [0.02, *np.arange(1.5, 3.3, 0.1)]))


WALLS = [Wall(velocity=v, concentration=c) for v in ("no-slip", "slip") for c in ("no-flux", 0.0)]


@pytest.mark.parametrize("walls", list(itertools.combinations_with_replacement(WALLS, 2)))
def test_critical_rayleigh_numbers(walls):
    extrapolated = (4 * onset_by_finite_differences(walls, 32) - onset_by_finite_differences(walls, 16)) / 3
    # k is sampled every 0.1, which misses the minimum by up to 0.1 %.
    for low, high in (walls, walls[::-1]):
        (field,) = fields_of(EARTH.updated({"boundary.y_low": low, "boundary.y_high": high}))
        assert critical_rayleigh(field) == pytest.approx(extrapolated, rel=2e-3)


@pytest.mark.parametrize("name", ["earth", "gradflex", "equilibrium", "interface", "mixture"])
def test_bundled_cases_need_no_advice(name):
    assert advice(load_case(name)) == []


@pytest.mark.parametrize(
    ("name", "overrides", "warning"),
    [
        ("earth", ["time.step=0.2"], "too long for the waves that gravity drives"),
        ("earth", ["time.scheme=overdamped"], "need inertia"),
        ("earth", ["soret.temperature_difference=-40"], "convectively unstable"),
        ("earth", ["solute.expansion=-0.27"], "convectively unstable"),
        ("rayleigh-taylor", [], "convectively unstable"),
        ("earth", ["time.steps=125003"], "too short for steady averages"),
        ("earth", ["time.steps=125400"], "too short for analysis.max_lag"),
        ("earth", ["analysis.max_lag=0.01"], "only lag 0"),
        ("earth", ["analysis.max_lag=none"], "up to a lag of 2"),
        ("earth", ["initial.concentration=z"], "taken at half of grid.depth"),
        ("earth", ["analysis.modes=[]"], "analysis.max_lag is unused"),
        ("earth", ["boundary.y_high.velocity=[2,0]"], "advective Courant number"),
        ("earth", ["initial.velocity=[2*sin(pi*y),0]"], "advective Courant number"),
        ("earth", ["fluid.boltzmann=1"], "thermal velocity"),
        ("gradflex", ["grid.depth=1"], "grid.depth is unused"),
        ("gradflex", ["solute.diffusivity=1e-3"], "Schmidt number is only 6.07"),
        ("gradflex", ["fluid.advection=true"], "fluid.advection is unused"),
        ("gradflex", ["initial.velocity=equilibrium"], "initial.velocity is unused"),
        ("gradflex", ["solute.molecular_mass=1e-20"], "molecular_mass is unused"),
        ("gradflex", ["soret.model=constant", "soret.coefficient=0.2"], "no mass fraction"),
    ],
)
def test_advice(name, overrides, warning):
    (text,) = advice(load_case(name, overrides))
    assert warning in text


def test_warnings_start_at_their_thresholds():
    assert advice(EARTH.updated({"time.steps": 125404})) == []
    gravity_per_rayleigh = 981 / mean_layer(EARTH).rayleigh
    for rayleigh, warnings in ((715, 0), (725, 1)):
        flipped = {"soret.temperature_difference": -40, "fluid.gravity": rayleigh * gravity_per_rayleigh}
        assert len(advice(EARTH.updated(flipped))) == warnings


@pytest.mark.parametrize(
    ("overrides", "ranks", "on_node", "cause"),
    [
        (["grid.cells=[100000,100000,100000]"], 1, 1, "not enough memory"),
        (["grid.cells=[9e15,9e15,9e15]"], 1, 1, "not enough memory"),
        (["time.steps=2e9", "analysis.record_every=1"], 1, 1, "memory.*record_every"),
        (["analysis.modes=[100]", "analysis.max_lag=1e8", "time.steps=1e7"], 1, 1, "memory.*max_lag"),
        (["ensemble={realizations=32, groups=32}"], 32, 32, "not enough memory"),
        (["grid.cells=[2,8,2]"], 5, 5, "too many ranks"),
        (["grid.cells=[2,8,2]", "ensemble={realizations=2, groups=2}"], 9, 9, "too many ranks"),
        (["grid.cells=[2048,256,2048]"], 1024, 8, "32-bit"),
        (["grid.cells=[1024,640,1024]"], 4096, 8, "32-bit"),
        (["grid.cells=[1024,512,1024]", "solver.method=fieldsplit"], 4096, 8, "32-bit"),
    ],
)
def test_resources_refused(overrides, ranks, on_node, cause):
    with pytest.raises(InputError, match=cause):
        check_resources(SolverChoice(GRADFLEX.updated(overrides)), ranks, on_node, index_bits=32)


def test_more_nodes_and_wider_indices_make_room():
    large = SolverChoice(GRADFLEX.updated(["grid.cells=[2048,512,2048]"]))
    check_resources(large, 1024, 8, index_bits=64)
    with pytest.raises(InputError, match="memory"):
        check_resources(large, 8, 8, index_bits=64)


def test_a_twin_doubles_the_fields():
    single, twin = (
        memory.memory_need(SolverChoice(GRADFLEX.updated({"analysis.subtract": subtract})), 2).fields
        - memory.BYTES_PER_RANK
        for subtract in ("mean", "deterministic")
    )
    assert twin == 2 * single == memory.BYTES_PER_CELL["fourier"] * 256 * 64 * 256


@pytest.mark.parametrize(
    "variables", [{"SLURM_MEM_PER_NODE": "120"}, {"SLURM_MEM_PER_CPU": "30", "SLURM_CPUS_ON_NODE": "4"}]
)
def test_slurm_limits(monkeypatch, variables):
    monkeypatch.delenv(memory.OVERRIDE)
    for name, value in ({"SLURM_MEM_PER_NODE": "0"} | variables).items():
        monkeypatch.setenv(name, value)
    assert memory.memory_limit() == (120 * 2**20, "the SLURM job")


@pytest.mark.parametrize(
    ("line", "top", "name"), [("0::", ".", "memory.max"), ("4:memory:", "memory", "memory.limit_in_bytes")]
)
def test_cgroup_limit_is_the_tightest_above_the_task(tmp_path, line, top, name):
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{line}/job/step/task_0\n")
    for folder, limit in {".": "9000", "job": "5000", "job/step": "max", "job/step/task_0": "10"}.items():
        (tmp_path / top / folder).mkdir(exist_ok=True)
        (tmp_path / top / folder / name).write_text(f"{limit}\n")
    assert memory.cgroup_limit(tmp_path / "cgroup", tmp_path) == 5000


EXTREMES = [
    0,
    -1,
    1,
    2**31 - 1,
    1e-320,
    1e-40,
    1e40,
    1e308,
    "1e300*c",
    "1/y",
    [1, 1],
    [1e40, 1e-40],
    {"file": "c"},
]


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(st.sampled_from(all_keys()), st.sampled_from(EXTREMES)), min_size=5, max_size=15))
def test_any_valid_case_has_a_report(changes):
    case = EARTH.updated({"time.scheme": "overdamped"})
    for key, value in changes:
        try:
            case = case.updated({key: value})
        except InputError:
            continue
    assert all(advice(case))
    assert "Schmidt number" in report(case, {}, case.ensemble.groups, 1)
