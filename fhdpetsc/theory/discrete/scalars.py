"""The scalars' equations along y: one step of the mean profile, and its derivatives.

A profile is [field, y]. Matrices act on it flattened, with a block for each pair of fields.

The paper's schemes step T first, and give the solutes' R the gradient of a blend of its stages. R is linear
in that gradient, with the matrix K. So the stages are those of one field, with ½Δt K added to the implicit
operator and ¼Δt (Kⁿ − Kᵖ)(Tᵖ − Tⁿ) to the corrector's right side.
"""

from functools import cached_property

import numpy as np

from fhdpetsc.case.schema.fields import imposed_gradient
from fhdpetsc.errors import InputError
from fhdpetsc.theory.discrete.column import Column, Recent, joined, within_cells
from fhdpetsc.theory.material import Material

_MOST_ITERATIONS = 50


class DiscreteLayer:
    """A case's layer on its grid: the material, the column of cells along y, and the time step."""

    def __init__(self, material: Material) -> None:
        self.material, self.case = material, material.case
        self.column = Column(self.case)
        self.dt = self.case.time.step
        self.rows = len(material.fields) * self.column.cells
        # The implicit operator L enters each stage as 1 − implicit_weight · L.
        self.implicit_weight = 0.0 if self.case.time.diffuses_explicitly else self.dt / 2
        # L has the drift only of a solute that D couples to no other.
        links = np.abs(material.cross_diffusion) + np.abs(material.cross_diffusion.T)
        self.drifts_implicitly = (np.count_nonzero(links, axis=1) == 1)[:, None]
        self._inverse = Recent()

    def with_step(self, step: float) -> "DiscreteLayer":
        case = self.case.model_copy(update={"time": self.case.time.model_copy(update={"step": step})})
        return DiscreteLayer(Material(case, self.material.starting_means))

    def slope(self, profile: np.ndarray, step: int) -> np.ndarray:
        """∂q/∂y on the faces, between the walls of this step."""
        return self.column.slope(profile, self.column.wall_values(step * self.dt))

    def solve(self, stage: "Stage", change: np.ndarray) -> np.ndarray:
        """The implicit solve of a stage, for a laterally uniform field."""
        return (
            self._inverse.get(lambda: np.linalg.inv(stage.helmholtz), *stage.implicit_coefficients) @ change
        )

    def solve_linearised(self, stage: "Stage", change: np.ndarray) -> np.ndarray:
        """The same with the whole of ∂R/∂q in place of L."""
        return np.linalg.solve(np.eye(self.rows) - self.dt / 2 * stage.jacobian, change)


