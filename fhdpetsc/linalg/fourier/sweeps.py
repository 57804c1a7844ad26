"""Banded solves along y, vectorised across lateral modes.

Every matrix is a polynomial in k̃², and is factorised as it is used: that is quicker than reading stored
factors from memory, and new coefficients cost nothing. `modes` is real, indexed [kz, y, kx and re/im].
"""

from fhdpetsc.compiled import ComplexIn2, ComplexOut3, In2, Out3, kernel


@kernel
def solve_tridiagonal(modes: Out3, k_squared: In2, scale: In2, bands: In2, work: Out3) -> None:
    """The bands are: below, the diagonal's 1 and k̃² terms, above."""
    planes, ny, width = modes.shape
    inverse, y = work[0], work[1]
    for k in range(planes):
        k2, factor, data = k_squared[k], scale[k], modes[k]
        inverse[0, :] = 0.0
        y[0, :] = 0.0
        for j in range(ny):
            below, d0, d1 = bands[0, j], bands[1, j], bands[2, j]
            coupling = below * bands[3, j - 1]
            for i in range(width):
                inverse[j + 1, i] = 1.0 / (d0 + d1 * k2[i] - coupling * inverse[j, i])
            for i in range(width):
                y[j + 1, i] = (factor[i] * data[j, i] - below * y[j, i]) * inverse[j + 1, i]
        for i in range(width):
            data[ny - 1, i] = y[ny, i]
        for step in range(ny - 1):
            j = ny - 2 - step
            above, row, next_row, partial, pivot = bands[3, j], data[j], data[j + 1], y[j + 1], inverse[j + 1]
            for i in range(width):
                row[i] = partial[i] - above * pivot[i] * next_row[i]


@kernel
def solve_pentadiagonal(modes: Out3, k_squared: In2, scale: In2, bands: In2, work: Out3) -> None:
    """LDLᵀ on the interior faces; row 0 is the wall's face, and becomes zero.

    The bands are: the diagonal's 1, k̃² and k̃⁴ terms, the next face's 1 and k̃² terms, the face after that.
    """
    planes, ny, width = modes.shape
    # Face j is row j + 1 of these, with two rows of zeros at either end.
    inverse, y, lower = work[0], work[1], work[2]
    for k in range(planes):
        k2, factor, data = k_squared[k], scale[k], modes[k]
        for edge in (0, 1, ny + 1, ny + 2):
            work[:, edge, :] = 0.0
        for m in range(ny - 1):
            d0, d1, d2 = bands[0, m + 1], bands[1, m + 1], bands[2, m + 1]
            b0, b1, far = bands[3, m], bands[4, m], bands[5, m - 1] if m else 0.0
            for i in range(width):
                near = b0 + b1 * k2[i] - far * lower[m + 1, i]
                multiplier = near * inverse[m + 1, i]
                lower[m + 2, i] = multiplier
                diagonal = d0 + k2[i] * (d1 + d2 * k2[i])
                inverse[m + 2, i] = 1.0 / (diagonal - multiplier * near - far * far * inverse[m, i])
            for i in range(width):
                y[m + 2, i] = (
                    factor[i] * data[m + 1, i] - lower[m + 2, i] * y[m + 1, i] - far * inverse[m, i] * y[m, i]
                )
        for step in range(ny - 1):
            j = ny - 1 - step
            far, row, pivot, multiplier = bands[5, j], data[j], inverse[j + 1], lower[j + 2]
            x, x1, x2 = y[j + 1], y[j + 2], y[j + 3]
            for i in range(width):
                x[i] = row[i] = (x[i] - far * x2[i]) * pivot[i] - multiplier[i] * x1[i]
        data[0, :] = 0.0


@kernel
def divide_by_symbol(modes: ComplexOut3, k_squared: In2, scale: In2, symbol: ComplexIn2) -> None:
    """For periodic y, where the modes are also transformed along y. symbol holds the 1, k̃² and k̃⁴ terms."""
    planes, ny, width = modes.shape
    for k in range(planes):
        for j in range(ny):
            s0, s1, s2, imaginary = symbol[0, j].real, symbol[1, j].real, symbol[2, j].real, symbol[0, j].imag
            for i in range(width):
                k2 = k_squared[k, 2 * i]
                real = s0 + k2 * (s1 + s2 * k2)
                size = scale[k, 2 * i] / (ny * (real * real + imaginary * imaginary))
                modes[k, j, i] *= complex(size * real, -size * imaginary)
