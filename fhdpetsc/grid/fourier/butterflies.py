"""FFTs of four complex sequences at once, for lengths whose prime factors are 2, 3 and 5.

A `Lanes` value here is the four real parts, then the four imaginary parts. The sequences are read from where
they lie, transformed in the first-level cache while the next ones are fetched, and written transposed, as the
next stage wants them. A last group that would be short overlaps the one before it.

No index is checked. A length must be at least 4, and there must be 8 rows of y for x, and 4 for z.
"""

import math

import numpy as np

from fhdpetsc.compiled import ComplexRows3, In2, InRows3, Integers1, Out2, Rows3, inline, kernel
from fhdpetsc.lanes import (
    Lanes,
    address,
    evens,
    halves,
    load,
    load_halves,
    odds,
    prefetch,
    shuffle,
    store,
    store_halves,
)

Four = tuple[Lanes, Lanes, Lanes, Lanes]

_CACHE_LINE = 64
_SIN_60 = math.sqrt(0.75)
_COS_72, _COS_144 = math.cos(0.4 * math.pi), math.cos(0.8 * math.pi)
_SIN_72, _SIN_144 = math.sin(0.4 * math.pi), math.sin(0.8 * math.pi)

_swap_parts = shuffle(4, 5, 6, 7, 0, 1, 2, 3)
# Between four complex numbers in memory and the lanes, where they stand in the order 0, 2, 1, 3.
_regroup = shuffle(0, 4, 2, 6, 1, 5, 3, 7)
_fronts, _backs = shuffle(0, 1, 8, 9, 4, 5, 12, 13), shuffle(2, 3, 10, 11, 6, 7, 14, 15)


@inline
def _load_complex(array: ComplexRows3, index: tuple[int, int, int]) -> Lanes:
    pairs = load(array, index)
    return _regroup(pairs, pairs)


@inline
def _store_complex(array: ComplexRows3, index: tuple[int, int, int], value: Lanes) -> None:
    store(array, index, _regroup(value, value))


