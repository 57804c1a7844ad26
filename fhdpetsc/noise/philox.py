"""Standard normals from Philox4x32-10 (Salmon et al., SC11) by Box-Muller.

The logarithm and the sine are polynomials, because calls into libm would keep the loop from vectorising.
Each uniform has 32 bits, so the tails end at 6.76 standard deviations.
"""

import math
from typing import Any

import numpy as np

from fhdpetsc.compiled import Integers1, Out1, Out2, inline, kernel

Word = Any  # 32 bits held in a uint64, so that a product keeps its upper half

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_MULTIPLIERS = (np.uint64(0xD2511F53), np.uint64(0xCD9E8D57))
_KEY_STEPS = (np.uint64(0x9E3779B9), np.uint64(0xBB67AE85))

_TWO_52 = np.uint64(0x4330000000000000)
_ONE = np.uint64(0x3FF0000000000000)
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_MANTISSA = np.uint64(0x000FFFFFFFFFFFFF)

# Taylor coefficients, highest power first, enough for 1e-15 on the reduced ranges.
_ATANH = tuple(1 / (2 * n + 1) for n in range(8, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))


@inline
def _to_float(word: Word) -> float:
    # Put the word in the mantissa of 2⁵²: before AVX-512, a plain conversion does not vectorise.
    return float(np.uint64(word | _TWO_52).view(np.float64)) - 2.0**52


@inline
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for n in range(1, len(coefficients)):
        total = total * x + coefficients[n]
    return total


@inline
def philox(c0: Word, c1: Word, c2: Word, c3: Word, k0: Word, k1: Word) -> tuple[Word, Word, Word, Word]:
    for _ in range(10):
        first, second = _MULTIPLIERS[0] * c0, _MULTIPLIERS[1] * c2
        c0, c1, c2, c3 = (second >> _HALF) ^ c1 ^ k0, second & _LOW, (first >> _HALF) ^ c3 ^ k1, first & _LOW
        k0, k1 = (k0 + _KEY_STEPS[0]) & _LOW, (k1 + _KEY_STEPS[1]) & _LOW
    return c0, c1, c2, c3


@inline
def _radius(word: float) -> float:
    """√(−2 ln u) for u = (word + ½)/2³², split as 2^exponent · m with m between √½ and √2."""
    bits = np.float64(word + 0.5).view(np.uint64) + (_ONE - _ROOT_HALF)
    exponent = _to_float(bits >> np.uint64(52)) - (1023.0 + 32.0)
    m = float(np.uint64((bits & _MANTISSA) + _ROOT_HALF).view(np.float64))
    s = (m - 1.0) / (m + 1.0)
    return math.sqrt(-2.0 * math.log(2.0) * exponent - 4.0 * s * _polynomial(_ATANH, s * s))


@inline
def _direction(word: float) -> tuple[float, float]:
    """A uniform point of the unit circle: the top two bits choose a quarter, the rest a place in it."""
    negate = word >= 2.0**31
    word -= 2.0**31 if negate else 0.0
    swap = word >= 2.0**30
    word -= 2.0**30 if swap else 0.0
    angle = (word + (0.5 - 2.0**29)) * (math.pi / 2.0**31)
    sine = angle * _polynomial(_SINE, angle * angle)
    cosine = math.sqrt(1.0 - sine * sine)
    first, second = (sine, cosine) if swap else (cosine, sine)
    return (-first, -second) if negate else (first, second)


@inline
def box_muller(first: Out1, second: Out1) -> None:
    """Turn pairs of 32-bit words into pairs of normals."""
    for i in range(first.size):
        radius = _radius(first[i])
        x, y = _direction(second[i])
        first[i], second[i] = radius * x, radius * y


@inline
def _unpacked(words: Integers1) -> tuple[Word, Word, Word, Word, Word]:
    c1, c2, c3 = np.uint64(words[0]) & _LOW, np.uint64(words[1]) & _LOW, np.uint64(words[2]) & _LOW
    return c1, c2, c3, np.uint64(words[3]) & _LOW, np.uint64(words[4]) & _LOW


@kernel
def fill_normals(out: Out2, sites: Integers1, words: Integers1) -> None:
    """Two or four normals, the rows of out, for each site. words holds the other counters and the key."""
    c1, c2, c3, k0, k1 = _unpacked(words)
    # Short loops keep many iterations in flight, and short chunks keep them in the first-level cache.
    for begin in range(0, sites.size, 512):
        end = min(begin + 512, sites.size)
        chunk, a, b = sites[begin:end], out[0, begin:end], out[1, begin:end]
        if out.shape[0] == 2:
            for i in range(chunk.size):
                w0, w1, _, _ = philox(np.uint64(chunk[i]) & _LOW, c1, c2, c3, k0, k1)
                a[i], b[i] = _to_float(w0), _to_float(w1)
        else:
            c, d = out[2, begin:end], out[3, begin:end]
            for i in range(chunk.size):
                w0, w1, w2, w3 = philox(np.uint64(chunk[i]) & _LOW, c1, c2, c3, k0, k1)
                a[i], b[i], c[i], d[i] = _to_float(w0), _to_float(w1), _to_float(w2), _to_float(w3)
            box_muller(c, d)
        box_muller(a, b)


@kernel
def fill_rows(out: Out2, first: int, words: Integers1) -> None:
    """Rows 4n to 4n + 3 get the normals of the sites from `first` on, with n as the second counter."""
    _, c2, c3, k0, k1 = _unpacked(words)
    for n in range(len(out) // 4):
        a, b, c, d = out[4 * n], out[4 * n + 1], out[4 * n + 2], out[4 * n + 3]
        for i in range(a.size):
            w0, w1, w2, w3 = philox(np.uint64(first + i) & _LOW, np.uint64(n) & _LOW, c2, c3, k0, k1)
            a[i], b[i], c[i], d[i] = _to_float(w0), _to_float(w1), _to_float(w2), _to_float(w3)
        box_muller(a, b)
        box_muller(c, d)
