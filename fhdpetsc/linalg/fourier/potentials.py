"""A divergence-free velocity from two scalar potentials, and the transpose of that map.

With ψ on the y faces and φ on the edges along y,
    v = (∂ₓ∂_yψ + ∂_zφ,  −(∂ₓ² + ∂_z²)ψ,  ∂_z∂_yψ − ∂ₓφ) + a mean flow that depends on y.
Taking these differences in real space leaves two fields to transform each way, not three, and one in 2D.
"""

import numpy as np

from fhdpetsc.compiled import Array, In1, In2, In3, In4, Out3, Out4, kernel
from fhdpetsc.grid import Grid
from fhdpetsc.linalg.fourier.modal import on_faces, y_wavenumbers_squared


def viscosity_on_faces(grid: Grid, profile: Array) -> Array:
    """A no-slip wall is half a cell away, which doubles its weight."""
    if not (walls := grid.walls[1]):
        return np.append(profile, profile[0])
    return on_faces(profile, *(0.0 if wall.slip else 2.0 for wall in walls))


def operators_of(grid: Grid, alpha: float, eta: Array, faces: Array) -> list[np.ndarray]:
    """α − ∇·η(∇ + ∇ᵀ) on ψ and on φ, each over k̃². η is given in the cells and on the y faces."""
    if not grid.walls[1]:
        q2 = y_wavenumbers_squared(grid) + 0j
        return [
            np.array([q2 * (alpha + eta * q2), alpha + 2 * eta * q2, eta]),
            np.array([alpha + eta * q2, eta, 0 * eta]),
        ]
    h2 = 1 / grid.spacing[1] ** 2
    own, above = faces[:-1], faces[1:]
    below, eta_below = (np.concatenate(([0.0], values[:-1])) for values in (own, eta))
    poloidal = [
        2 * alpha * h2 + h2**2 * (below + 4 * own + above),
        alpha + 4 * h2 * (eta_below + eta - own),
        own,
        -alpha * h2 - 2 * h2**2 * (own + above),
        h2 * (own + above - 4 * eta),
        h2**2 * above,
    ]
    return [np.array(poloidal), np.array([-h2 * own, alpha + h2 * (own + above), eta, -h2 * above])]


@kernel
def project_force(poloidal: Out3, toroidal: Out3, f: In4, first: int, inverse: In1) -> None:
    """The right sides for ψ and φ on some owned planes, from `first` on. Any gradient cancels in them."""
    planes, ny, nx = poloidal.shape
    hx, hy, hz = inverse[0], inverse[1], inverse[2]
    for k in range(planes):
        p = np.uint64(first + k + len(f) - 2)
        back, front = p - np.uint64(1), p + np.uint64(1)
        for j in range(ny):
            for i in range(nx):
                here = f[1, p, j + 1, i + 1]
                shear = (f[0, p, j + 1, i + 2] - f[0, p, j + 1, i + 1]) - (
                    f[0, p, j, i + 2] - f[0, p, j, i + 1]
                )
                curvature = (f[1, p, j + 1, i + 2] - here) - (here - f[1, p, j + 1, i])
                total = hx * (hy * shear - hx * curvature)
                if len(f) == 3:
                    above = f[2, front, j + 1, i + 1] - f[2, p, j + 1, i + 1]
                    shear = above - (f[2, front, j, i + 1] - f[2, p, j, i + 1])
                    curvature = (f[1, front, j + 1, i + 1] - here) - (here - f[1, back, j + 1, i + 1])
                    total += hz * (hy * shear - hz * curvature)
                poloidal[k, j, i] = total
            if len(f) == 3:
                for i in range(nx):
                    along_x = f[2, p, j + 1, i + 1] - f[2, p, j + 1, i]
                    along_z = f[0, p, j + 1, i + 1] - f[0, back, j + 1, i + 1]
                    toroidal[k, j, i] = hx * along_x - hz * along_z


@kernel
def velocity_from(v: Out4, psi: In3, phi: In3, mean_flow: In2, first: int, last: int, inverse: In1) -> None:
    """On the owned planes from `first` up to `last`."""
    dim, _, rows, row = v.shape
    g = np.uint64(dim - 2)
    hx, hy, hz = inverse[0], inverse[1], inverse[2]
    for k in range(np.uint64(first), np.uint64(last)):
        p, front = k + g, k + g + g  # in 2D the z neighbours are the plane itself, and hz is zero
        for j in range(rows - 2):
            mean = mean_flow[0, j]
            for i in range(row - 2):
                mixed = (psi[p, j + 2, i + 1] - psi[p, j + 1, i + 1]) - (psi[p, j + 2, i] - psi[p, j + 1, i])
                swirl = phi[front, j + 1, i + 1] - phi[p, j + 1, i + 1]
                v[0, p, j + 1, i + 1] = hx * hy * mixed + hz * swirl + mean
            mean = mean_flow[1, j]
            for i in range(row - 2):
                here = psi[p, j + 1, i + 1]
                along_x = (psi[p, j + 1, i + 2] - here) - (here - psi[p, j + 1, i])
                along_z = (psi[front, j + 1, i + 1] - here) - (here - psi[k, j + 1, i + 1])
                v[1, p, j + 1, i + 1] = mean - (hx * hx * along_x + hz * hz * along_z)
            if g:
                mean = mean_flow[2, j]
                for i in range(row - 2):
                    mixed = (psi[p, j + 2, i + 1] - psi[p, j + 1, i + 1]) - (
                        psi[k, j + 2, i + 1] - psi[k, j + 1, i + 1]
                    )
                    swirl = phi[p, j + 1, i + 2] - phi[p, j + 1, i + 1]
                    v[2, p, j + 1, i + 1] = hz * hy * mixed - hx * swirl + mean
