"""Standard normals from Philox4x32-10 (Salmon et al., SC11) by Box-Muller.

The logarithm and the sine are polynomials, because libm has none for a vector register.
Each uniform has 32 bits, so the tails end at 6.76 standard deviations.
"""

import math

import numpy as np

from fhdpetsc.compiled import Integers1, Out2, inline, kernel
from fhdpetsc.lanes import Lanes, Words, choose, load, same_bits, sqrt, store

# Four counters and two keys. Each has 32 bits, held in 64 so that a product keeps its upper half.
State = tuple[Words, Words, Words, Words, Words, Words]

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_MULTIPLIERS = (np.uint64(0xD2511F53), np.uint64(0xCD9E8D57))
_KEY_STEPS = (np.uint64(0x9E3779B9), np.uint64(0xBB67AE85))

_TWO_52 = np.uint64(0x4330000000000000)
_ONE = np.uint64(0x3FF0000000000000)
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_QUARTER, _SIGN = np.uint64(2**30 - 1), np.uint64(2**63)
_MANTISSA = np.uint64(0x000FFFFFFFFFFFFF)

# Taylor coefficients of −4 atanh(s)/s and sin(a)/a, highest power first. They give 1e-15 on the ranges used.
_ATANH = tuple(-4 / (2 * n + 1) for n in range(8, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))


@inline
def _plus_two_52(word: Words) -> Lanes:
    """Before AVX-512, no instruction turns a vector of integers into floats."""
    return same_bits(word | _TWO_52)


@inline
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    total = coefficients[0] * x + coefficients[1]
    for n in range(2, len(coefficients)):
        total = total * x + coefficients[n]
    return total


@inline
def _round(state: State) -> State:
    c0, c1, c2, c3, k0, k1 = state
    first, second = _MULTIPLIERS[0] * c0, _MULTIPLIERS[1] * c2
    c0, c1, c2, c3 = (second >> _HALF) ^ c1 ^ k0, second & _LOW, (first >> _HALF) ^ c3 ^ k1, first & _LOW
    return c0, c1, c2, c3, (k0 + _KEY_STEPS[0]) & _LOW, (k1 + _KEY_STEPS[1]) & _LOW


@inline
def philox(c0: Words, c1: Words, c2: Words, c3: Words, k0: Words, k1: Words) -> tuple[Words, ...]:
    # The compiler does not unroll a loop over the ten rounds, and that takes twice as long.
    halfway = _round(_round(_round(_round(_round((c0, c1, c2, c3, k0, k1))))))
    return _round(_round(_round(_round(_round(halfway)))))[:4]


@inline
def _radius(word: Words) -> Lanes:
    """√(−2 ln u) for u = (word + ½)/2³², split as 2^exponent · m with m between √½ and √2."""
    bits = same_bits(_plus_two_52(word) - (2.0**52 - 0.5)) + (_ONE - _ROOT_HALF)
    exponent = _plus_two_52(bits >> np.uint64(52)) - (2.0**52 + 1023.0 + 32.0)
    m = same_bits((bits & _MANTISSA) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    return sqrt(-2.0 * math.log(2.0) * exponent + s * _polynomial(_ATANH, s * s))


@inline
def box_muller(first: Words, second: Words) -> tuple[Lanes, Lanes]:
    """The second word's top two bits choose a quarter of the circle, and the rest a place in it."""
    angle = (_plus_two_52(second & _QUARTER) - (2.0**52 + 2.0**29)) * (math.pi / 2.0**31) + math.pi / 2.0**32
    sine = angle * _polynomial(_SINE, angle * angle)
    cosine = sqrt(1.0 - sine * sine)
    radius = same_bits(same_bits(_radius(first)) ^ ((second << _HALF) & _SIGN))
    swaps = second << np.uint64(33)
    return radius * choose(swaps, sine, cosine), radius * choose(swaps, cosine, sine)


@inline
def _fill(out: Out2, row: int, count: int, sites: Integers1, words: Integers1) -> None:
    c1, c2, c3 = np.uint64(words[0] + row) & _LOW, np.uint64(words[1]) & _LOW, np.uint64(words[2]) & _LOW
    k0, k1 = np.uint64(words[3]) & _LOW, np.uint64(words[4]) & _LOW
    for column in range(0, sites.size, 8):
        i = min(column, sites.size - 8)  # A short last group overlaps the one before it.
        w0, w1, w2, w3 = philox(load(sites, (i,)) & _LOW, c1, c2, c3, k0, k1)
        a, b = box_muller(w0, w1)
        if count == 4:
            c, d = box_muller(w2, w3)
            store(out, (row + 2, i), c)
            store(out, (row + 3, i), d)
        store(out, (row, i), a)
        store(out, (row + 1, i), b)


@kernel
def fill_normals(out: Out2, sites: Integers1, words: Integers1) -> None:
    """A column of normals for each of eight or more sites. `words` holds the other counters and the key.

    out has two rows, or a multiple of four. Rows r to r + 3 come from one Philox call, with words[0] + r.
    """
    if len(out) == 2:
        _fill(out, 0, 2, sites, words)
    for row in range(0, len(out) - 3, 4):
        _fill(out, row, 4, sites, words)
