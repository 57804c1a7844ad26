"""A number or a diagonal stands for the full matrix, bit for bit."""

import numpy as np
import pytest

from fhdpetsc import sde

N = 3
ENTRIES = np.array([0.7, 1.1, 1.6])


def diagonals(x):
    return ENTRIES + 0.3 * np.sin(x)


def numbers(x):
    return 1 + 0.3 * np.sin(x.sum(axis=1))


CONSTANT = {"number": (0.7, 0.7 * np.eye(N)), "diagonal": (list(ENTRIES), np.diag(ENTRIES))}
FORMS = CONSTANT | {
    "number of t": (lambda t: 1 + t, lambda t: (1 + t) * np.eye(N)),
    "diagonal of t": (lambda t: ENTRIES + t, lambda t: np.diag(ENTRIES + t)),
    "numbers": (numbers, lambda x: numbers(x)[:, None, None] * np.eye(N)),
    "column of numbers": (lambda x: numbers(x)[:, None], lambda x: numbers(x)[:, None, None] * np.eye(N)),
    "diagonals": (lambda x, t: diagonals(x + t), lambda x, t: diagonals(x + t)[:, :, None] * np.eye(N)),
}


def fast_slow(**changes):
    full = {"a_half": np.eye(N), "b": np.tri(N), "c_half": 1 + np.eye(N), "gradient": np.sin}
    return sde.FastSlow(**full | changes)


PLACES = {
    "noise": (lambda m: sde.Langevin(noise=m, interpretation="kinetic"), sde.ExplicitMidpoint()),
    "linear": (lambda m: sde.Langevin(noise=np.eye(N), linear=m), sde.ImplicitTrapezoidal()),
    "mobility": (lambda m: sde.Generic(gradient=np.sin, mobility=m), sde.Fixman()),
    "mobility_half": (
        lambda m: sde.Overdamped(gradient=np.sin, mobility_half=m),
        sde.RandomFiniteDifference(),
    ),
} | {
    name: (lambda m, name=name: fast_slow(**{name: m}), sde.Trapezoidal())
    for name in ("a_half", "b", "c_half", "stiff", "psi")
}


def end(system, scheme, paths, entries=N):
    start = np.random.default_rng(0).normal(size=(paths, entries))
    return sde.integrate(system, scheme, start, 0.01, 3, seed=1).x[-1]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("paths", [1, N, 5])
def test_each_short_form_gives_the_paths_of_its_matrix(place, paths):
    build, scheme = PLACES[place]
    for form, (short, full) in FORMS.items():
        assert np.array_equal(end(build(short), scheme, paths), end(build(full), scheme, paths)), form


@pytest.mark.parametrize(
    "shared",
    [lambda x: np.tri(N), lambda x: ENTRIES, lambda x: ENTRIES[:, None], lambda x: x + np.tri(N)],
    ids=["matrix", "diagonal", "column", "only for these paths"],
)
def test_a_value_that_need_not_be_one_for_each_path_is_refused(shared):
    with pytest.raises(sde.InputError, match=r"noise\(x\) is ambiguous.*as many paths as rows"):
        end(sde.Langevin(noise=shared, interpretation="kinetic"), sde.ExplicitMidpoint(), N)


@pytest.mark.parametrize(
    "noise", [[1.0], [1.0, 2.0], lambda x: np.sum(x), lambda x: x[0], lambda x: x[:, :2]]
)
def test_a_diagonal_of_the_wrong_length_or_with_no_paths_is_refused(noise):
    with pytest.raises(sde.InputError, match=r"wrong shape.*A diagonal is"):
        end(sde.Langevin(noise=noise, interpretation="kinetic"), sde.ExplicitMidpoint(), 5)


@pytest.mark.parametrize(
    ("short", "full", "entries"),
    [
        ({"b": 2.0}, {"b": 2 * np.eye(N)}, 2 * N),
        ({"b": np.tri(N, 2)}, {"c_half": 0.7 * np.eye(2)}, N + 2),
        ({"b": diagonals, "psi": ENTRIES}, {"psi": np.diag(ENTRIES)}, 2 * N),
        ({"b": np.cos, "a_half": 1.0}, {"c_half": [[0.7]]}, 2),
    ],
)
def test_with_inertia_the_other_coefficients_say_how_long_y_is(short, full, entries):
    first = fast_slow(epsilon=0.1, c_half=0.7, **short)
    second = fast_slow(epsilon=0.1, **{"c_half": 0.7 * np.eye(N)} | short | full)
    assert np.array_equal(end(first, sde.Uniform(), 4, entries), end(second, sde.Uniform(), 4, entries))


@pytest.mark.parametrize(("b", "entries", "cause"), [(diagonals, 6, "ambiguous"), (1.0, 5, "as long as x")])
def test_with_inertia_an_unknown_length_of_y_is_refused(b, entries, cause):
    with pytest.raises(sde.InputError, match=cause):
        end(fast_slow(epsilon=0.1, c_half=0.7, b=b), sde.Uniform(), 4, entries)