@inline
def _transposed(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Four:
    p, q, r, s = evens(a, b), odds(a, b), evens(c, d), odds(c, d)
    return _fronts(p, r), _fronts(q, s), _backs(p, r), _backs(q, s)


@inline
def _put_four(work: Out2, first: int, values: Four) -> None:
    store(work, (first, 0), values[0])
    store(work, (first + 1, 0), values[1])
    store(work, (first + 2, 0), values[2])
    store(work, (first + 3, 0), values[3])


@inline
def _take_four(work: Out2, places: Integers1, first: int) -> Four:
    at = places[first:]
    return load(work, (at[0], 0)), load(work, (at[1], 0)), load(work, (at[2], 0)), load(work, (at[3], 0))


@inline
def _conjugate(a: Lanes) -> Lanes:
    return a * halves(1.0, -1.0)


@inline
def _over_i(a: Lanes) -> Lanes:
    return _conjugate(_swap_parts(a, a))


@inline
def _put_turned(work: Out2, place: int, a: Lanes, twiddles: In2, turn: int) -> None:
    if turn:
        row = np.uint64(turn)
        a = a * twiddles[row, 0] + _swap_parts(a, a) * halves(twiddles[row, 1], twiddles[row, 2])
    store(work, (place, 0), a)


@inline
def _butterfly(work: Out2, radix: int, p: int, gap: int, twiddles: In2, turn: int) -> None:
    """A transform of the `radix` rows from p on that are `gap` apart, and then their twiddle factors."""
    a, b = load(work, (p, 0)), load(work, (p + gap, 0))
    if radix == 2:
        a, b = a + b, a - b
    elif radix == 3:
        c = load(work, (p + 2 * gap, 0))
        even, odd = a - 0.5 * (b + c), _SIN_60 * _over_i(b - c)
        a, b = a + (b + c), even + odd
        _put_turned(work, p + 2 * gap, even - odd, twiddles, 2 * turn)
    elif radix == 4:
        c, d = load(work, (p + 2 * gap, 0)), load(work, (p + 3 * gap, 0))
        a, c, b, d = a + c, a - c, b + d, _over_i(b - d)
        _put_turned(work, p + 2 * gap, a - b, twiddles, 2 * turn)
        _put_turned(work, p + 3 * gap, c - d, twiddles, 3 * turn)
        a, b = a + b, c + d
    else:
        c, d, e = load(work, (p + 2 * gap, 0)), load(work, (p + 3 * gap, 0)), load(work, (p + 4 * gap, 0))
        b, e, c, d = b + e, _over_i(b - e), c + d, _over_i(c - d)
        # Differences from a, so that a constant sequence leaves no round-off in the other modes.
        outer, inner = b - (a + a), c - (a + a)
        even_1, odd_1 = _COS_72 * outer + _COS_144 * inner, _SIN_72 * e + _SIN_144 * d
        even_2, odd_2 = _COS_144 * outer + _COS_72 * inner, _SIN_144 * e - _SIN_72 * d
        _put_turned(work, p + 2 * gap, even_2 + odd_2, twiddles, 2 * turn)
        _put_turned(work, p + 3 * gap, even_2 - odd_2, twiddles, 3 * turn)
        _put_turned(work, p + 4 * gap, even_1 - odd_1, twiddles, 4 * turn)
        a, b = a + (b + c), even_1 + odd_1
    store(work, (p, 0), a)
    _put_turned(work, p + gap, b, twiddles, turn)


@inline
def _pass(work: Out2, radix: int, span: int, twiddles: In2, upcoming: int, stride: int) -> int:
    gap, step = span // radix, len(work) // span
    for j in range(gap):
        for p in range(j, len(work), span):
            prefetch(upcoming)
            upcoming += stride
            _butterfly(work, radix, p, gap, twiddles, j * step)
    return upcoming


@inline
def _transform(work: Out2, radices: Integers1, twiddles: In2, upcoming: int, stride: int) -> None:
    """Decimation in frequency, in place. It prefetches the addresses upcoming + n·stride."""
    span = len(work)
    for radix in radices:
        # A constant radix gives each a loop of its own.
        if radix == 4:
            upcoming = _pass(work, 4, span, twiddles, upcoming, stride)
        elif radix == 2:
            upcoming = _pass(work, 2, span, twiddles, upcoming, stride)
        elif radix == 3:
            upcoming = _pass(work, 3, span, twiddles, upcoming, stride)
        else:
            upcoming = _pass(work, 5, span, twiddles, upcoming, stride)
        span //= radix


@kernel
def forward_x(
    lines: InRows3, modes: ComplexRows3, radices: Integers1, places: Integers1, twiddles: In2, work: Out2
) -> None:
    """From [z, y, x] to [kx, z, y]. Rows y and y + 4 are transformed as the two parts of one sequence."""
    planes, rows, nx = lines.shape
    for k in range(planes):
        for group in range(0, rows, 8):
            j = min(group, rows - 8)
            for column in range(0, nx, 4):
                i = min(column, nx - 4)
                a, b = load_halves(lines, (k, j, i), 4), load_halves(lines, (k, j + 1, i), 4)
                c, d = load_halves(lines, (k, j + 2, i), 4), load_halves(lines, (k, j + 3, i), 4)
                _put_four(work, i, _transposed(a, c, b, d))
            _transform(work, radices, twiddles, address(lines, (k, j + 8, 0)), _CACHE_LINE)
            for kx in range(len(modes)):
                prefetch(address(modes, (kx, k, j + 8)))
                prefetch(address(modes, (kx, k, j + 12)))
                a = 0.5 * load(work, (places[kx], 0))
                b = 0.5 * _conjugate(load(work, (places[np.uint64(nx - kx)], 0)))
                _store_complex(modes, (kx, k, j), a + b)
                _store_complex(modes, (kx, k, j + 4), _over_i(a - b))


@kernel
def backward_x(
    modes: ComplexRows3, lines: Rows3, radices: Integers1, places: Integers1, twiddles: In2, work: Out2
) -> None:
    """The imaginary parts at kx = 0 and at the Nyquist wavenumber are ignored."""
    planes, rows, nx = lines.shape
    for k in range(planes):
        for group in range(0, rows, 8):
            j = min(group, rows - 8)
            for kx in range(len(modes)):
                prefetch(address(modes, (kx, k, j + 8)))
                prefetch(address(modes, (kx, k, j + 12)))
                a, b = _load_complex(modes, (kx, k, j)), _load_complex(modes, (kx, k, j + 4))
                if kx == 0 or 2 * kx == nx:
                    store(work, (kx, 0), a * halves(1.0, 0.0) - _over_i(b * halves(1.0, 0.0)))
                else:  # Reversing the order of the modes turns the transform into its inverse.
                    store(work, (kx, 0), _conjugate(a + _over_i(b)))
                    store(work, (nx - kx, 0), a - _over_i(b))
            _transform(work, radices, twiddles, address(lines, (k, j, 0)), _CACHE_LINE)
            for column in range(0, nx, 4):
                i = min(column, nx - 4)
                a, c, b, d = _transposed(*_take_four(work, places, i))
                store_halves(lines, (k, j, i), 4, a)
                store_halves(lines, (k, j + 1, i), 4, b)
                store_halves(lines, (k, j + 2, i), 4, c)
                store_halves(lines, (k, j + 3, i), 4, d)


@kernel
def forward_z(
    modes: ComplexRows3, tile: ComplexRows3, radices: Integers1, places: Integers1, twiddles: In2, work: Out2
) -> None:
    """From [kx, z, y] to [y, kx, kz]."""
    count, nz, rows = modes.shape
    for kx in range(count):
        for group in range(0, rows, 4):
            j = min(group, rows - 4)
            for k in range(nz):
                store(work, (k, 0), _load_complex(modes, (kx, k, j)))
            _transform(work, radices, twiddles, address(modes, (kx, 0, j + 4)), modes.strides[1])
            for column in range(0, nz, 4):
                kz = min(column, nz - 4)
                a, b, c, d = _take_four(work, places, kz)
                a, c, b, d = _transposed(a, c, b, d)
                _store_complex(tile, (j, kx, kz), a)
                _store_complex(tile, (j + 1, kx, kz), b)
                _store_complex(tile, (j + 2, kx, kz), c)
                _store_complex(tile, (j + 3, kx, kz), d)


@kernel
def backward_z(
    tile: ComplexRows3, modes: ComplexRows3, radices: Integers1, places: Integers1, twiddles: In2, work: Out2
) -> None:
    count, nz, rows = modes.shape
    for kx in range(count):
        for group in range(0, rows, 4):
            j = min(group, rows - 4)
            for column in range(0, nz, 4):
                kz = min(column, nz - 4)
                a, b = _load_complex(tile, (j, kx, kz)), _load_complex(tile, (j + 1, kx, kz))
                c, d = _load_complex(tile, (j + 2, kx, kz)), _load_complex(tile, (j + 3, kx, kz))
                a, c, b, d = _transposed(a, c, b, d)
                _put_four(work, kz, (a, b, c, d))
            _transform(work, radices, twiddles, address(modes, (kx + 1, j * nz // rows, 0)), _CACHE_LINE)
            for k in range(nz):
                _store_complex(modes, (kx, k, j), load(work, (places[np.uint64(nz - k)], 0)))
