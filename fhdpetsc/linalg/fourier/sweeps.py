"""Banded solves along y, on the rows of a tile, for eight lateral modes at a time.

Every matrix is a polynomial in k̃², and is factorised as it is used: that is quicker than reading stored
factors from memory, and new coefficients cost nothing. The real and imaginary parts share the factors.

Tridiagonal bands are: below, the diagonal's 1 and k̃² terms, above.
Symmetric bands are: the diagonal's 1, k̃² and k̃⁴ terms, the next row's 1 and k̃² terms, the row after that.
Coupled bands are [y, field, column, power of k̃²], for fields that take turns along y, with v_y the last.
A symbol, for a periodic y that has been transformed too, holds the 1, k̃² and k̃⁴ terms.
"""

from fhdpetsc.compiled import ComplexIn2, In1, In2, In4, Out2, Out3, inline, kernel
from fhdpetsc.lanes import Lanes, evens, halves, load, odds, sqrt, store


@inline
def _of_modes(values: In1, i: int) -> Lanes:
    return evens(load(values, (i,)), load(values, (i + 8,)))


@inline
def _parts(rows: In2, j: int, i: int) -> tuple[Lanes, Lanes]:
    low, high = load(rows, (j, i)), load(rows, (j, i + 8))
    return evens(low, high), odds(low, high)


@inline
def _set_parts(rows: Out2, j: int, i: int, real: Lanes, imaginary: Lanes) -> None:
    store(rows, (j, i), evens(real, imaginary))
    store(rows, (j, i + 8), odds(real, imaginary))


@kernel
def solve_tridiagonal(rows: Out2, k_squared: In1, scale: In1, bands: In2, work: Out2) -> None:
    ny, width = rows.shape
    for i in range(0, width, 16):
        k2, factor = _of_modes(k_squared, i), _of_modes(scale, i)
        upper = real = imaginary = halves(0.0, 0.0)
        for j in range(ny):
            below = bands[0, j]
            inverse = 1.0 / (bands[1, j] + bands[2, j] * k2 - below * upper)
            upper, (a, b) = bands[3, j] * inverse, _parts(rows, j, i)
            real, imaginary = (
                (factor * a - below * real) * inverse,
                (factor * b - below * imaginary) * inverse,
            )
            store(work, (j, 0), real)
            store(work, (j, 8), imaginary)
            store(work, (j, 16), upper)
        real = imaginary = halves(0.0, 0.0)
        for j in range(ny - 1, -1, -1):
            upper = load(work, (j, 16))
            real, imaginary = load(work, (j, 0)) - upper * real, load(work, (j, 8)) - upper * imaginary
            _set_parts(rows, j, i, real, imaginary)


@inline
def _eliminate(
    bands: In2, j: int, k2: Lanes, one: tuple[Lanes, ...], two: tuple[Lanes, ...]
) -> tuple[Lanes, ...]:
    """Row j of LDLᵀ, from the rows one and two back. It is D, 1/D, and L·D in the next two rows."""
    _, inverse_1, near_1, far_1 = one
    _, inverse_2, _, far_2 = two
    diagonal = bands[0, j] + k2 * (bands[1, j] + bands[2, j] * k2)
    pivot = (diagonal - far_2 * far_2 * inverse_2) - near_1 * near_1 * inverse_1
    near = bands[3, j] + bands[4, j] * k2 - far_1 * near_1 * inverse_1
    return pivot, 1.0 / pivot, near, halves(bands[5, j], bands[5, j])


@inline
def _keep(work: Out2, j: int, real: Lanes, imaginary: Lanes, row: tuple[Lanes, ...]) -> None:
    store(work, (j, 0), real)
    store(work, (j, 8), imaginary)
    store(work, (j, 16), row[2] * row[1])
    store(work, (j, 24), row[3] * row[1])


@inline
def _sweep_back(rows: Out2, i: int, first: int, work: In2) -> None:
    """L⁻ᵀ times what was kept. Any row before `first` becomes zero."""
    a1 = b1 = a2 = b2 = zero = halves(0.0, 0.0)
    for j in range(len(rows) - 1, first - 1, -1):
        near, far = load(work, (j, 16)), load(work, (j, 24))
        a1, a2 = load(work, (j, 0)) - far * a2 - near * a1, a1
        b1, b2 = load(work, (j, 8)) - far * b2 - near * b1, b1
        _set_parts(rows, j, i, a1, b1)
    for j in range(first):
        _set_parts(rows, j, i, zero, zero)


@kernel
def solve_symmetric(rows: Out2, k_squared: In1, scale: In1, bands: In2, work: Out2) -> None:
    """On the interior faces. Row 0 is the wall's face, and becomes zero."""
    ny, width = rows.shape
    zero = halves(0.0, 0.0)
    for i in range(0, width, 16):
        k2, factor = _of_modes(k_squared, i), _of_modes(scale, i)
        one = two = (zero, zero, zero, zero)
        a1 = b1 = a2 = b2 = zero  # the two parts of D⁻¹L⁻¹ times the right side, one and two rows back
        for j in range(1, ny):
            row, (a, b) = _eliminate(bands, j, k2, one, two), _parts(rows, j, i)
            a1, a2 = (factor * a - two[3] * a2 - one[2] * a1) * row[1], a1
            b1, b2 = (factor * b - two[3] * b2 - one[2] * b1) * row[1], b1
            _keep(work, j, a1, b1, row)
            one, two = row, one
        _sweep_back(rows, i, 1, work)


