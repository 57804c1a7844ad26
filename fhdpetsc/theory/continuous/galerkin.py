"""The equations with no grid: Legendre polynomials along y, or sines and cosines if y is periodic.

Functions are held by their values at Gauss points, and every basis is orthonormal under the mean over y.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy
from numpy.polynomial import legendre

from fhdpetsc.theory.material import Material

# A starting profile may have a step, which only many points integrate well.
_PROJECTION_POINTS = 2**14


class Expansion:
    def __init__(self, material: Material, degree: int) -> None:
        self.material, self._degree = material, degree
        self._walls = walls = material.case.boundary.walls(1) or ()
        points, weights = legendre.leggauss(2 * degree + 2)
        if not walls:
            points, weights = (
                np.linspace(-1, 1, points.size, endpoint=False),
                np.full(points.size, 2 / points.size),
            )
        self.y, self._weights = (points + 1) * material.height / 2, weights / 2
        ends = (0.0, material.height)

        fixed = [
            (y, wall.fixed_value)
            for y, wall in zip(ends, walls, strict=False)
            if wall.fixed_value is not None
        ]
        self._solute = self._vanishing([(y, 0) for y, _ in fixed])
        self._c, self._c_slope = (self._functions(self.y, order) @ self._solute for order in (0, 1))
        # The mean profile is a straight line through the walls' fixed values, plus the expansion.
        low, high = (fixed[0][1], fixed[-1][1]) if fixed else (0.0, 0.0)
        self._line = np.polynomial.Polynomial([low, (high - low) / material.height])
        self.cells = self._c.shape[1]
        self.probe = self._weights @ self._c
        self.conserved = np.zeros(self.cells) if fixed else self.probe

        # v_y is 0 at each wall, and so is its slope with no slip. The weak form gives slip by itself.
        still = [(y, order) for y, wall in zip(ends, walls, strict=False) for order in range(2 - wall.slip)]
        flow = self._vanishing(still)
        self._v = [self._functions(self.y, order) @ flow for order in range(3)]

    def project(self, profile: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        y = (np.arange(_PROJECTION_POINTS) + 0.5) * self.material.height / _PROJECTION_POINTS
        functions = self._functions(y, 0) @ self._solute
        return np.linalg.solve(functions.T @ functions, functions.T @ (profile(y) - self._line(y)))

    def profile(self, state: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._line(y) + self._functions(y, 0) @ (self._solute @ state)

    def mean_rate(self, state: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The rate of change of the mean profile's coefficients, and its Jacobian."""
        material, (c, slope) = self.material, self._mean(state)
        chi, settling = material.diffusivity(c), material.settling(self.y, time)
        force = slope + material.soret(c) + settling * c
        drift = chi * (material.soret_slope(c) + settling) + material.diffusivity_slope(c) * force
        jacobian = self._mean_of(self._c_slope, chi, self._c_slope) + self._mean_of(
            self._c_slope, drift, self._c
        )
        return -(self._weights * chi * force) @ self._c_slope, -jacobian

    def velocity_basis(self, k: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """v_y, its slope and the shear rate, for flows of unit mean square speed that are orthogonal."""
        v, slope, curvature = self._v
        root = np.sqrt(self._weights)[:, None]
        change = np.linalg.inv(np.linalg.qr(np.vstack([root * v, root * slope / k]), mode="r"))
        return v @ change, slope @ change, (curvature / k + k * v) @ change

    def dynamics(
        self, k: float, flows: Sequence[np.ndarray], state: np.ndarray, time: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """A and Q of dC/dt = AC + CAᵀ + Q, about this mean profile."""
        material, (c, slope), (v, stretch, shear) = self.material, self._mean(state), flows
        chi, eta, fluid = material.diffusivity(c), material.viscosity(c), material.case.fluid

        def dissipation(weight: np.ndarray) -> np.ndarray:
            return 4 * self._mean_of(stretch, weight, stretch) + self._mean_of(shear, weight, shear)

        relaxation = self.mean_rate(state, time)[1] - k**2 * self._mean_of(self._c, chi, self._c)
        mixing = 2 * chi * material.equilibrium_spectrum(c)
        mass_noise = self._mean_of(self._c_slope, mixing, self._c_slope) + k**2 * self._mean_of(
            self._c, mixing, self._c
        )
        advection = -self._mean_of(self._c, slope, v)
        if fluid.filter_width:
            smoothing = np.eye(v.shape[1]) + fluid.filter_width**2 * dissipation(np.ones(c.size))
            advection = np.linalg.solve(smoothing, advection.T).T
        buoyancy = -material.weight * self._mean_of(v, np.ones(c.size), self._c)
        friction, stress = dissipation(eta), dissipation(2 * eta * material.thermal_energy(self.y, time))
        if not material.inertial:
            response = np.linalg.solve(friction, advection.T).T
            return relaxation + response @ buoyancy, mass_noise + response @ stress @ response.T
        rho, apart = fluid.density, np.zeros(advection.shape)
        return (
            np.block([[relaxation, advection], [buoyancy / rho, -friction / rho]]),
            np.block([[mass_noise, apart], [apart.T, stress / rho**2]]),
        )

    def starting_covariance(self, k: float, flows: Sequence[np.ndarray]) -> np.ndarray:
        material, (v, stretch, _) = self.material, flows
        covariance = np.zeros((self.cells + material.inertial * v.shape[1],) * 2)
        if material.inertial and material.case.initial.velocity == "equilibrium":
            spread = material.thermal_energy(self.y, 0.0) / material.case.fluid.density
            moving = slice(self.cells, None)
            covariance[moving, moving] = (
                self._mean_of(v, spread, v) + self._mean_of(stretch, spread, stretch) / k**2
            )
        return covariance

    def unresolved_spectrum(self, state: np.ndarray) -> float:
        """The equilibrium part of S that the basis misses, because it vanishes at a wall that fixes c."""
        theta = self.material.equilibrium_spectrum(self._mean(state)[0])
        return float(self._weights @ (theta * (1 - self._c @ self.probe) ** 2))

    def _mean(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._line(self.y) + self._c @ state, self._line.deriv()(self.y) + self._c_slope @ state

    def _mean_of(self, left: np.ndarray, weight: np.ndarray, right: np.ndarray) -> np.ndarray:
        return (left.T * (self._weights * weight)) @ right

    def _vanishing(self, conditions: list[tuple[float, int]]) -> np.ndarray:
        """Combinations of the functions whose derivative of each given order is 0 at each given height."""
        if not conditions:
            return np.eye(self._degree + 1)
        rows = np.array([self._functions(np.array([y]), order)[0] for y, order in conditions])
        return scipy.linalg.null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))

    def _functions(self, y: np.ndarray, order: int) -> np.ndarray:
        index, height = np.arange(self._degree + 1), self.material.height
        if not self._walls:
            q = 2 * np.pi / height * ((index + 1) // 2)
            phase = np.pi / 2 * (order - index % 2)
            return np.where(index, np.sqrt(2), 1) * q**order * np.cos(q * y[:, None] + phase)
        derivatives = legendre.legder(np.diag(np.sqrt(2 * index + 1)), order, scl=2 / height)
        return legendre.legvander(2 * y / height - 1, self._degree - order) @ derivatives
