"""The equations with no grid: Legendre polynomials along y, or sines and cosines if y is periodic.

Functions are held by their values at Gauss points, and every basis is orthonormal under the mean over y.
Each field has a basis of its own, and a state holds their coefficients one field after another.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre

from fhdpetsc.case.schema.fields import imposed_gradient
from fhdpetsc.case.schema.schedule import at_time
from fhdpetsc.theory.material import Material

# A starting profile may have a step, which only many points integrate well.
_PROJECTION_POINTS = 2**14


class Background(NamedTuple):
    """What the waves of every k feel of the mean at one time. The second of a pair is multiplied by k²."""

    relaxation: tuple[np.ndarray, np.ndarray]
    noise: tuple[np.ndarray, np.ndarray]
    slope: np.ndarray
    weights: np.ndarray
    viscosity: np.ndarray
    thermal_energy: np.ndarray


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

        self._fixed = [
            {
                y: value
                for y, wall in zip(ends, walls, strict=False)
                if (value := field.on_wall(wall)) is not None
            }
            for field in material.fields
        ]
        self._bases = [self._vanishing([(y, 0) for y in fixed]) for fixed in self._fixed]
        self._c, self._c_slope = (
            [self._functions(self.y, order) @ basis for basis in self._bases] for order in (0, 1)
        )
        self.ends = np.cumsum([0, *(basis.shape[1] for basis in self._bases)])
        self._own = [slice(*pair) for pair in pairwise(self.ends)]
        means = scipy.linalg.block_diag(*(self._weights @ c for c in self._c))
        self.probes = material.contrasts @ means
        closed = means[[not fixed for fixed in self._fixed]]
        self.conserved = closed.T @ closed
        self._missed = 1 - self._values(self._c, means.sum(axis=0))
        self._first_lines, self._finest = self._lines(0.0), self._functions(self.y, 0)[:, -4:]

        # v_y is 0 at each wall, and so is its slope with no slip. The weak form gives slip by itself.
        still = [(y, order) for y, wall in zip(ends, walls, strict=False) for order in range(2 - wall.slip)]
        flow = self._vanishing(still)
        self._v = [self._functions(self.y, order) @ flow for order in range(3)]

    def project(self, profile: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        y = (np.arange(_PROJECTION_POINTS) + 0.5) * self.material.height / _PROJECTION_POINTS
        rests, functions = profile(y) - self._first_lines @ [y**0, y], self._functions(y, 0)
        parts = [functions @ basis for basis in self._bases]
        return np.concatenate(
            [np.linalg.solve(c.T @ c, c.T @ rest) for c, rest in zip(parts, rests, strict=True)]
        )

    def profile(self, state: np.ndarray, y: np.ndarray, time: float) -> np.ndarray:
        lines, rest = self._parts(state, time)
        return lines @ [y**0, y] + self._values(self._bases, rest) @ self._functions(y, 0).T

    def magnitude(self, state: np.ndarray) -> np.ndarray:
        """For each coefficient, the size of its field at t = 0."""
        return self.material.felt(np.abs(self._mean(state, 0.0)[0]).max(axis=1)).repeat(np.diff(self.ends))

    def mean_rate(self, state: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The rate of change of the mean profile's coefficients, and its Jacobian."""
        material, (q, slope) = self.material, self._mean(state, time)
        diffusion, settling = material.diffusion(q), material.settling(q, self.y, time, time)
        heat_slope = slope[-1] if material.has_heat else imposed_gradient(material.case, time)
        force = slope + material.soret(q) * heat_slope + settling * q
        drift = diffusion * (material.soret_slope(q) * heat_slope + settling)
        drift += material.diffusivity_slopes(q) * force[:, None]
        if (cooling := material.cooling(q, self.y, time)) is not None:
            drift[:, -1] += (diffusion * settling * q).sum(axis=1) * cooling
        transport = diffusion + material.soret_transport(diffusion, q)
        jacobian = self._blocks(self._c_slope, transport, self._c_slope) + self._blocks(
            self._c_slope, drift, self._c
        )
        fluxes = self._weights * (diffusion * force).sum(axis=1)
        return -np.concatenate([flux @ c for flux, c in zip(fluxes, self._c_slope, strict=True)]), -jacobian

    def ripple_rayleigh(self, state: np.ndarray, time: float) -> float:
        """The Rayleigh number of the mean's finest terms. Above 1, what the basis misses may convect."""
        material, q = self.material, self._mean(state, time)[0]
        ripples = (self._weights * q) @ self._finest
        wavenumber = 2 * self._degree / material.height
        lift = np.abs(material.weights(time)) @ np.linalg.norm(ripples, axis=1) * wavenumber
        return lift / (material.viscosity(q).min() * material.diffusivities(q).min() * wavenumber**4)

    def velocity_basis(self, k: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """v_y, its slope and the shear rate, for flows of unit mean square speed that are orthogonal."""
        v, slope, curvature = self._v
        root = np.sqrt(self._weights)[:, None]
        change = np.linalg.inv(np.linalg.qr(np.vstack([root * v, root * slope / k]), mode="r"))
        return v @ change, slope @ change, (curvature / k + k * v) @ change

    def background(self, state: np.ndarray, time: float) -> Background:
        material, (q, slope) = self.material, self._mean(state, time)
        diffusion, eta = material.diffusion(q), material.viscosity(q)
        transport = diffusion + material.soret_transport(diffusion, q)
        fluxes = material.flux_amplitudes(diffusion, q, material.equilibrium_covariance(q, self.y, time))
        mixing = np.einsum("iny,jny->ijy", fluxes, fluxes)
        return Background(
            (self.mean_rate(state, time)[1], -self._blocks(self._c, transport, self._c)),
            (self._blocks(self._c_slope, mixing, self._c_slope), self._blocks(self._c, mixing, self._c)),
            slope,
            material.weights(time),
            eta,
            material.thermal_energy(q, self.y, time),
        )

    def dynamics(
        self, k: float, flows: Sequence[np.ndarray], mean: Background
    ) -> tuple[np.ndarray, np.ndarray]:
        """A and Q of dC/dt = AC + CAᵀ + Q."""
        material, (v, stretch, shear) = self.material, flows
        slope, weights, eta, fluid = mean.slope, mean.weights, mean.viscosity, material.case.fluid

        def dissipation(weight: np.ndarray) -> np.ndarray:
            return 4 * self._mean_of(stretch, weight, stretch) + self._mean_of(shear, weight, shear)

        relaxation, mass_noise = (
            along_y + k**2 * across for along_y, across in (mean.relaxation, mean.noise)
        )
        advection = -np.vstack([self._mean_of(c, own, v) for c, own in zip(self._c, slope, strict=True)])
        if fluid.filter_width:
            smoothing = np.eye(v.shape[1]) + fluid.filter_width**2 * dissipation(np.ones(eta.size))
            advection = np.linalg.solve(smoothing, advection.T).T
        buoyancy = -np.hstack([self._mean_of(v, own, c) for c, own in zip(self._c, weights, strict=True)])
        friction, stress = dissipation(eta), dissipation(2 * eta * mean.thermal_energy)
        if not material.inertial:
            response = np.linalg.solve(friction, advection.T).T
            return relaxation + response @ buoyancy, mass_noise + response @ stress @ response.T
        rho, apart = fluid.density, np.zeros(advection.shape)
        return (
            np.block([[relaxation, advection], [buoyancy / rho, -friction / rho]]),
            np.block([[mass_noise, apart], [apart.T, stress / rho**2]]),
        )

    def starting_covariance(self, k: float, flows: Sequence[np.ndarray], state: np.ndarray) -> np.ndarray:
        material, (v, stretch, _) = self.material, flows
        covariance = np.zeros((self.ends[-1] + material.inertial * v.shape[1],) * 2)
        if material.inertial and material.case.initial.velocity == "equilibrium":
            spread = (
                material.thermal_energy(self._mean(state, 0.0)[0], self.y, 0.0) / material.case.fluid.density
            )
            moving = slice(self.ends[-1], None)
            covariance[moving, moving] = (
                self._mean_of(v, spread, v) + self._mean_of(stretch, spread, stretch) / k**2
            )
        return covariance

    def unresolved_spectrum(self, state: np.ndarray, time: float) -> np.ndarray:
        """The equilibrium part of each S that a basis misses, as it vanishes where a wall fixes it."""
        theta = self.material.equilibrium_covariance(self._mean(state, time)[0], self.y, time)
        missed = self.material.contrasts[..., None] * self._missed
        return np.einsum("piy,ijy,pjy->py", missed, theta, missed) @ self._weights

    def _lines(self, time: float) -> np.ndarray:
        """For each field, the value at y = 0 and the slope of a straight line through its walls' values."""
        values = [[at_time(value, time) for value in fixed.values()] or [0.0] for fixed in self._fixed]
        return np.array([[each[0], (each[-1] - each[0]) / self.material.height] for each in values])

    def _parts(self, state: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean profile is the lines plus an expansion, whose coefficients these are.

        The state also holds the projection of the lines' change since t = 0. Its rate then needs no time
        derivative of the walls' values.
        """
        if not self.material.changes_with_time:
            return self._first_lines, state
        lines = self._lines(time)
        shifts = self._weights * ((lines - self._first_lines) @ [self.y**0, self.y])
        return lines, state - np.concatenate([shift @ c for shift, c in zip(shifts, self._c, strict=True)])

    def _mean(self, state: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        lines, rest = self._parts(state, time)
        values = lines[:, :1] + lines[:, 1:] * self.y + self._values(self._c, rest)
        return values, lines[:, 1:] + self._values(self._c_slope, rest)

    def _values(self, bases: list[np.ndarray], state: np.ndarray) -> np.ndarray:
        return np.array([basis @ state[own] for basis, own in zip(bases, self._own, strict=True)])

    def _blocks(self, left: list[np.ndarray], weights: np.ndarray, right: list[np.ndarray]) -> np.ndarray:
        """`_mean_of` for each pair of fields."""
        matrix = np.zeros((self.ends[-1],) * 2)
        for i, j in zip(*weights.any(axis=-1).nonzero(), strict=True):
            matrix[self._own[i], self._own[j]] = self._mean_of(left[i], weights[i, j], right[j])
        return matrix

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
