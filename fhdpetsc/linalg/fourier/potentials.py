"""A divergence-free velocity from two scalar potentials, and the transpose of that map.

With ψ on the y faces and φ on the edges along y,
    v = (∂ₓ∂_yψ + ∂_zφ,  −(∂ₓ² + ∂_z²)ψ,  ∂_z∂_yψ − ∂ₓφ) + a mean flow that depends on y.
Taking these differences in real space leaves two fields to transform each way, not three, and one in 2D.
The force and the potentials may be the rings of a `FleetingField`.
"""

from collections.abc import Sequence

import numpy as np

from fhdpetsc.compiled import Array, In1, In2, In4, Out3, Out4, inline, kernel
from fhdpetsc.grid import Grid
from fhdpetsc.grid.fleeting import FleetingField
from fhdpetsc.grid.fourier.transform import LateralTransform
from fhdpetsc.linalg.fourier.modal import on_faces, y_wavenumbers_squared


def fleeting_potentials(grid: Grid, count: int) -> FleetingField:
    """ψ vanishes on the walls as v_y does, and φ is never read behind them."""
    rules = grid.velocity_rules.table
    return FleetingField(grid, count, rules[rules[:, 0] == 1] * [0, 1, 1, 1, 1, 1])


def take_planes(transform: LateralTransform, slots: Sequence[int], stack: Array, planes: slice) -> None:
    """With its first two arguments given, this is the `Writer` of such a field."""
    first = (planes.start + 1) % stack.shape[1]
    for slot, field in zip(slots, stack, strict=True):
        transform.take(slot, field[first : first + planes.stop - planes.start, 1:-1, 1:-1], planes)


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


@inline
def _project(poloidal: Out3, toroidal: Out3, f: In4, first: int, inverse: In1, is_3d: bool) -> None:
    planes, ny, nx = poloidal.shape
    hx, hy, hz = inverse[0], inverse[1], inverse[2]
    for k in range(planes):
        back, p, front = (first + k) % f.shape[1], (first + k + 1) % f.shape[1], (first + k + 2) % f.shape[1]
        fx, fy, fz = f[0, p], f[1, p], f[-1, p]
        fx_back, fy_back, fy_front, fz_front = f[0, back], f[1, back], f[1, front], f[-1, front]
        for j in range(ny):
            for i in range(nx):
                here = fy[j + 1, i + 1]
                shear = (fx[j + 1, i + 2] - fx[j + 1, i + 1]) - (fx[j, i + 2] - fx[j, i + 1])
                curvature = (fy[j + 1, i + 2] - here) - (here - fy[j + 1, i])
                total = hx * (hy * shear - hx * curvature)
                if is_3d:
                    shear = (fz_front[j + 1, i + 1] - fz[j + 1, i + 1]) - (fz_front[j, i + 1] - fz[j, i + 1])
                    curvature = (fy_front[j + 1, i + 1] - here) - (here - fy_back[j + 1, i + 1])
                    total += hz * (hy * shear - hz * curvature)
                poloidal[k, j, i] = total
            if is_3d:
                for i in range(nx):
                    along_x, along_z = (
                        fz[j + 1, i + 1] - fz[j + 1, i],
                        fx[j + 1, i + 1] - fx_back[j + 1, i + 1],
                    )
                    toroidal[k, j, i] = hx * along_x - hz * along_z


@kernel
def project_force(poloidal: Out3, toroidal: Out3, f: In4, first: int, inverse: In1) -> None:
    """The right sides for ψ and φ on the owned planes from `first` on. Any gradient cancels in them."""
    if len(f) == 3:  # A constant gives each case a loop of its own.
        _project(poloidal, toroidal, f, first, inverse, True)
    else:
        _project(poloidal, toroidal, f, first, inverse, False)


@inline
def _velocity(v: Out4, potentials: In4, mean_flow: In2, planes: tuple[int, int], h: In1, adds: bool) -> None:
    dim, _, rows, row = v.shape
    hx, hy, hz, ring = h[0], h[1], h[2], potentials.shape[1]
    for k in range(*planes):
        back, p, front = k % ring, (k + 1) % ring, (k + 2) % ring
        psi, psi_back, psi_front = potentials[0, p], potentials[0, back], potentials[0, front]
        phi, phi_front = potentials[-1, p], potentials[-1, front]
        vx, vy, vz = v[0, k + dim - 2], v[1, k + dim - 2], v[-1, k + dim - 2]
        for j in range(rows - 2):
            mean = 0.0 if adds else mean_flow[0, j]
            for i in range(row - 2):
                mixed = (psi[j + 2, i + 1] - psi[j + 1, i + 1]) - (psi[j + 2, i] - psi[j + 1, i])
                if adds:
                    vx[j + 1, i + 1] += hx * hy * mixed
                else:
                    swirl = phi_front[j + 1, i + 1] - phi[j + 1, i + 1]
                    vx[j + 1, i + 1] = hx * hy * mixed + hz * swirl + mean
            mean = 0.0 if adds else mean_flow[1, j]
            for i in range(row - 2):
                here = psi[j + 1, i + 1]
                along_x = (psi[j + 1, i + 2] - here) - (here - psi[j + 1, i])
                along_z = (psi_front[j + 1, i + 1] - here) - (here - psi_back[j + 1, i + 1])
                base = vy[j + 1, i + 1] if adds else mean
                vy[j + 1, i + 1] = base - (hx * hx * along_x + hz * hz * along_z)
            if dim == 3:
                mean = 0.0 if adds else mean_flow[2, j]
                for i in range(row - 2):
                    mixed = (psi[j + 2, i + 1] - psi[j + 1, i + 1]) - (
                        psi_back[j + 2, i + 1] - psi_back[j + 1, i + 1]
                    )
                    if adds:
                        vz[j + 1, i + 1] += hz * hy * mixed
                    else:
                        swirl = phi[j + 1, i + 2] - phi[j + 1, i + 1]
                        vz[j + 1, i + 1] = hz * hy * mixed - hx * swirl + mean


@kernel
def velocity_from(v: Out4, potentials: In4, mean_flow: In2, first: int, last: int, inverse: In1) -> None:
    """On the owned planes from `first` up to `last`. In 2D a plane is its own neighbour, and hz is zero."""
    _velocity(v, potentials, mean_flow, (first, last), inverse, False)


@kernel
def add_poloidal_velocity(v: Out4, psi: In4, first: int, last: int, inverse: In1) -> None:
    """The same for ψ alone, added to v."""
    _velocity(v, psi, psi[0, 0], (first, last), inverse, True)
