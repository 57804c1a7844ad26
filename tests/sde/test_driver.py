import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

from fhdpetsc import sde
from tests.sde.exact import KT, X, at, columns, field

L, K = at(field(1, 3, 3, diagonal=-3)), at(field(2, 3, 2))
LINEAR = sde.Langevin(linear=L, noise=K)
FAST_SLOW = {
    "a_half": field(1, 3, 4, diagonal=1.5),
    "b": field(2, 3, 2),
    "c_half": field(3, 2, 3, diagonal=1.5),
    "gradient": field(4, 3),
    "stiff": field(5, 3, 3, diagonal=1),
}
BATCH = X + np.linspace(0, 1, 12).reshape(4, 3)
BOTH_IMPLICIT = sde.PredictorCorrector(0.2, 0.8, 0.3, 0.325, -0.065, 0.625, 0.625)


def run(system=LINEAR, scheme=None, x0=BATCH, steps=10, **options):
    seed = {} if "increments" in options else {"seed": 1}
    return sde.integrate(system, scheme or sde.ImplicitTrapezoidal(), x0, 0.05, steps, **{**seed, **options})


def test_importing_needs_only_numpy(python):
    script = (
        "import sys, numpy; before = set(sys.modules); from fhdpetsc import sde;"
        "sde.integrate(sde.Langevin(linear=[[-1]], noise=[[1]]), sde.ImplicitTrapezoidal(), [0], 0.1, 2);"
        "new = {name.split('.')[0] for name in set(sys.modules) - before};"
        "print(*sorted(name for name in new - sys.stdlib_module_names if 'cython' not in name))"
    )
    assert set(python("-c", script).stdout.split()) - {"numpy"} == {"fhdpetsc"}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0, 10]),
        ({"save_every": 4}, [0, 4, 8, 10]),
        ({"save_every": 5}, [0, 5, 10]),
        ({"save_every": 99}, [0, 10]),
        ({"save_at": np.array([7, 2, 7])}, [2, 7, 10]),
        ({"save_at": []}, [10]),
    ],
)
def test_the_saved_steps(options, expected):
    solution = run(t0=2.0, **options)
    np.testing.assert_allclose(solution.t, 2 + 0.05 * np.array(expected))
    np.testing.assert_array_equal(solution.x, run(save_every=1).x[expected])


def test_no_steps_and_one_path_of_integers():
    solution = run(x0=[1, 2, 3], steps=0)
    assert solution.x.tolist() == [[[1.0, 2.0, 3.0]]]
    assert solution.t.tolist() == [0.0]


def test_a_seed_repeats_and_a_generator_carries_on():
    assert not np.array_equal(run(seed=2).x, run().x)
    assert not np.array_equal(run(seed=None).x, run(seed=None).x)
    generator = np.random.default_rng(1)
    first = run(steps=4, seed=generator)
    np.testing.assert_array_equal(run(x0=first.x[-1], steps=6, seed=generator).x[-1], run().x[-1])


@pytest.mark.parametrize(
    "scheme", [sde.Midpoint(1), sde.Midpoint(2), sde.Trapezoidal(1), sde.Trapezoidal(2)], ids=repr
)
def test_a_path_alone_equals_its_row_of_a_batch(scheme):
    system = sde.FastSlow(**FAST_SLOW, kT=KT)
    numbers = np.random.default_rng(0).normal(size=(10, 4, columns(system, scheme, X)))
    batch = run(system, scheme, increments=numbers, delta=1e-5)
    alone = run(system, scheme, BATCH[2], increments=lambda step: numbers[step, 2:3], delta=1e-5)
    np.testing.assert_allclose(alone.x[:, 0], batch.x[:, 2], rtol=0, atol=1e-10)


def test_the_layout_names_the_columns_in_order():
    layout = sde.increment_layout(sde.FastSlow(**FAST_SLOW), sde.Midpoint(), X)
    assert list(layout.items()) == [
        ("wx1", 4),
        ("wy1", 3),
        ("wx2", 4),
        ("wy2", 3),
        ("probe", 3),
        ("probe_c", 3),
    ]


def test_observables_equal_statistics_of_the_stored_paths():
    functions = {"outer": lambda x: x[:, :, None] * x[:, None, :], "ahead": lambda x, t: x[:, 0] > t}
    solution = run(steps=11, save_at=range(0, 11, 2), observables=functions, observe_every=2, skip=3)
    times, states = solution.t[:-1], solution.x[:-1]
    stored = {"outer": states[..., :, None] * states[..., None, :], "ahead": states[..., 0] > times[:, None]}
    for name, values in stored.items():
        observed, by_path = solution.observed[name], values[2:].mean(axis=0)
        np.testing.assert_allclose(observed.t, times)
        np.testing.assert_allclose(observed.mean, values.mean(axis=1))
        np.testing.assert_allclose(observed.mean_error, values.std(axis=1, ddof=1) / 2)
        np.testing.assert_allclose(observed.average, by_path.mean(axis=0))
        np.testing.assert_allclose(observed.average_error, by_path.std(axis=0, ddof=1) / 2)


