"""The two elliptic operators that multigrid inverts, on the global vectors of any grid."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from fhdpetsc.compiled import Array, In3, Out3, Single1, kernel
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.grid.arithmetic import blend
from fhdpetsc.grid.layout import Layout
from fhdpetsc.operators.diffusion import Diffusion
from fhdpetsc.operators.viscous import apply_viscous, relax_velocity

_NEGLIGIBLE_MASS = 1e-10


class Elliptic(ABC):
    """A = mass − weight·L, for a stencil L whose coefficients are numbers or padded scalars."""

    name: str

    def __init__(self, grid: Grid, rules: WallRules) -> None:
        self.grid, self.rules = grid, rules
        self.layout = Layout(grid, faces=rules.staggered, scalars=int(not rules.staggered))
        self.mass, self.weight = 0.0, 1.0
        self.coefficients: list[float | Array] = []
        self.scratch = np.split(grid.scratch[: 3 * rules.components], 3)
        # Along an axis whose one cell sees only copies of itself, L has no entries.
        coupled = [cells > 1 or any(held) for cells, held in zip(grid.cells, rules.held, strict=True)]
        self.inverse_spacing = grid.inverse_spacing * coupled

    def __str__(self) -> str:
        return f"{self.name} stencil on {'x'.join(map(str, self.grid.cells[: self.grid.dim]))} cells"

    def on(self, grid: Grid) -> Self:
        """The same kind of operator on another grid, with its coefficients still to be set."""
        return type(self)(grid, WallRules(grid, self.rules.value_on, self.rules.staggered))

    @property
    def laplacian_diagonal(self) -> float:
        """That of −∇² away from walls. Never zero, as systems are scaled by it."""
        return float(2 * (self.inverse_spacing**2).sum()) or self.grid.finest_spacing**-2

    @property
    def null_components(self) -> list[int]:
        """Those for which a uniform value costs nothing, or too little to tell from round-off."""
        return self.rules.free_components if self.mass < _NEGLIGIBLE_MASS else []

    def load(self, vector: Array, is_unpacked: bool = False) -> Array:
        """The vector as fields with their halos filled, in the first scratch."""
        if not is_unpacked:
            self.layout.unpack(vector, self.scratch[0])
        self.grid.fill_halo(self.scratch[0], self.rules)
        return self.scratch[0]

    @abstractmethod
    def apply(self, vector: Array, out: Array, is_unpacked: bool = False) -> None: ...

    @abstractmethod
    def relax(self, out: Array, x: Array, b: Array, step: float, gains: np.ndarray) -> None:
        """out = x + step·gains·(b − A x), on padded fields. The halo of x must be filled."""

    @abstractmethod
    def row_sums(self, component: int) -> Array:
        """A bound on the sum of magnitudes in each owned row of L."""

    def limit_peclet_number(self) -> None:
        """Add diffusion, at the same drift velocity, where Jacobi steps would otherwise diverge."""
        if len(self.coefficients) > 1:
            chi, drift = self.coefficients
            excess = np.maximum(1.0, 0.5 * self.grid.spacing[1] * np.abs(drift))
            self.coefficients = [chi * excess, drift / excess]

    def _shifted(self, *steps: tuple[int, int]) -> Array:
        """The first coefficient, seen from each owned cell after moving by the given (axis, cells)."""
        grid, index = self.grid, []
        for axis in reversed(range(grid.dim)):
            first = 1 + sum(cells for along, cells in steps if along == axis)
            index.append(slice(first, first + grid.count[axis]))
        return np.broadcast_to(self.coefficients[0], grid.padded_shape)[..., *index]


class ViscousOperator(Elliptic):
    """L = ∇·η(∇ + ∇ᵀ), on the faces. The one coefficient is η, as a field."""

    name = "viscous"

    @property
    def eta(self) -> Array:
        return np.asarray(self.coefficients[0])

    def act(self, out: Array, v: Array) -> None:
        """out = A v, on padded fields."""
        grid, out, v, eta = self.grid, out.reshape(-1), v.reshape(-1), self.eta.reshape(-1)
        apply_viscous(out, v, False, self.mass, -self.weight, eta, grid.inverse_spacing, grid.strides)

    def apply(self, vector: Array, out: Array, is_unpacked: bool = False) -> None:
        self.act(self.scratch[1], self.load(vector, is_unpacked))
        self.layout.pack(self.scratch[1], out)

    def relax(self, out: Array, x: Array, b: Array, step: float, gains: np.ndarray) -> None:
        out, x, b, eta = (field.reshape(-1) for field in (out, x, b, self.eta))
        grid, factors = self.grid, np.array([step, self.mass, self.weight])
        relax_velocity(out, x, b, gains.reshape(-1), factors, eta, grid.inverse_spacing, grid.strides)

    def row_sums(self, component: int) -> Array:
        inverse, behind = self.inverse_spacing, (component, -1)
        pair = self._shifted() + self._shifted(behind)
        sums = 4 * inverse[component] ** 2 * pair
        for axis in set(range(self.grid.dim)) - {component}:
            edges = 2 * pair
            for side in (-1, 1):
                edges += self._shifted((axis, side))
                edges += self._shifted((axis, side), behind)
            sums += 0.5 * inverse[axis] * (inverse[axis] + inverse[component]) * edges
        return sums


@kernel
def _relax_scalar(out: Out3, x: In3, b: In3, step: float, gains: Single1, mass: float, inflow: In3) -> None:
    nz, ny, nx = inflow.shape
    z_ghosts = (out.shape[0] - nz) // 2
    for k in range(nz):
        for j in range(ny):
            p = k + z_ghosts
            new, old, load = out[p, j + 1, 1:], x[p, j + 1, 1:], b[p, j + 1, 1:]
            gain = gains[(p * (ny + 2) + j + 1) * (nx + 2) + 1 :]
            for i in range(nx):
                new[i] = old[i] + step * gain[i] * (load[i] - mass * old[i] + inflow[k, j, i])


class DiffusionOperator(Elliptic):
    """L = ∇·χ(∇ − drift ŷ), on the cells. The coefficients are χ and the drift."""

    name = "diffusion"

    def __init__(self, grid: Grid, rules: WallRules) -> None:
        super().__init__(grid, rules)
        self._stencil = Diffusion(grid, rules)
        self._inflow = grid.scratch[3].reshape(-1)[: self.layout.size].reshape(grid.shape)

    def apply(self, vector: Array, out: Array, is_unpacked: bool = False) -> None:
        chi, drift = self.coefficients
        field = self.load(vector, is_unpacked)[0]
        self._stencil.apply(out.reshape(self.grid.shape), -self.weight, field, chi, drift)
        blend(out, 1.0, self.mass, vector)

    def relax(self, out: Array, x: Array, b: Array, step: float, gains: np.ndarray) -> None:
        chi, drift = self.coefficients
        self._stencil.apply(self._inflow, self.weight, x[0], chi, drift)
        _relax_scalar(out[0], x[0], b[0], step, gains.reshape(-1), self.mass, self._inflow)

    def row_sums(self, component: int) -> Array:
        sums = np.zeros(self.grid.shape)
        for axis in range(self.grid.dim):
            faces = self._shifted((axis, -1)) + 2 * self._shifted() + self._shifted((axis, 1))
            sums += self.inverse_spacing[axis] ** 2 * faces
        return sums