class Stage:
    """The fields' rate of change R(q) = −∇·J at one mean profile and time, flattened.

    The walls, ΔT and the g of barodiffusion are those of the time `held`. A matrix lacks its lateral part,
    which is −k̃² times the one named after it.
    """

    def __init__(self, layer: DiscreteLayer, profile: np.ndarray, time: float, held: float) -> None:
        self._layer, self._time = layer, time
        self._column, self._material = column, material = layer.column, layer.material
        self.profile = profile
        self._diffusion = material.diffusion(profile)
        self._conductance = column.permeable * (self._diffusion @ column.to_faces.T)
        self._cell_settling = material.settling(profile, column.y, time, held)
        self._settling = self._cell_settling @ column.to_faces.T
        walls, self._imposed = column.wall_values(held), imposed_gradient(layer.case, held)
        self._on_faces, slope = column.on_faces(profile, walls), column.slope(profile, walls)
        self._heat_slope = slope[-1] if material.has_heat else self._imposed
        self._soret = material.soret(self._on_faces)
        self._force = slope + self._soret * self._heat_slope + self._settling * self._on_faces
        self.rate = self._divergence(self._force)

    @cached_property
    def implicit_coefficients(self) -> list[np.ndarray]:
        """All that the implicit operator is made from."""
        of_heat = [self._soret, self._material.soret(self.profile)] if self._material.feels_heat else []
        return [self._diffusion, self._implicit_drift, *of_heat]

    @cached_property
    def helmholtz(self) -> np.ndarray:
        """1 − ½Δt (L + K)."""
        layer = self._layer
        implicit = layer.implicit_weight * self._transport(self._implicit_drift)
        return np.eye(layer.rows) - implicit - layer.dt / 2 * self.soret

    @property
    def lateral_helmholtz(self) -> np.ndarray:
        layer = self._layer
        return -layer.implicit_weight * within_cells(self._diffusion) - layer.dt / 2 * self.lateral_soret

    @cached_property
    def jacobian(self) -> np.ndarray:
        """∂R/∂q."""
        drift = self._material.soret_slope(self._on_faces) * self._heat_slope + self._settling
        return self._transport(drift) + self.soret + self._through_cells(self._force, self._on_faces)

    @cached_property
    def lateral_jacobian(self) -> np.ndarray:
        return within_cells(self._diffusion) + self.lateral_soret

    @cached_property
    def soret(self) -> np.ndarray | float:
        """K."""
        if not self._material.feels_heat:
            return 0.0
        matrix = self._material.soret_transport(self._conductance, self._on_faces)
        return self._blocks(matrix[..., None] * self._column.gradient)

    @cached_property
    def lateral_soret(self) -> np.ndarray | float:
        material = self._material
        return (
            within_cells(material.soret_transport(self._diffusion, self.profile))
            if material.feels_heat
            else 0.0
        )

    def soret_rate(self, change: np.ndarray) -> np.ndarray:
        """K change."""
        return self._divergence(self._soret * self._column.slope(change)[-1])

    def soret_slope(self, change: np.ndarray) -> np.ndarray | float:
        """∂/∂q of K(q) change."""
        if not self._material.feels_heat:
            return 0.0
        heat_slope = self._column.slope(change)[-1]
        drift = self._material.soret_slope(self._on_faces) * heat_slope
        through_f = self._blocks((self._conductance * drift)[..., None] * self._column.face_value)
        return through_f + self._through_cells(self._soret * heat_slope, 0.0)

    def implicit_slope(self, change: np.ndarray) -> np.ndarray | float:
        """∂/∂q of ½Δt (L + K) change: the implicit operator feels a fluctuation through its coefficients."""
        layer, on_faces = self._layer, self._column.on_faces(change)
        force = self._column.slope(change) + self._implicit_drift * on_faces
        through_l = self._through_cells(force, layer.drifts_implicitly * on_faces)
        return layer.implicit_weight * through_l + layer.dt / 2 * self.soret_slope(change)

    @cached_property
    def noise(self) -> tuple[np.ndarray, np.ndarray]:
        """The rate that each random number gives: on the y faces, and over k̃ on the lateral ones."""
        column, material, scale = self._column, self._material, self._layer.dt**-0.5
        theta = material.equilibrium_covariance(self.profile, column.y, self._time)
        on_faces = np.where(column.permeable, self._on_faces, self.profile @ column.to_faces.T)
        diffusion, face_theta = self._diffusion @ column.to_faces.T, theta @ column.to_faces.T
        vertical = column.mass_noise[:, None] * material.flux_amplitudes(diffusion, on_faces, face_theta)
        lateral = material.flux_amplitudes(self._diffusion, self.profile, theta)
        return joined(scale * vertical[:, :, None] * column.divergence), within_cells(scale * lateral)

    @cached_property
    def _implicit_drift(self) -> np.ndarray:
        return self._layer.drifts_implicitly * (self._material.linear_soret * self._imposed + self._settling)

    def _divergence(self, force: np.ndarray) -> np.ndarray:
        return ((self._conductance * force).sum(axis=1) @ self._column.divergence.T).ravel()

    def _blocks(self, fluxes: np.ndarray) -> np.ndarray:
        return joined(self._column.divergence @ fluxes)

    def _transport(self, drift: np.ndarray) -> np.ndarray:
        column = self._column
        return self._blocks(
            self._conductance[..., None] * (column.gradient + drift[..., None] * column.face_value)
        )

    @cached_property
    def _cell_slopes(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        material = self._material
        of_diffusion = material.diffusivity_slopes(self.profile) if material.diffusion_varies else None
        return of_diffusion, material.cooling(self.profile, self._column.y, self._time)

    def _through_cells(self, force: np.ndarray, settled: np.ndarray | float) -> np.ndarray | float:
        """∂/∂q of ∇·(D force), through D and through the settling that multiplies `settled` in `force`."""
        column, (of_diffusion, cooling) = self._column, self._cell_slopes
        if of_diffusion is None and cooling is None:
            return 0.0
        fluxes = np.zeros((*self._conductance.shape, column.cells))
        if of_diffusion is not None:
            fluxes += (column.permeable * force)[:, None, :, None] * of_diffusion[:, :, None]
        if cooling is not None:
            fluxes[:, -1] += np.einsum(
                "ijf,jc->ifc", self._conductance * settled, self._cell_settling * cooling
            )
        return self._blocks(fluxes * column.to_faces)


class MeanStep:
    """The predictor and the corrector for the mean profile, which the paper's three schemes share."""

    def __init__(self, layer: DiscreteLayer, profile: np.ndarray, step: float) -> None:
        dt, self._layer = layer.dt, layer
        self.time, held = step * dt, (step + 0.5) * dt
        self.old = old = Stage(layer, profile, self.time, held)
        self.prediction = layer.solve(old, dt * old.rate).reshape(profile.shape)
        self.new = new = Stage(layer, profile + self.prediction, self.time + dt, held)
        known = dt / 2 * (old.rate + new.rate) - self.prediction.ravel()
        if layer.material.feels_heat:
            known += dt / 4 * (old.soret_rate(self.prediction) - new.soret_rate(self.prediction))
        self.correction = layer.solve(new, known).reshape(profile.shape)
        self.change = self.prediction + self.correction

    def slope(self) -> np.ndarray:
        """Roughly, the derivative of `change` by the profile."""
        return self._layer.dt * self._layer.solve(self.old, self.old.jacobian)


class MeanMidpoint:
    """The implicit midpoint rule for the mean profile, by Newton's method."""

    def __init__(self, layer: DiscreteLayer, profile: np.ndarray, step: float) -> None:
        self.time, half = (time := (step + 0.5) * layer.dt), np.zeros(profile.shape)
        self._layer, self.middle = layer, Stage(layer, profile, time, time)
        felt, last = layer.material.felt, np.full(len(profile), np.inf)
        rounding = 1e-15 * felt(np.abs(profile).max(axis=1))
        for _ in range(_MOST_ITERATIONS):
            known = layer.dt / 2 * self.middle.rate - half.ravel()
            correction = layer.solve_linearised(self.middle, known).reshape(profile.shape)
            half += correction
            self.middle, size = Stage(layer, profile + half, time, time), np.abs(correction).max(axis=1)
            is_small = size <= 1e-10 * felt(np.abs(half).max(axis=1)) + rounding
            if (is_small | (last / 2 <= size) & (size <= 1e4 * rounding)).all():
                self.change = 2 * half
                return
            last = size
        raise InputError(f"the mean profile has no solution at t = {time:g}; try a shorter time.step")

    def slope(self) -> np.ndarray:
        return self._layer.dt * self._layer.solve_linearised(self.middle, self.middle.jacobian)


def mean_step(layer: DiscreteLayer, profile: np.ndarray, step: int) -> MeanStep | MeanMidpoint:
    return (MeanMidpoint if layer.case.time.traits.is_implicit else MeanStep)(layer, profile, step)
