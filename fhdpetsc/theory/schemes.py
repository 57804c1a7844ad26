"""One step of each scheme for a batch of lateral modes, linearised: x′ = A x + B w.

The state x is δc on the cells and, with inertia, v_y on the inner faces. Every quantity within a step is a
matrix: its response to each entry of x and to each random number. Units are such that S = ⟨(probe · x)²⟩.
"""

import numpy as np

from fhdpetsc.theory.column import Recent
from fhdpetsc.theory.flow import Flow, transposed
from fhdpetsc.theory.solute import Layer, MeanStep, Stage


class Modes:
    def __init__(self, layer: Layer, wavenumbers: np.ndarray) -> None:
        self.layer, self.count = layer, wavenumbers.size
        self._flow = flow = Flow(layer, wavenumbers)
        self._k = wavenumbers[:, None, None]
        self.cells = n = layer.column.cells
        self.size = n + (flow.size if layer.material.inertial else 0)
        self.probe = np.where(np.arange(self.size) < n, 1 / np.sqrt(n), 0.0)

        self._velocity = slice(n, self.size)
        self._stress = slice(self.size, self.size + flow.noise_count)
        self._mass_flux = slice(self._stress.stop, None)
        self._inputs = self._stress.stop + (n + layer.column.faces if layer.material.has_mass_noise else 0)
        self._old_c = np.eye(n, self._inputs)
        self._old_v = np.eye(self.size - n, self._inputs, n)
        self._inverse = Recent()

    def starting_covariance(self) -> np.ndarray:
        covariance = np.zeros((self.count, self.size, self.size))
        if self.layer.material.inertial and self.layer.case.initial.velocity == "equilibrium":
            covariance[:, self._velocity, self._velocity] = self._flow.equilibrium_covariance()
        return covariance

    def transition(self, profile: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
        """A and BBᵀ of the step that starts from this mean profile."""
        mean = MeanStep(self.layer, profile, step)
        scheme = {"overdamped": self._overdamped, "inertial": self._split, "inertial-unsplit": self._unsplit}
        response = scheme[self.layer.case.time.scheme](mean)
        noise = response[..., self.size :]
        return np.ascontiguousarray(response[..., : self.size]), noise @ transposed(noise)

    def _split(self, mean: MeanStep) -> np.ndarray:
        """Algorithm 1."""
        flow, dt = self._flow, self.layer.dt
        predicted = self._predict(mean, self._old_v)
        eta = flow.viscosity(mean.old.profile)
        force = self._force(flow.random_force(eta, mean.time + dt / 2), (self._old_c + predicted) / 2, eta)
        new_v = flow.mobility(eta) @ force
        return np.concatenate([self._correct(mean, predicted, self._old_v, new_v), new_v], axis=1)

    def _unsplit(self, mean: MeanStep) -> np.ndarray:
        """Algorithm 2."""
        flow, dt = self._flow, self.layer.dt
        old_eta, new_eta = flow.viscosity(mean.old.profile), flow.viscosity(mean.new.profile)
        old_noise, new_noise = (
            flow.random_force(old_eta, mean.time),
            flow.random_force(new_eta, mean.time + dt),
        )
        predicted = self._predict(mean, self._old_v)
        predicted_v = flow.mobility(old_eta) @ self._force(old_noise, self._old_c, old_eta)
        force = self._force((old_noise + new_noise) / 2, (self._old_c + predicted) / 2, old_eta)
        new_v = flow.mobility(new_eta) @ force
        return np.concatenate([self._correct(mean, predicted, self._old_v, predicted_v), new_v], axis=1)

    def _overdamped(self, mean: MeanStep) -> np.ndarray:
        """Algorithm 3."""
        case, material = self.layer.case, self.layer.material
        first = self._stokes(mean.old.profile, mean.time, self._old_c)
        predicted = self._predict(mean, first)
        if not (material.weight or material.changes_with_time or callable(case.fluid.kinematic_viscosity)):
            return self._correct(mean, predicted, first, first)
        if case.time.corrector == "trapezoidal":
            second = self._stokes(mean.new.profile, mean.time + self.layer.dt, predicted)
            return self._correct(mean, predicted, first, second)
        middle = (mean.old.profile + mean.new.profile) / 2
        second = self._stokes(middle, mean.time + self.layer.dt / 2, (self._old_c + predicted) / 2)
        return self._correct(mean, predicted, second, second)

    def _stokes(self, profile: np.ndarray, time: float, c: np.ndarray) -> np.ndarray:
        eta = self._flow.viscosity(profile)
        return self._flow.mobility(eta) @ self._force(self._flow.random_force(eta, time), c, eta)

    def _force(self, noise: np.ndarray, c: np.ndarray, old_viscosity: np.ndarray) -> np.ndarray:
        flow = self._flow
        force = np.zeros((self.count, flow.size, self._inputs))
        force[..., self._stress] = noise
        if self.layer.material.inertial:
            force[..., self._velocity] = flow.momentum - flow.friction(old_viscosity) / 2
        if self.layer.material.weight:
            force += flow.buoyancy @ c
        return force

    def _predict(self, mean: MeanStep, v: np.ndarray) -> np.ndarray:
        dt, old = self.layer.dt, mean.old
        change = np.empty((self.count, self.cells, self._inputs))
        change[:] = -dt * self._flow.advection(old.profile) @ v
        change[..., : self.cells] += dt * self._jacobian(old) + old.implicit_slope(mean.prediction)
        self._add_mass_noise(change, old, dt)
        return self._old_c + self._solve(old, change)

    def _correct(
        self, mean: MeanStep, predicted: np.ndarray, old_v: np.ndarray, new_v: np.ndarray
    ) -> np.ndarray:
        dt, old, new, flow = self.layer.dt, mean.old, mean.new, self._flow
        identity = np.eye(self.cells)
        change = (dt / 2 * self._jacobian(new) + new.implicit_slope(mean.correction) - identity) @ predicted
        change[..., : self.cells] += identity + dt / 2 * self._jacobian(old)
        if self.layer.case.time.corrector == "midpoint":
            change -= dt / 2 * flow.advection((old.profile + new.profile) / 2) @ (old_v + new_v)
        else:
            change -= (
                dt / 2 * flow.advection(old.profile) @ old_v + dt / 2 * flow.advection(new.profile) @ new_v
            )
        self._add_mass_noise(change, old, dt / 2)
        self._add_mass_noise(change, new, dt / 2)
        return predicted + self._solve(new, change)

    def _add_mass_noise(self, change: np.ndarray, stage: Stage, duration: float) -> None:
        if self.layer.material.has_mass_noise:
            vertical, lateral = stage.noise_amplitudes()
            inputs = change[..., self._mass_flux]
            inputs[..., : vertical.size] += duration * self.layer.column.divergence * vertical
            inputs[..., vertical.size :] += duration * self._k * np.diag(lateral)

    def _jacobian(self, stage: Stage) -> np.ndarray:
        return stage.jacobian - self._k**2 * np.diag(stage.chi)

    def _solve(self, stage: Stage, change: np.ndarray) -> np.ndarray:
        def invert() -> np.ndarray:
            return np.linalg.inv(
                stage.helmholtz + self.layer.implicit_weight * self._k**2 * np.diag(stage.chi)
            )

        return self._inverse.get(invert, stage.chi, stage.settling) @ change
