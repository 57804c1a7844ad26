"""The velocity of a batch of lateral modes, held as v_y on the inner faces.

The lateral velocity along k follows from ∇·v = 0, and the one across k does not move the mean profile.
Kinetic energy and dissipation are then sums of squares of v_y, which leave no pressure to solve for.
"""

import numpy as np

from fhdpetsc.theory.discrete.column import Recent
from fhdpetsc.theory.discrete.scalars import DiscreteLayer


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2).conj()


def inverse_of_square(factor: np.ndarray) -> np.ndarray:
    """(FᵀF)⁻¹, without forming FᵀF, whose condition number grows as the fourth power of the cell count."""
    if not factor.shape[-1]:
        return np.zeros((*factor.shape[:-2], 0, 0))
    root = np.linalg.inv(np.linalg.qr(factor, mode="r"))
    return root @ adjoint(root)


class Flow:
    """Matrices have the modes on their first axis."""

    def __init__(self, layer: DiscreteLayer, wavenumbers: np.ndarray) -> None:
        self._layer = layer
        self._column = column = layer.column
        k = wavenumbers[:, None, None]
        stretch = column.divergence[:, column.inner]
        on_faces = np.eye(column.faces)[:, column.inner]
        self.size = stretch.shape[1]

        # Rows are cells, then faces.
        # Σ ρ (velocity @ v)² is twice the energy, Σ η (strain @ v)² the dissipation.
        each = np.ones_like(k)
        self._velocity = np.concatenate([stretch / k, each * on_faces], axis=1)
        self._strain = np.concatenate([2 * each * stretch, column.shear @ stretch / k + k * on_faces], axis=1)
        self.face_strain = self._strain[:, column.cells :]
        self.noise_count = self._strain.shape[1]

        fluid = layer.case.fluid
        self._mass = adjoint(self._velocity) @ self._velocity
        self._inertia = fluid.density / layer.dt if layer.material.inertial else 0.0
        self.momentum = self._inertia * self._mass
        self._filter = None
        if fluid.filter_width:
            smoothed = np.concatenate([self._velocity, fluid.filter_width * self._strain], axis=1)
            self._filter = inverse_of_square(smoothed) @ self._mass
        self._mobility = Recent()

    def viscosity(self, profile: np.ndarray) -> np.ndarray:
        return self._on_rows(self._layer.material.viscosity(profile))

    def mobility(self, viscosity: np.ndarray) -> np.ndarray:
        """Solves the steady Stokes problem, or with inertia the implicit half of a trapezoidal step."""

        def invert() -> np.ndarray:
            if not self._inertia:
                return inverse_of_square(np.sqrt(viscosity)[:, None] * self._strain)
            parts = [np.sqrt(self._inertia) * self._velocity, np.sqrt(viscosity / 2)[:, None] * self._strain]
            return inverse_of_square(np.concatenate(parts, axis=1))

        return self._mobility.get(invert, viscosity)

    def friction(self, viscosity: np.ndarray) -> np.ndarray:
        return (adjoint(self._strain) * viscosity) @ self._strain

    def buoyancy(self, time: float) -> np.ndarray:
        """Takes the fields to their force."""
        return np.hstack(
            [-each * self._column.to_faces[self._column.inner] for each in self._layer.material.weights(time)]
        )

    def random_force(self, profile: np.ndarray, time: float) -> np.ndarray:
        """The force of each unit random number of the stress."""
        variance = 2 / self._layer.dt * self.viscosity(profile) * self._thermal_energy(profile, time)
        return adjoint(self._strain) * np.sqrt(variance)

    def equilibrium_covariance(self, profile: np.ndarray) -> np.ndarray:
        """That of white noise of variance k_BT/ρ, made divergence-free."""
        spread = np.sqrt(self._thermal_energy(profile, 0.0) / self._layer.case.fluid.density)
        factor = inverse_of_square(self._velocity) @ (adjoint(self._velocity) * spread)
        return factor @ adjoint(factor)

    def advection(self, profile: np.ndarray) -> np.ndarray:
        """Takes v_y to ∇·(q̄u), u being v after the filter."""
        column = self._column
        slopes = column.slope(profile)[:, None, column.inner]
        carry = (column.to_faces[column.inner].T * slopes).reshape(profile.size, self.size)
        return carry if self._filter is None else carry @ self._filter

    def _thermal_energy(self, profile: np.ndarray, time: float) -> np.ndarray:
        return self._on_rows(self._layer.material.thermal_energy(profile, self._column.y, time))

    def _on_rows(self, cells: np.ndarray) -> np.ndarray:
        return np.concatenate([cells, self._column.to_faces @ cells])