def test_one_path_has_an_average_but_no_error():
    observed = run(x0=X, observables={"x": lambda x: x}).observed["x"]
    np.testing.assert_allclose(observed.average, run(x0=X, save_every=1).x[:, 0].mean(axis=0))
    assert np.isnan(observed.average_error).all()


@pytest.mark.parametrize(
    "scheme", [sde.ImplicitTrapezoidal(), sde.ExplicitMidpoint(), BOTH_IMPLICIT], ids=repr
)
@pytest.mark.parametrize(
    "linear",
    [
        scipy.sparse.coo_matrix(L),
        scipy.sparse.csr_array(L),
        lambda t: L,
        lambda x: np.broadcast_to(L, (len(x), 3, 3)),
        sde.Operator(lambda v: v @ L.T, lambda rhs, weight: np.linalg.solve(np.eye(3) - weight * L, rhs.T).T),
    ],
    ids=["coo", "csr", "of t", "of x", "operator"],
)
def test_every_form_of_l_gives_the_same_paths(linear, scheme):
    system = sde.Langevin(linear=linear, noise=scipy.sparse.csr_matrix(K))
    np.testing.assert_allclose(run(system, scheme).x, run(LINEAR, scheme).x, rtol=0, atol=1e-13)


def test_an_operator_that_depends_on_the_state():
    stiff = FAST_SLOW["stiff"]
    operator = sde.Operator(
        apply=lambda v, x: np.einsum("pij,pj->pi", stiff(x), v),
        solve=lambda rhs, weight, x: np.linalg.solve(np.eye(3) - weight * stiff(x), rhs[..., None])[..., 0],
        state_dependent=True,
    )
    for build, scheme in [
        (lambda given: sde.Langevin(linear=given, noise=K), sde.ImplicitTrapezoidal()),
        (lambda given: sde.FastSlow(**{**FAST_SLOW, "stiff": given}), sde.Trapezoidal()),
    ]:
        np.testing.assert_allclose(
            run(build(operator), scheme).x, run(build(stiff), scheme).x, rtol=0, atol=1e-10
        )


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(name) or original(*arguments))
    return calls


@pytest.mark.parametrize(
    ("linear", "owner", "name"),
    [(L, np.linalg, "inv"), (scipy.sparse.csr_matrix(L), scipy.sparse.linalg, "splu")],
)
def test_a_constant_l_is_factorised_once(linear, owner, name, monkeypatch):
    calls = counted(monkeypatch, owner, name)
    run(sde.Langevin(linear=linear, noise=K))
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("scheme", "constant", "solves"),
    [
        (sde.OneSolve(), True, 1),
        (sde.Midpoint(2), True, 2),
        (sde.Midpoint(1), False, 2),
        (sde.Midpoint(2), False, 3),
    ],
)
def test_the_solves_with_c_in_a_step(scheme, constant, solves, monkeypatch):
    from fhdpetsc.sde.positive import DenseCholesky, UnrolledCholesky

    calls = counted(monkeypatch, DenseCholesky if constant else UnrolledCholesky, "solve")
    run(sde.FastSlow(**FAST_SLOW | ({"c_half": at(FAST_SLOW["c_half"])} if constant else {})), scheme)
    assert len(calls) == 10 * solves


@pytest.mark.parametrize(
    "scheme", [sde.Midpoint(1), sde.Midpoint(2), sde.Trapezoidal(1), sde.Trapezoidal(2)], ids=repr
)
def test_functions_may_refill_one_buffer(scheme):
    def buffered(function):
        buffer = np.empty_like(function(BATCH))
        return lambda x: np.add(function(x), 0, out=buffer)

    reusing = sde.FastSlow(**{name: buffered(function) for name, function in FAST_SLOW.items()})
    np.testing.assert_array_equal(run(reusing, scheme).x, run(sde.FastSlow(**FAST_SLOW), scheme).x)


def test_the_callers_arrays_are_never_written_to():
    def locked(value):
        array = np.array(value)
        array.flags.writeable = False
        return array

    def locking(function):
        return lambda x: locked(function(x))

    functions = {name: locking(function) for name, function in FAST_SLOW.items()}
    half, gradient, stiff = functions["a_half"], functions["gradient"], functions["stiff"]
    brownian = sde.Overdamped(gradient=gradient, mobility_half=half, stiff=stiff)
    kinetic = sde.Langevin(linear=locked(L), drift=gradient, noise=half, interpretation="kinetic")
    for system, scheme in [
        *(
            (sde.FastSlow(**functions), kind(order))
            for kind in (sde.Midpoint, sde.Trapezoidal)
            for order in (1, 2)
        ),
        (sde.FastSlow(**functions | {"c_half": locked(np.eye(2))}), sde.OneSolve()),
        *(
            (brownian, each)
            for each in (sde.Fixman(), sde.RandomFiniteDifference(), sde.ImplicitTrapezoidal())
        ),
        *((kinetic, each) for each in (sde.ExplicitMidpoint(), BOTH_IMPLICIT)),
    ]:
        x0, numbers = BATCH.copy(), locked(np.ones((10, 4, columns(system, scheme, X))))
        solution = run(system, scheme, x0, increments=numbers)
        np.testing.assert_array_equal(x0, BATCH)
        assert not np.shares_memory(solution.x, x0)
