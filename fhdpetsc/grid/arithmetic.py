"""Whole-field arithmetic in one pass and with no temporary."""

from fhdpetsc.compiled import Array, In1, In3, In4, Out1, Out2, Out3, kernel, reduction


@kernel
def _combine(out: Out1, a: float, x: In1, b: float, y: In1) -> None:
    if out.ctypes.data == x.ctypes.data:  # A loop over two arrays that overlap would not be vectorised.
        for i in range(out.size):
            out[i] = a * out[i] + b * y[i]
    else:
        for i in range(out.size):
            out[i] = a * x[i] + b * y[i]


def combine(out: Array, a: float, x: Array, b: float, y: Array) -> Array:
    """Set and return out = a·x + b·y, for contiguous arrays of one shape. x may be out."""
    _combine(out.reshape(-1), a, x.reshape(-1), b, y.reshape(-1))
    return out


def blend(out: Array, keep: float, weight: float, other: Array) -> None:
    """out = keep·out + weight·other"""
    combine(out, keep, out, weight, other)


@kernel
def add_block(out: Out3, field: In3, weight: float, block: In3, first: int, last: int) -> None:
    """out = field + weight·block, on the owned planes `first` up to `last`. out may be field, or a ring."""
    nz, ny, nx = block.shape
    g = (field.shape[0] - nz) // 2
    in_place = out.ctypes.data == field.ctypes.data
    for k in range(first, last):
        target, source, change = out[(k + g) % len(out)], field[k + g], block[k]
        for j in range(ny):
            if in_place:  # A loop over two arrays that overlap would not be vectorised.
                for i in range(nx):
                    target[j + 1, i + 1] += weight * change[j, i]
            else:
                for i in range(nx):
                    target[j + 1, i + 1] = source[j + 1, i + 1] + weight * change[j, i]


@reduction
def add_row_sums(out: Out2, fields: In4, first: int, last: int) -> None:
    """Sum over x, and over the owned planes from `first` up to `last`. The fields may be a ring."""
    count, planes, rows, row = fields.shape
    for a in range(count):
        for k in range(first, last):
            plane = fields[a, (k + 1) % planes]
            for j in range(rows - 2):
                total = 0.0
                for i in range(row - 2):
                    total += plane[j + 1, i + 1]
                out[a, j] += total


@reduction
def sum_squares(fields: In4, z_ghosts: int) -> float:
    count, planes, rows, row = fields.shape
    total = 0.0
    for a in range(count):
        for k in range(z_ghosts, planes - z_ghosts):
            for j in range(rows - 2):
                for i in range(row - 2):
                    total += fields[a, k, j + 1, i + 1] ** 2
    return total


@reduction
def add_row_moments(out: Out2, field: In3, centres: In1, z_ghosts: int) -> None:
    """For each y, the sums over x and z of field − centre and of its square. The field may be padded."""
    planes, rows, row = field.shape
    g = (rows - centres.size) // 2
    for k in range(z_ghosts, planes - z_ghosts):
        for j in range(centres.size):
            values, centre, total, squares = field[k, j + g, g : row - g], centres[j], 0.0, 0.0
            for i in range(values.size):
                total += values[i] - centre
                squares += (values[i] - centre) ** 2
            out[0, j] += total
            out[1, j] += squares


@kernel
def count_outside(fields: In4, z_ghosts: int, least: float, most: float) -> int:
    """How many owned values are below `least`, above `most`, or NaN."""
    count, planes, rows, row = fields.shape
    outside = 0
    for a in range(count):
        for k in range(z_ghosts, planes - z_ghosts):
            for j in range(rows - 2):
                for i in range(row - 2):
                    value = fields[a, k, j + 1, i + 1]
                    outside += not ((value >= least) & (value <= most))
    return outside
