"""What a mean flow U(y) adds to the equations of a batch of lateral modes.

A lateral difference of a mean over two neighbours multiplies a mode by i s, with s = sin(kΔx)/Δx along each
axis. So U enters only as s·U, and a wave is a row (k̃, s_x, s_z). Squire's theorem holds on the grid: v_y and
δη drive the vertical vorticity, but it acts on neither v_y nor q, and is left out.
"""

import numpy as np

from fhdpetsc.analysis.shells import Shells
from fhdpetsc.case import Case
from fhdpetsc.theory.discrete.flow import Flow, adjoint
from fhdpetsc.theory.discrete.meanflow import MeanFlow
from fhdpetsc.theory.discrete.scalars import DiscreteLayer


def distinct_waves(
    case: Case, shells: Shells, modes: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The waves that differ among these stored modes, in a flow along `axes`, and the one of each mode."""
    k = shells.mode_k_modified[modes]
    spacing = np.array([case.grid.spacing[0], case.grid.spacing[-1]])
    sweep = axes * np.sin(np.column_stack([shells.mode_kx, shells.mode_kz])[modes] * spacing) / spacing
    # Reversing s conjugates the recursion, which changes neither S(k) nor S(k, t).
    direction = (sweep / k[:, None]).round(12)
    sign = np.where(np.where(direction[:, 0], direction[:, 0], direction[:, 1]) < 0, -1, 1)[:, None]
    keys = np.column_stack([np.log(k).round(12), sign * direction]) + 0.0
    _, first, wave = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return np.column_stack([k, sweep])[first], wave.ravel()


class Shear:
    """Matrices have the modes on their first axis. Forces act on v_y as those of `Flow` do."""

    def __init__(self, layer: DiscreteLayer, flow: Flow, waves: np.ndarray) -> None:
        self._layer, self._flow = layer, flow
        self._k, self._sweep = waves[:, :1, None], waves[:, 1:]
        self.mean = MeanFlow(layer)

    def transport(self, carrier: np.ndarray) -> np.ndarray:
        """Multiplies δq to give ∇·(δq u), u being the mean flow after the filter."""
        return 1j * np.tile(self._sweep @ carrier, len(self._layer.material.fields))[..., None]

    def stress(self, profile: np.ndarray, velocity: np.ndarray, time: float) -> np.ndarray:
        """Takes δq to the force of the stress δη ∂U/∂y."""
        layer = self._layer
        on_faces = np.hstack(
            [layer.column.to_faces * each for each in layer.material.viscosity_slopes(profile)]
        )
        along_k = (self._sweep @ self.mean.shear(velocity, time))[..., None] / self._k
        return 1j * adjoint(self._flow.face_strain) @ (along_k * on_faces)

    def advection(self, velocity: np.ndarray) -> np.ndarray:
        """Takes v_y to the force −ρ∇·(U ⊗ v + v ⊗ U)."""
        column = self._layer.column
        stretch, to_faces = column.divergence[:, column.inner], column.to_faces[column.inner]
        rate = self._sweep @ velocity
        slope, on_faces = rate @ column.shear[column.inner].T, rate @ to_faces.T
        # The velocity along k is i ∂v_y/∂y / k̃. It is swept along, and v_y lifts the mean flow into it.
        along_k = rate[..., None] * stretch - to_faces.T * slope[:, None]
        vertical = on_faces[..., None] * np.eye(len(to_faces))
        return -1j * self._layer.case.fluid.density * (stretch.T @ along_k / self._k**2 + vertical)
