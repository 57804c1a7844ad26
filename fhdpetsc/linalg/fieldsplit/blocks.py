"""The two elliptic operators that multigrid inverts, on any level."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from fhdpetsc.compiled import Array
from fhdpetsc.linalg.fieldsplit.mesh import Mesh
from fhdpetsc.linalg.fieldsplit.space import Space
from fhdpetsc.linalg.fieldsplit.sweeps import diffusion_sweep, viscous_sweep_2d, viscous_sweep_3d


class Block(ABC):
    """A = mass + an elliptic operator with cell-centred coefficients, applied without a matrix."""

    def __init__(self, space: Space, coefficient_count: int) -> None:
        self.space = space
        self.coefficient_space = Space(space.mesh, components=coefficient_count)
        self.coefficients = self.coefficient_space.field()
        self.mass = 0.0
        # One over the sum of each row's magnitudes, so that weights × A has its eigenvalues in [0, 1].
        self.weights = space.field(np.float32)
        self._inverse_spacing = space.inverse_spacing

    @abstractmethod
    def on(self, mesh: Mesh) -> Block:
        """The same kind of operator on another level, with its coefficients still to be set."""

    @abstractmethod
    def _sweep(
        self, x: Array, b: Array, out: Array, keep: float, load: float, step: float, gain: float
    ) -> None:
        """out = keep x + (step weights + gain) (load b − A x). Spoils out's ghosts and wall faces."""

    @abstractmethod
    def row_sums(self, component: int) -> np.ndarray:
        """A bound on the sum of magnitudes in each owned row of the elliptic part."""

    def prepare_smoother(self) -> None:
        for component, weights in enumerate(self.space.owned(self.weights)):
            sums = self.mass + self.row_sums(component)
            np.divide(1.0, sums, out=weights, where=sums > 0)

    def relax(self, x: Array, b: Array, step: float, out: Array) -> None:
        self.space.fill_halo(x)
        self._sweep(x, b, out, 1.0, 1.0, step, 0.0)

    def residual(self, x: Array, b: Array, out: Array) -> None:
        self.space.fill_halo(x)
        self._sweep(x, b, out, 0.0, 1.0, 0.0, 1.0)

    def apply(self, packed: Array, out: Array) -> None:
        x, image = self.scratch
        self.space.unpack(packed, x)
        self.space.fill_halo(x)
        self._sweep(x, x, image, 0.0, 0.0, 0.0, -1.0)
        self.space.pack(image, out)

    @cached_property
    def scratch(self) -> tuple[Array, Array]:
        """Two work fields. After apply, the first holds its argument with the halo filled."""
        return self.space.field(), self.space.field()

    def _shifted(self, *steps: tuple[int, int]) -> np.ndarray:
        """The first coefficient, seen from each owned cell after moving by the given (axis, cells)."""
        index = []
        for a, axis in reversed(list(enumerate(self.space.mesh.axes))):
            first = 1 + sum(cells for along, cells in steps if along == a)
            index.append(slice(first, first + axis.count))
        return self.coefficient_space.padded(self.coefficients)[0, ..., *index]


class Viscous(Block):
    """mass − ∇·η(∇ + ∇ᵀ) on the faces. The coefficient is η."""

    def __init__(self, space: Space) -> None:
        super().__init__(space, 1)
        self._kernel = viscous_sweep_3d if space.mesh.dim == 3 else viscous_sweep_2d

    def on(self, mesh: Mesh) -> Viscous:
        return Viscous(self.space.on(mesh))

    def _sweep(
        self, x: Array, b: Array, out: Array, keep: float, load: float, step: float, gain: float
    ) -> None:
        geometry = self.space.strides, self._inverse_spacing
        self._kernel(x, b, out, self.coefficients, self.weights, *geometry, self.mass, keep, load, step, gain)

    def row_sums(self, component: int) -> np.ndarray:
        inverse, behind = self._inverse_spacing, (component, -1)
        pair = self._shifted() + self._shifted(behind)
        sums = 4 * inverse[component] ** 2 * pair
        for a in set(range(self.space.mesh.dim)) - {component}:
            edges = 2 * pair
            for side in (-1, 1):
                edges += self._shifted((a, side))
                edges += self._shifted((a, side), behind)
            sums += 0.5 * inverse[a] * (inverse[a] + inverse[component]) * edges
        return sums


class Diffusion(Block):
    """mass + ∇·χ(−∇ + drift ŷ) on the cells. The coefficients are χ and, if there is one, the drift."""

    def __init__(self, space: Space, drifts: bool) -> None:
        super().__init__(space, 2 if drifts else 1)
        self._drifts = drifts
        self._in_use = self.coefficients
        # The mirrored ghost stops diffusion through a no-flux wall, but not drift.
        y = space.mesh.axes[1]
        self._open_faces = np.ones(y.count + 2)
        if not y.periodic:
            self._open_faces[[1, -1]] = 0.0

    def on(self, mesh: Mesh) -> Diffusion:
        return Diffusion(self.space.on(mesh), self._drifts)

    def skip_zero_drift(self) -> None:
        """Call whenever the drift has changed."""
        diffusivity, drift = self.coefficients.reshape(2, -1)
        self._in_use = self.coefficients if drift.any() else diffusivity

    def prepare_smoother(self) -> None:
        """Also adds diffusion, at the same drift velocity, where the cell Péclet number would pass 2."""
        if self._drifts:
            diffusivity, drift = self.coefficients.reshape(2, -1)
            excess = np.maximum(1.0, 0.5 * self._inverse_spacing[1] * np.abs(drift))
            diffusivity *= excess
            drift /= excess
            self.skip_zero_drift()
        super().prepare_smoother()

    def _sweep(
        self, x: Array, b: Array, out: Array, keep: float, load: float, step: float, gain: float
    ) -> None:
        geometry = self.space.strides, self._inverse_spacing, self._open_faces
        diffusion_sweep(x, b, out, self._in_use, self.weights, *geometry, self.mass, keep, load, step, gain)

    def row_sums(self, component: int) -> np.ndarray:
        sums = np.zeros(self.space.shape[1:])
        for a in range(self.space.mesh.dim):
            faces = self._shifted((a, -1)) + 2 * self._shifted() + self._shifted((a, 1))
            sums += self._inverse_spacing[a] ** 2 * faces
        return sums
