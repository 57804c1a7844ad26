"""One rank's FFTs against NumPy's. Every array is a view amid NaNs, which show a stray read or write."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

OURS = [4, 5, 6, 8, 9, 10, 12, 15, 16, 18, 25, 27, 30, 32, 45, 60, 64, 120, 125, 256]
lengths = st.sampled_from(OURS) | st.integers(1, 40)
sizes = given(lengths, st.integers(8, 19) | st.integers(1, 8), st.integers(1, 3))


def framed(values, order="C"):
    frame = np.pad(values, [(1, 1), (8, 8), (8, 8)], constant_values=np.nan).copy(order)
    return frame, frame[1:-1, 8:-8, 8:-8]


def assert_gives(transform, source, expected):
    """Also if either array is in Fortran's order, which the butterflies cannot take."""
    for one, other in ("CC", "CF", "FC"):
        (before, view), (after, out) = framed(source, one), framed(np.full_like(expected, np.nan), other)
        transform(view, out)
        np.testing.assert_allclose(after, framed(expected)[0], rtol=0, atol=1e-14 * abs(expected).max())
        np.testing.assert_array_equal(before, framed(source)[0])


def random_modes(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2)).view(complex)[..., 0]


def line_transforms(nx=1, nz=1):
    from fhdpetsc.grid.fourier.lines import LineTransforms

    return LineTransforms(nx, nz)


@sizes
@example(4, 8, 1)
@example(4, 7, 1)
@example(3, 8, 1)
@example(120, 9, 2)
def test_along_x(nx, ny, planes):
    lines, modes = random_modes(planes, ny, nx).real, random_modes(nx // 2 + 1, planes, ny)
    transforms = line_transforms(nx=nx)
    assert_gives(transforms.forward_x, lines, np.fft.rfft(lines).transpose(2, 0, 1))
    # These modes have imaginary parts at kx = 0 and at the Nyquist wavenumber, which must be ignored.
    assert_gives(transforms.backward_x, modes, nx * np.fft.irfft(modes.transpose(1, 2, 0), nx))


@sizes
@example(4, 4, 1)
@example(4, 3, 1)
@example(3, 4, 1)
@example(120, 5, 2)
def test_along_z(nz, ny, slabs):
    modes, tile = random_modes(slabs, nz, ny), random_modes(ny, slabs, nz)
    transforms = line_transforms(nz=nz)
    assert_gives(transforms.forward_z, modes, np.fft.fft(modes.transpose(2, 0, 1)))
    assert_gives(transforms.backward_z, tile, nz * np.fft.ifft(tile).transpose(1, 2, 0))


@pytest.mark.parametrize("length", OURS)
def test_our_butterflies_leave_no_round_off_from_a_constant(length, monkeypatch):
    """A mean concentration is many orders larger than its fluctuations."""
    monkeypatch.delattr("fhdpetsc.grid.fourier.lines.fft")
    transforms = line_transforms(length, length)
    modes, tile = np.ones((length // 2 + 1, length, 8), complex), np.ones((8, 1, length), complex)
    transforms.forward_x(np.full((length, 8, length), 0.3), modes)
    transforms.forward_z(modes[:1], tile)
    assert not modes[1:].any() and not tile[..., 1:].any()
    np.testing.assert_allclose(tile[..., 0], 0.3 * length**2, rtol=1e-14)
