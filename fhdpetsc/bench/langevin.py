"""What `fhdpetsc.sde` costs beside a NumPy loop written by hand for one scheme and one equation.

Both sides call the same coefficients and draw the same random numbers. The coefficients are cheap and the
matrices small, so that the library's own overhead shows.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fhdpetsc import sde
from fhdpetsc.bench.machine import seconds_of
from fhdpetsc.sde.algebra import Array
from fhdpetsc.sde.increments import increment_source
from fhdpetsc.sde.run import Run

PATHS, STEPS, ROUNDS = 100_000, 2, 3
DT, DELTA, KT = 0.01, 1e-6, 0.7
START = (0.3, -0.2)

L = np.array([[-2.0, 0.5], [-0.3, -1.0]])
K = np.array([[1.0, 0.2], [-0.4, 0.8]])
C_HALF = np.array([[1.2, 0.3], [-0.1, 0.9]])
SLOPE = np.array([[0.2, -0.1], [0.15, 0.1]])
CRANK_NICOLSON = np.linalg.inv(np.eye(2) - 0.5 * DT * L)
C_INVERSE = np.linalg.inv(C_HALF @ C_HALF.T)

# Draws the next two normal numbers for each path.
Draw = Callable[[], Array]


def gradient(x: Array) -> Array:
    return x * x * x


def drift(x: Array) -> Array:
    return -x * x * x


def half(x: Array) -> Array:
    return K + SLOPE * np.tanh(x[:, 0, None, None])


def coupling(x: Array) -> Array:
    return L + SLOPE * np.tanh(x[:, 1, None, None])


def friction_half(x: Array) -> Array:
    return C_HALF - SLOPE * np.tanh(x[:, 0, None, None])


def dot(matrices: Array, vectors: Array) -> Array:
    return np.einsum("pij,pj->pi", matrices, vectors)


def tdot(matrices: Array, vectors: Array) -> Array:
    return np.einsum("pji,pj->pi", matrices, vectors)


def gram_solver(factor: Array) -> Callable[[Array], Array]:
    """Cramer's rule, which at this size is several times faster than np.linalg.solve."""
    top, bottom = factor[:, 0], factor[:, 1]
    a, b, d = (np.einsum("pk,pk->p", *rows) for rows in ((top, top), (top, bottom), (bottom, bottom)))
    det = a * d - b * b
    return lambda v: np.stack([(d * v[:, 0] - b * v[:, 1]) / det, (a * v[:, 1] - b * v[:, 0]) / det], axis=1)


def explicit_midpoint(x: Array, draw: Draw) -> Array:
    w1, w2 = draw(), draw()
    scaled = np.sqrt(DT / 2) * K.T
    middle = x + DT / 2 * drift(x) + w1 @ scaled
    return x + DT * drift(middle) + (w1 + w2) @ scaled


def explicit_trapezoidal(x: Array, draw: Draw) -> Array:
    first = drift(x)
    end = x + DT * first + draw() @ (np.sqrt(DT) * K.T)
    return end + DT / 2 * (drift(end) - first)


def implicit_trapezoidal(x: Array, draw: Draw, rule: str) -> Array:
    common = x @ (np.eye(2) + DT / 2 * L).T + draw() @ (np.sqrt(DT) * K.T)
    first = drift(x)
    end = (common + DT * first) @ CRANK_NICOLSON.T
    explicit = DT * drift(0.5 * (x + end)) if rule == "midpoint" else DT / 2 * (first + drift(end))
    return (common + explicit) @ CRANK_NICOLSON.T


def kinetic_midpoint(x: Array, draw: Draw) -> Array:
    w1, w2, probe = draw(), draw(), draw()
    k = half(x)
    middle = x + DT / 2 * drift(x) + np.sqrt(DT / 2) * dot(k, w1)
    thermal = DT / (2 * DELTA) * dot(k, tdot(half(x + DELTA * probe) - k, probe))
    return x + DT * drift(middle) + np.sqrt(DT / 2) * dot(half(middle), w1 + w2) + thermal


def fixman(x: Array, draw: Draw) -> Array:
    h = half(x)
    kick = np.sqrt(2 * KT * DT) * dot(h, draw())
    end = x + kick - DT * dot(h, tdot(h, gradient(x)))
    impulse = gram_solver(h)(kick) - DT * gradient(end)
    h = half(end)
    return 0.5 * (x + end + dot(h, tdot(h, impulse)))


def random_finite_difference(x: Array, draw: Draw) -> Array:
    w, probe = draw(), draw()
    h = half(x)
    first = dot(h, tdot(h, gradient(x)))
    end = x - DT * first + np.sqrt(2 * KT * DT) * dot(h, w)
    thermal, h = a_difference(h, half(x + DELTA * probe), probe, order=1), half(end)
    return end + DT / 2 * (first - dot(h, tdot(h, gradient(end)))) + DT * thermal


def a_difference(a: Array, shifted: Array, probe: Array, order: int) -> Array:
    if order == 1:
        return KT / DELTA * (dot(shifted, tdot(shifted, probe)) - dot(a, tdot(a, probe)))
    return KT / DELTA * dot(a, tdot(shifted - a, probe))


def fast_differences(x: Array, b: Array, c: Array, solve: Any, probe: Array, probe_c: Array | None) -> Array:
    total = tdot(b - coupling(x + DELTA * probe), probe)
    if probe_c is not None:
        total += dot(friction_half(x + DELTA * dot(b, solve(dot(c, probe_c)))) - c, probe_c)
    return KT / DELTA * total


