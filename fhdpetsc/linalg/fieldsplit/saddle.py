"""The coupled velocity-pressure operator, without a matrix."""

from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.grid.layout import Layout
from fhdpetsc.linalg.fieldsplit.elliptic import ViscousOperator
from fhdpetsc.operators.pressure import add_gradient, set_divergence


class Saddle:
    """K = [[A, G], [Gᵀ, 0]] on a DMStag with the velocity on its faces and the pressure in its cells.

    G is the gradient times the finest spacing, so that its entries are of order one.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, self._unit = grid, grid.finest_spacing
        self.viscous = ViscousOperator(grid, grid.velocity_rules)
        self.layout, self._cells = Layout(grid, faces=True, scalars=1), Layout(grid, faces=False, scalars=1)
        self._fields, self._images = grid.scratch[: grid.dim + 1], grid.scratch[-grid.dim - 1 :]

    def __str__(self) -> str:
        return "Stokes stencil on a DMStag, with the velocity on faces and the pressure in cells"

    @property
    def null_components(self) -> list[int]:
        return [*self.viscous.null_components, self.grid.dim]

    def apply(self, vector: Array, out: Array) -> None:
        grid, velocity, pressure = self.grid, self._fields[:-1], self._fields[-1]
        self.layout.unpack(vector, self._fields)
        grid.fill_velocity_halo(velocity)
        grid.fill_halo(pressure)
        self.viscous.act(self._images[:-1], velocity)
        add_gradient(grid, self._images[:-1], self._unit, pressure)
        set_divergence(grid, self._images[-1], -self._unit, velocity)
        self.layout.pack(self._images, out)

    def gradient(self, pressure: Array, out: Array) -> None:
        force = self._images[:-1]
        self._cells.unpack(pressure, self._fields[:1])
        self.grid.fill_halo(self._fields[0])
        force.fill(0.0)
        add_gradient(self.grid, force, self._unit, self._fields[0])
        self.viscous.layout.pack(force, out)

    def gradient_transpose(self, velocity: Array, out: Array) -> None:
        set_divergence(self.grid, self._images[-1], -self._unit, self.viscous.load(velocity))
        self._cells.pack(self._images[-1:], out)

    def pressure_block(self, pressure: Array, out: Array) -> None:
        out.fill(0.0)
