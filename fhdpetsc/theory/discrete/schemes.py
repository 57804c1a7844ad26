"""One step of each scheme for a batch of lateral modes, linearised: x′ = A x + B w.

The state x is each field's δq on the cells and, with inertia, v_y on the inner faces. Every quantity within a
step is a matrix: its response to each entry of x and to each random number. Units are such that
S = ⟨|probe · x|²⟩, with a probe for the signal and, if there are several fields, one for each.
A mean flow makes A and B complex, and Adams-Bashforth then adds the last step's advection to the state.
"""

import numpy as np

from fhdpetsc.case.schema.schemes import Coupling
from fhdpetsc.theory.discrete.column import Recent
from fhdpetsc.theory.discrete.flow import Flow, adjoint
from fhdpetsc.theory.discrete.meanflow import FlowStep
from fhdpetsc.theory.discrete.scalars import DiscreteLayer, MeanMidpoint, MeanStep, Stage
from fhdpetsc.theory.discrete.shear import Shear


class Modes:
    """`waves` holds each mode's k̃, or in a mean flow its row (k̃, s_x, s_z).

    Steps before `first_regular_step` follow a rule of their own.
    """

    def __init__(self, layer: DiscreteLayer, waves: np.ndarray) -> None:
        self.layer, self.count = layer, len(waves)
        is_sheared = waves.ndim == 2
        wavenumbers = waves[:, 0] if is_sheared else waves
        self._flow = flow = Flow(layer, wavenumbers)
        self.dtype = complex if is_sheared else float
        if is_sheared:
            self._shear = Shear(layer, flow, waves)
        self._advects = is_sheared and layer.case.fluid.advection
        self._viscosity_varies = callable(layer.case.fluid.kinematic_viscosity)
        has_history = self._advects and layer.case.time.traits.coupling is Coupling.SPLIT
        self.first_regular_step = int(has_history)
        self._k = wavenumbers[:, None, None]
        self.rows = n = layer.rows
        velocities = flow.size if layer.material.inertial else 0
        self.size = n + velocities * (2 if has_history else 1)
        cells = layer.column.cells
        self.probes = np.pad(
            layer.material.contrasts.repeat(cells, axis=1) / np.sqrt(cells), ((0, 0), (0, self.size - n))
        )

        self._velocity = slice(n, n + velocities)
        self._stress = slice(self.size, self.size + flow.noise_count)
        self._mass_flux = slice(self._stress.stop, None)
        self._inputs = self._stress.stop + len(layer.material.noisy) * (cells + layer.column.faces)
        self._old_c = np.eye(n, self._inputs)
        self._old_v = np.eye(velocities, self._inputs, n)
        self._history = np.eye(self.size - n - velocities, self._inputs, n + velocities)
        self._inverse = Recent()

    def starting_covariance(self, profile: np.ndarray) -> np.ndarray:
        covariance = np.zeros((self.count, self.size, self.size), self.dtype)
        if self.layer.material.inertial and self.layer.case.initial.velocity == "equilibrium":
            covariance[:, self._velocity, self._velocity] = self._flow.equilibrium_covariance(profile)
        return covariance

    def transition(
        self, profile: np.ndarray, step: float, velocity: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A and BBᵀ of the step that starts from this mean profile and mean flow."""
        assert (velocity is None) == (self.dtype is float)
        if self.layer.case.time.traits.is_implicit:
            response = self._uniform(MeanMidpoint(self.layer, profile, step), velocity)
        else:
            mean = MeanStep(self.layer, profile, step)
            u = None if velocity is None else self._shear.mean.step(mean, velocity)
            match self.layer.case.time.traits.coupling:
                case Coupling.SPLIT:
                    response = self._split(mean, u)
                case Coupling.UNSPLIT:
                    response = self._unsplit(mean, u)
                case Coupling.STEADY_FLOW:
                    response = self._overdamped(mean, u)
        noise = response[..., self.size :]
        return np.ascontiguousarray(response[..., : self.size]), noise @ adjoint(noise)

    def _uniform(self, mean: MeanMidpoint, velocity: np.ndarray | None) -> np.ndarray:
        """The implicit midpoint rule. v½ = free + driven·c½ is put into the equation for c½."""
        flow, half_step, stage = self._flow, self.layer.dt / 2, mean.middle
        eta, identity = flow.viscosity(stage.profile), np.eye(self.rows)
        force = np.zeros((self.count, flow.size, self._inputs), self.dtype)
        force[..., self._stress] = flow.random_force(stage.profile, mean.time)
        force[..., self._velocity] = 2 * flow.momentum
        mobility, weight, rate = flow.mobility(eta) / 2, flow.buoyancy(mean.time), self._jacobian(stage)
        if velocity is not None:
            u = (
                velocity
                + self._shear.mean.change(velocity, stage.profile, stage.profile, (mean.time,) * 2)[0] / 2
            )
            rate = rate - self._shear.transport(self._shear.mean.filtered(u, mean.time)) * identity
            if self._viscosity_varies:
                weight = weight + self._shear.stress(stage.profile, u, mean.time)
            if self._advects:
                mobility = np.linalg.solve(np.eye(flow.size) - mobility @ self._shear.advection(u), mobility)
        free, driven, lift = mobility @ force, mobility @ weight, flow.advection(stage.profile)
        known = self._old_c - half_step * lift @ free
        self._add_mass_noise(known, stage, half_step)
        c = np.linalg.inv(identity - half_step * (rate - lift @ driven)) @ known
        return np.concatenate([2 * c - self._old_c, 2 * (free + driven @ c) - self._old_v], axis=1)

    def _split(self, mean: MeanStep, u: FlowStep | None) -> np.ndarray:
        """Algorithm 1."""
        flow, dt, old_v = self._flow, self.layer.dt, self._old_v
        predicted = self._predict(mean, u, old_v)
        eta = flow.viscosity(mean.old.profile)
        force = self._force(mean.old.profile, mean.time + dt / 2, (self._old_c + predicted) / 2)
        force[..., self._velocity] += self._kept_momentum(eta)
        mobility = flow.mobility(eta)
        new_v, history = mobility @ force, []
        if u and self._advects:
            # The history is kept as the change in v that it makes, so that it has the units of v.
            history = [now := mobility @ self._shear.advection(u.old) @ old_v]
            if mean.time:
                new_v += 1.5 * now - 0.5 * self._history
            else:
                new_v += mobility @ self._shear.advection((u.old + u.new) / 2) @ (old_v + new_v + now) / 2
        return np.concatenate([self._correct(mean, u, predicted, old_v, new_v), new_v, *history], axis=1)

    def _unsplit(self, mean: MeanStep, u: FlowStep | None) -> np.ndarray:
        """Algorithm 2."""
        flow, dt, old_c, old_v = self._flow, self.layer.dt, self._old_c, self._old_v
        old_eta, new_eta = flow.viscosity(mean.old.profile), flow.viscosity(mean.new.profile)
        predicted = self._predict(mean, u, old_v)
        kept, old_force = self._kept_momentum(old_eta), self._force(mean.old.profile, mean.time, old_c)
        force = old_force.copy()
        force[..., self._velocity] += kept
        if u and self._viscosity_varies:
            force += self._shear.stress(mean.old.profile, (u.old + u.predicted) / 2, mean.time) @ old_c
        if u and self._advects:
            force += self._shear.advection(u.old) @ old_v
        predicted_v = flow.mobility(old_eta) @ force

        force = (old_force + self._force(mean.new.profile, mean.time + dt, predicted)) / 2
        force[..., self._velocity] += kept
        if u and self._viscosity_varies:
            force += self._shear.stress(mean.old.profile, u.old, mean.time) @ old_c / 2
            force += self._shear.stress(mean.new.profile, u.new, mean.time + dt) @ predicted / 2
        if u and self._advects:
            advection = self._shear.advection
            if self.layer.case.time.corrector == "midpoint":
                force += advection((u.old + u.predicted) / 2) @ (old_v + predicted_v) / 2
            else:
                force += (advection(u.old) @ old_v + advection(u.predicted) @ predicted_v) / 2
        new_v = flow.mobility(new_eta) @ force
        return np.concatenate([self._correct(mean, u, predicted, old_v, predicted_v), new_v], axis=1)

    def _overdamped(self, mean: MeanStep, u: FlowStep | None) -> np.ndarray:
        """Algorithm 3."""
        material, dt = self.layer.material, self.layer.dt
        old_u, new_u = (u.old, u.new) if u else (None, None)
        first = self._stokes(mean.old.profile, old_u, mean.time, self._old_c)
        predicted = self._predict(mean, u, first)
        follows_fields = material.has_weight or self._viscosity_varies or self.layer.case.fluid.follows_heat
        if not (follows_fields or material.changes_with_time):
            return self._correct(mean, u, predicted, first, first)
        if self.layer.case.time.corrector == "trapezoidal":
            second = self._stokes(mean.new.profile, new_u, mean.time + dt, predicted)
            return self._correct(mean, u, predicted, first, second)
        middle = (mean.old.profile + mean.new.profile) / 2
        second = self._stokes(middle, new_u, mean.time + dt / 2, (self._old_c + predicted) / 2)
        return self._correct(mean, u, predicted, second, second)

    def _stokes(
        self, profile: np.ndarray, velocity: np.ndarray | None, time: float, c: np.ndarray
    ) -> np.ndarray:
        force = self._force(profile, time, c)
        if velocity is not None and self._viscosity_varies:
            force += self._shear.stress(profile, velocity, time) @ c
        return self._flow.mobility(self._flow.viscosity(profile)) @ force

    def _force(self, profile: np.ndarray, time: float, c: np.ndarray) -> np.ndarray:
        """The random stress and buoyancy."""
        flow = self._flow
        force = np.zeros((self.count, flow.size, self._inputs), self.dtype)
        force[..., self._stress] = flow.random_force(profile, time)
        if self.layer.material.has_weight:
            force += flow.buoyancy(time) @ c
        return force

    def _kept_momentum(self, viscosity: np.ndarray) -> np.ndarray:
        """The explicit half of a trapezoidal step."""
        return self._flow.momentum - self._flow.friction(viscosity) / 2

    def _predict(self, mean: MeanStep, u: FlowStep | None, v: np.ndarray) -> np.ndarray:
        dt, old = self.layer.dt, mean.old
        change = np.empty((self.count, self.rows, self._inputs), self.dtype)
        change[:] = -dt * self._flow.advection(old.profile) @ v
        change[..., : self.rows] += dt * self._jacobian(old) + old.implicit_slope(mean.prediction)
        if u:
            change -= dt * self._shear.transport(u.carriers[0]) * self._old_c
        self._add_mass_noise(change, old, dt)
        return self._old_c + self._solve(old, change)

    def _correct(
        self, mean: MeanStep, u: FlowStep | None, predicted: np.ndarray, old_v: np.ndarray, new_v: np.ndarray
    ) -> np.ndarray:
        dt, old, new, flow = self.layer.dt, mean.old, mean.new, self._flow
        identity = np.eye(self.rows)
        of_old = identity + dt / 2 * self._jacobian(old)
        of_predicted = dt / 2 * self._jacobian(new) + new.implicit_slope(mean.correction) - identity
        if self.layer.material.feels_heat:
            shift = old.soret - new.soret - self._k**2 * (old.lateral_soret - new.lateral_soret)
            of_old += dt / 4 * (old.soret_slope(mean.prediction) - shift)
            of_predicted += dt / 4 * (shift - new.soret_slope(mean.prediction))
        change = of_predicted @ predicted
        change[..., : self.rows] += of_old
        if self.layer.case.time.corrector == "midpoint":
            change -= dt / 2 * flow.advection((old.profile + new.profile) / 2) @ (old_v + new_v)
        else:
            change -= (
                dt / 2 * flow.advection(old.profile) @ old_v + dt / 2 * flow.advection(new.profile) @ new_v
            )
        if u:
            change -= dt * self._mean_transport(u, predicted)
        self._add_mass_noise(change, old, dt / 2)
        self._add_mass_noise(change, new, dt / 2)
        return predicted + self._solve(new, change)

    def _mean_transport(self, u: FlowStep, predicted: np.ndarray) -> np.ndarray:
        """∇·(δc u) for the mean flow, by the corrector's rule."""
        transport, time, (old, later) = self._shear.transport, self.layer.case.time, u.carriers
        if time.corrector == "trapezoidal":
            return (transport(old) * self._old_c + transport(later) * predicted) / 2
        return transport(later) * (self._old_c + predicted) / 2

    def _add_mass_noise(self, change: np.ndarray, stage: Stage, duration: float) -> None:
        if self.layer.material.noisy:
            vertical, lateral = stage.noise
            inputs = change[..., self._mass_flux]
            inputs[..., : vertical.shape[1]] += duration * vertical
            inputs[..., vertical.shape[1] :] += duration * self._k * lateral

    def _jacobian(self, stage: Stage) -> np.ndarray:
        return stage.jacobian - self._k**2 * stage.lateral_jacobian

    def _solve(self, stage: Stage, change: np.ndarray) -> np.ndarray:
        def invert() -> np.ndarray:
            return np.linalg.inv(stage.helmholtz - self._k**2 * stage.lateral_helmholtz)

        return self._inverse.get(invert, *stage.implicit_coefficients) @ change