def fast_slow_midpoint(x: Array, draw: Draw, order: int) -> Array:
    wx1, wy1, wx2, wy2, probe = draw(), draw(), draw(), draw(), draw()
    scale = np.sqrt(KT / DT)
    a, b, c, g = half(x), coupling(x), friction_half(x), gradient(x)
    solve = gram_solver(c)
    z = solve(tdot(b, g) + 2 * scale * dot(c, wy1))
    middle = x - DT / 2 * (dot(a, tdot(a, g) - 2 * scale * wx1) + dot(b, z))

    slow = a_difference(a, half(x + DELTA * probe), probe, order)
    fast = fast_differences(x, b, c, solve, probe, draw() if order == 2 else None)
    am, bm, cm, g = half(middle), coupling(middle), friction_half(middle), gradient(middle)
    z = gram_solver(cm)(tdot(bm, g) + scale * dot(cm if order == 2 else c, wy1 + wy2) + fast)
    if order == 2:
        return x + DT * (slow - dot(am, tdot(am, g) - scale * (wx1 + wx2)) - dot(bm, z))
    return x + DT * (slow - dot(am, tdot(am, g)) + scale * dot(a, wx1 + wx2) - dot(bm, z))


def fast_slow_trapezoidal(x: Array, draw: Draw, order: int) -> Array:
    scale = np.sqrt(2 * KT / DT)
    wx, wy, probe = scale * draw(), scale * draw(), draw()
    a, b, c, g = half(x), coupling(x), friction_half(x), gradient(x)
    solve, force = gram_solver(c), dot(c, wy)
    end = x - DT * (dot(a, tdot(a, g) - wx) + dot(b, solve(tdot(b, g) + force)))

    fast = 2 * fast_differences(x, b, c, solve, probe, draw() if order == 2 else None)
    ae, be, ce, g = half(end), coupling(end), friction_half(end), gradient(end)
    if order == 2:
        slow = dot(ae, tdot(ae, g) - wx) - 2 * a_difference(a, half(x + DELTA * probe), probe, order)
        force = dot(ce, wy)
    else:
        slow = dot(ae, tdot(ae, g - gram_solver(a)(dot(a, wx))))
    return 0.5 * (x + end - DT * (slow + dot(be, gram_solver(ce)(tdot(be, g) + force + fast))))


def one_solve(x: Array, draw: Draw) -> Array:
    wx, wy, probe = draw(), draw(), draw()
    scale, shifted = np.sqrt(2 * KT / DT), x + DELTA * probe
    a, b, g = half(x), coupling(x), gradient(x)
    z = (tdot(b, g) + wy @ (scale * C_HALF.T) + KT / DELTA * tdot(b - coupling(shifted), probe)) @ C_INVERSE
    slow = a_difference(a, half(shifted), probe, order=1) - dot(a, tdot(a, g) - scale * wx)
    return x + DT * (slow - dot(coupling(x - DT / 2 * dot(b, z)), z))


class Contest(NamedTuple):
    system: Any
    scheme: Any
    step_by_hand: Callable[[Array, Draw], Array]

    def by_hand(self, x: Array, steps: int, seed: int) -> Array:
        generator, shape = np.random.default_rng(seed), x.shape
        for _ in range(steps):
            x = self.step_by_hand(x, lambda: generator.standard_normal(shape))
        return x


def contests() -> dict[str, Contest]:
    additive = sde.Langevin(drift=drift, noise=K)
    stiff = sde.Langevin(drift=drift, noise=K, linear=L)
    kinetic = sde.Langevin(drift=drift, noise=half, interpretation="kinetic")
    brownian = sde.Overdamped(gradient=gradient, mobility_half=half, kT=KT)
    fast_slow = sde.FastSlow(half, coupling, friction_half, gradient, KT)
    table = {
        "ExplicitMidpoint": Contest(additive, sde.ExplicitMidpoint(), explicit_midpoint),
        "ExplicitMidpoint, kinetic": Contest(kinetic, sde.ExplicitMidpoint(), kinetic_midpoint),
        "ExplicitTrapezoidal": Contest(additive, sde.ExplicitTrapezoidal(), explicit_trapezoidal),
    }
    for rule in ("trapezoidal", "midpoint"):
        by_hand = partial(implicit_trapezoidal, rule=rule)
        table[f"ImplicitTrapezoidal, {rule} rule"] = Contest(stiff, sde.ImplicitTrapezoidal(rule), by_hand)
    table["Fixman"] = Contest(brownian, sde.Fixman(), fixman)
    table["RandomFiniteDifference"] = Contest(
        brownian, sde.RandomFiniteDifference(), random_finite_difference
    )
    for scheme, step in ((sde.Midpoint, fast_slow_midpoint), (sde.Trapezoidal, fast_slow_trapezoidal)):
        for order in (1, 2):
            name = f"{scheme.__name__}, order {order}"
            table[name] = Contest(fast_slow, scheme(order), partial(step, order=order))
    table["OneSolve"] = Contest(sde.FastSlow(half, coupling, C_HALF, gradient, KT), sde.OneSolve(), one_solve)
    return table


def measure(paths: int = PATHS) -> list[tuple[str, float, float]]:
    """For each scheme: its name, the library's seconds a step, and the hand-written loop's.

    The two take turns, and each keeps its best round. The library's starting checks are left out.
    """
    x = np.tile(START, (paths, 1))
    rows = []
    for name, contest in contests().items():
        run = Run(contest.system, contest.scheme, x, 0.0, DT, DELTA)
        source = increment_source(run.layout, paths, STEPS, seed=0, given=None)
        sides = (partial(run.states, source, np.array([STEPS])), partial(contest.by_hand, x, STEPS, seed=0))
        library, by_hand = (
            np.min([[seconds_of(side) for side in sides] for _ in range(ROUNDS)], axis=0) / STEPS
        )
        rows.append((name, float(library), float(by_hand)))
    return rows
