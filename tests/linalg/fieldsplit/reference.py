"""The discrete systems as Kronecker products, solved by SciPy. Shares no code with the solvers."""

from functools import reduce
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

# For each axis, None if periodic, else whether its low and its high wall hold the field at zero.


def to_faces(cells, walls, low, high):
    """low × the cell below + high × the cell above, on every face. A wall's ghost is ± the cell beside it."""
    matrix = np.zeros((cells + (walls is not None), cells))
    for face in range(len(matrix)):
        for cell, weight in ((face - 1, low), (face, high)):
            if walls is None or 0 <= cell < cells:
                matrix[face, cell % cells] += weight
            else:
                matrix[face, min(max(cell, 0), cells - 1)] += -weight if walls[cell > 0] else weight
    return matrix


def to_cells(cells, walls):
    """The difference across each cell of what lives on every face."""
    faces = np.eye(cells + (walls is not None))
    return (np.roll(faces, -1, axis=0) - faces)[:cells]


class Operators:
    def __init__(self, cells, spacing, walls):
        self.cells, self.spacing, self.walls = cells, spacing, walls
        self.axes = range(len(cells))

    def along(self, factors):
        matrices = [sparse.csr_matrix(factors.get(a, np.eye(self.cells[a]))) for a in reversed(self.axes)]
        return reduce(sparse.kron, matrices).tocsr()

    def gradient(self, a):
        return to_faces(self.cells[a], self.walls[a], -1, 1) / self.spacing[a]

    def divergence(self, a):
        return to_cells(self.cells[a], self.walls[a]) / self.spacing[a]

    def mean(self, a):
        return to_faces(self.cells[a], self.walls[a] and (False, False), 0.5, 0.5)

    def all_faces(self, a):
        """From each cell's low face to every face, with zero on the walls."""
        matrix = np.eye(self.cells[a] + (self.walls[a] is not None), self.cells[a])
        matrix[0, 0] = self.walls[a] is None
        return matrix

    def helmholtz(self, weight, chi, drift, rhs):
        matrix = sparse.identity(rhs.size)
        for a in self.axes:
            mean = self.along({a: self.mean(a)})
            flux = -self.along({a: self.gradient(a)})
            if a == 1:
                carried = self.all_faces(a) @ self.mean(a)[: self.cells[a]]
                flux += sparse.diags(mean @ drift.ravel()) @ self.along({a: carried})
            matrix += weight * self.along({a: self.divergence(a)}) @ sparse.diags(mean @ chi.ravel()) @ flux
        return spsolve(matrix.tocsc(), rhs.ravel()).reshape(rhs.shape)

    def stokes(self, inertia, eta, force):
        size, dim = eta.size, len(self.cells)
        pick = [sparse.eye(size, dim * size, a * size).tocsr() for a in self.axes]
        stretch = [self.along({a: self.divergence(a) @ self.all_faces(a)}) @ pick[a] for a in self.axes]
        viscous = sum(2 * rate.T @ sparse.diags(eta.ravel()) @ rate for rate in stretch)
        for a, b in combinations(self.axes, 2):
            pairs = ((a, b), (b, a))
            rate = sum(self.along({i: self.all_faces(i), j: self.gradient(j)}) @ pick[i] for i, j in pairs)
            stress = sparse.diags(self.along({a: self.mean(a), b: self.mean(b)}) @ eta.ravel()) @ rate
            for i, j in pairs:
                viscous -= pick[i].T @ self.along({i: self.all_faces(i).T, j: self.divergence(j)}) @ stress
        is_open = np.concatenate([self.along({a: self.all_faces(a)}).sum(axis=0).A1 for a in self.axes])
        momentum = sparse.diags(inertia * is_open + 1 - is_open) + viscous
        constraints = [sum(stretch)[1:]]
        for a in self.axes:
            if not inertia and self.walls[a] is None and not any(any(walls or ()) for walls in self.walls):
                constraints.append(sparse.csr_matrix(np.ones(size)) @ pick[a])
        constraint = sparse.vstack(constraints) * (abs(momentum).max() or 1) * min(self.spacing)
        matrix = sparse.bmat([[momentum, constraint.T], [constraint, None]], format="csc")
        rhs = np.zeros(matrix.shape[0])
        rhs[: force.size] = force.ravel() * is_open
        solution = spsolve(matrix, rhs)
        solution += spsolve(matrix, rhs - matrix @ solution)
        return solution[: force.size].reshape(force.shape)
