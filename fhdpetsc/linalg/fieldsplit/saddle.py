"""The coupled velocity-pressure operator, without a matrix."""

from __future__ import annotations

from fhdpetsc.compiled import Array
from fhdpetsc.linalg.fieldsplit.blocks import Viscous
from fhdpetsc.linalg.fieldsplit.kernels import add_differences
from fhdpetsc.linalg.fieldsplit.space import Space


class Saddle:
    """K = [[A, G], [Gᵀ, 0]], with G the gradient and Gᵀ = −∇·. A rank packs v, then the pressure."""

    def __init__(self, velocity: Space) -> None:
        self.velocity, self.pressure = velocity, Space(velocity.mesh)
        self.viscous = Viscous(velocity)
        self.size = velocity.size + self.pressure.size
        self._pressure_field = self.pressure.field()
        self._inverse_spacing = velocity.inverse_spacing

    def apply(self, packed: Array, out: Array) -> None:
        split = self.velocity.size
        self.viscous.apply(packed[:split], out[:split])
        out[split:] = 0.0
        self.add_divergence(self.viscous.scratch[0], -1.0, out[split:])
        self._add_gradient(packed[split:], out[:split])

    def gradient(self, pressure: Array, out: Array) -> None:
        out.fill(0.0)
        self._add_gradient(pressure, out)

    def gradient_transpose(self, velocity: Array, out: Array) -> None:
        field = self.viscous.scratch[0]
        self.velocity.unpack(velocity, field)
        self.velocity.fill_halo(field)
        out.fill(0.0)
        self.add_divergence(field, -1.0, out)

    def _add_gradient(self, pressure: Array, out: Array) -> None:
        """The mirrored ghost makes it zero on the walls."""
        self.pressure.unpack(pressure, self._pressure_field)
        self.pressure.fill_halo(self._pressure_field)
        for a, component in enumerate(out.reshape(self.velocity.components, -1)):
            add_differences(
                self._pressure_field, self.pressure.strides, a, 0, self._inverse_spacing[a], component
            )

    def add_divergence(self, field: Array, sign: float, out: Array) -> None:
        for a, component in enumerate(field.reshape(self.velocity.components, -1)):
            add_differences(component, self.pressure.strides, a, 1, sign * self._inverse_spacing[a], out)
