"""A divergence-free velocity from two scalar potentials, and the transpose of that map.

With ψ on the y faces and φ on the edges along y,
    v = (∂ₓ∂_yψ + ∂_zφ,  −(∂ₓ² + ∂_z²)ψ,  ∂_z∂_yψ − ∂ₓφ) + a mean flow that depends on y.
Taking these differences in real space leaves two fields to transform each way, not three, and one in 2D.
"""

from fhdpetsc.compiled import In1, In2, In3, In4, Out3, Out4, kernel


@kernel
def project_force(poloidal: Out3, toroidal: Out3, f: In4, inverse: In1) -> None:
    """The right-hand sides for ψ and φ, in which any gradient cancels."""
    dim, planes, rows, row = f.shape
    g = dim - 2
    hx, hy, hz = inverse[0], inverse[1], inverse[2]
    fx, fy = f[0], f[1]
    for k in range(planes - 2 * g):
        p = k + g
        for j in range(rows - 2):
            for i in range(row - 2):
                here = fy[p, j + 1, i + 1]
                shear = (fx[p, j + 1, i + 2] - fx[p, j + 1, i + 1]) - (fx[p, j, i + 2] - fx[p, j, i + 1])
                curvature = (fy[p, j + 1, i + 2] - here) - (here - fy[p, j + 1, i])
                poloidal[p, j + 1, i + 1] = hx * (hy * shear - hx * curvature)
            if g:
                fz = f[2]
                for i in range(row - 2):
                    here = fy[k + 1, j + 1, i + 1]
                    above = fz[k + 2, j + 1, i + 1] - fz[k + 1, j + 1, i + 1]
                    shear = above - (fz[k + 2, j, i + 1] - fz[k + 1, j, i + 1])
                    curvature = (fy[k + 2, j + 1, i + 1] - here) - (here - fy[k, j + 1, i + 1])
                    poloidal[k + 1, j + 1, i + 1] += hz * (hy * shear - hz * curvature)
                for i in range(row - 2):
                    along_x = fz[k + 1, j + 1, i + 1] - fz[k + 1, j + 1, i]
                    along_z = fx[k + 1, j + 1, i + 1] - fx[k, j + 1, i + 1]
                    toroidal[k + 1, j + 1, i + 1] = hx * along_x - hz * along_z


@kernel
def velocity_from(v: Out4, psi: In3, phi: In3, mean_flow: In2, inverse: In1) -> None:
    dim, planes, rows, row = v.shape
    g = dim - 2
    hx, hy, hz = inverse[0], inverse[1], inverse[2]
    for k in range(planes - 2 * g):
        p, front = k + g, k + 2 * g  # in 2D the z neighbours are the plane itself, and hz is zero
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