@kernel
def solve_coloured(
    rows: Out2, white: In2, k_squared: In1, size: In1, bands: In2, first: int, work: Out2
) -> None:
    """The solution for the right side of `colour_banded` with the same bands: size·L⁻ᵀ·white/√D."""
    ny, width = rows.shape
    zero = halves(0.0, 0.0)
    for i in range(0, width, 16):
        k2, factor = _of_modes(k_squared, i), _of_modes(size, i)
        one = two = (zero, zero, zero, zero)
        for j in range(first, ny):
            row, (a, b) = _eliminate(bands, j, k2, one, two), _parts(white, j, i)
            weight = factor * sqrt(row[1])
            _keep(work, j, weight * a, weight * b, row)
            one, two = row, one
        _sweep_back(rows, i, first, work)


@kernel
def solve_coupled(layers: Out3, k_squared: In1, scales: In2, bands: In4, work: Out2) -> None:
    """v_y has no right side. `scales` multiply the solution: the first row the scalars, the second v_y.

    A row of `work` is the two parts of the solution, then a row of U with a unit diagonal. It has `reach`
    rows of zeros at each end, and then one more for the row that is being eliminated.
    """
    ny, fields, columns, _ = bands.shape
    reach, flow, row, zero = columns // 2, fields - 1, work[-1], halves(0.0, 0.0)
    for i in range(0, layers.shape[2], 16):
        k2, here = _of_modes(k_squared, i), reach
        for j in range(ny):
            for field in range(fields):
                # Only v_y reaches two cells down.
                first, terms = 0 if field == flow else fields - field, bands[j, field]
                real, imaginary = (zero, zero) if field == flow else _parts(layers[field], j, i)
                for n in range(first, columns):
                    store(row, (8 * n,), terms[n, 0] + k2 * (terms[n, 1] + terms[n, 2] * k2))
                for n in range(first, reach):
                    factor, earlier = load(row, (8 * n,)), here - reach + n
                    real = real - factor * load(work, (earlier, 0))
                    imaginary = imaginary - factor * load(work, (earlier, 8))
                    for m in range(1, reach + 1):
                        at = (8 * (n + m),)
                        store(row, at, load(row, at) - factor * load(work, (earlier, 8 + 8 * m)))
                inverse = 1.0 / load(row, (8 * reach,))
                store(work, (here, 0), real * inverse)
                store(work, (here, 8), imaginary * inverse)
                for m in range(1, reach + 1):
                    store(work, (here, 8 + 8 * m), load(row, (8 * (reach + m),)) * inverse)
                here += 1
        of_scalars, of_flow = _of_modes(scales[0], i), _of_modes(scales[1], i)
        for j in range(ny - 1, -1, -1):
            for field in range(flow, -1, -1):
                here -= 1
                real, imaginary = load(work, (here, 0)), load(work, (here, 8))
                for m in range(reach, 0, -1):
                    factor = load(work, (here, 8 + 8 * m))
                    real = real - factor * load(work, (here + m, 0))
                    imaginary = imaginary - factor * load(work, (here + m, 8))
                store(work, (here, 0), real)
                store(work, (here, 8), imaginary)
                if field == flow:  # on the cell's upper face, which is stored with the next cell
                    _set_parts(layers[flow], (j + 1) % ny, i, of_flow * real, of_flow * imaginary)
                else:
                    _set_parts(layers[field], j, i, of_scalars * real, of_scalars * imaginary)


@kernel
def colour_banded(
    rows: Out2, adds: bool, white: In2, k_squared: In1, size: In1, bands: In2, first: int
) -> None:
    """Set rows to, or add to them, size·L√D·white, whose covariance is size² times the symmetric bands."""
    ny, width = rows.shape
    zero = halves(0.0, 0.0)
    for i in range(0, width, 16):
        k2, factor = _of_modes(k_squared, i), _of_modes(size, i)
        one = two = (zero, zero, zero, zero)
        a1 = b1 = a2 = b2 = zero  # the two parts of size·white/√D, one and two rows back
        for j in range(first, ny):
            row, (a, b) = _eliminate(bands, j, k2, one, two), _parts(white, j, i)
            weight = factor * sqrt(row[1])
            a, b = weight * a, weight * b
            real, imaginary = _parts(rows, j, i) if adds else (zero, zero)
            real = real + row[0] * a + one[2] * a1 + two[3] * a2
            imaginary = imaginary + row[0] * b + one[2] * b1 + two[3] * b2
            _set_parts(rows, j, i, real, imaginary)
            a1, a2, b1, b2, one, two = a, a1, b, b1, row, one


@kernel
def divide_by_symbol(rows: Out2, k_squared: In1, scale: In1, symbol: ComplexIn2) -> None:
    ny, width = rows.shape
    for j in range(ny):
        s0, s1, s2, imaginary = symbol[0, j].real, symbol[1, j].real, symbol[2, j].real, symbol[0, j].imag
        for i in range(0, width, 16):
            k2, (a, b) = _of_modes(k_squared, i), _parts(rows, j, i)
            real = s0 + k2 * (s1 + s2 * k2)
            size = _of_modes(scale, i) / (real * real + imaginary * imaginary)
            _set_parts(rows, j, i, size * (a * real + b * imaginary), size * (b * real - a * imaginary))


@kernel
def colour_by_symbol(
    rows: Out2, adds: bool, white: In2, k_squared: In1, size: In1, symbol: ComplexIn2
) -> None:
    ny, width = rows.shape
    for j in range(ny):
        s0, s1, s2 = symbol[0, j].real, symbol[1, j].real, symbol[2, j].real
        for i in range(0, width, 8):
            k2 = load(k_squared, (i,))
            noise = load(size, (i,)) * sqrt(s0 + k2 * (s1 + s2 * k2)) * load(white, (j, i))
            store(rows, (j, i), load(rows, (j, i)) + noise if adds else noise)
