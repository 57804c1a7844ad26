"""Correlates the solutes' random fluxes with each other and with that of heat, as MΘ + ΘMᵀ asks.

The solutes' fluxes have the matrix of correlations C, and the correlations r with that of heat, which the
Soret effect makes differ from face to face. With a = C^(−½) r and independent normals W and W_T, the normals

    C^½ (W + a (W_T − a·W / (1 + √(1 − a·a))))

have just those correlations. They exist only if a·a ≤ 1.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from fhdpetsc.case.consistency.coefficients import NEGATIVE_NOISE
from fhdpetsc.case.schema.mixture import NEGLIGIBLE_EIGENVALUE, correlations
from fhdpetsc.compiled import Array, In1, In2, Out1, Out2, Out3, kernel
from fhdpetsc.errors import RunError
from fhdpetsc.grid import Grid
from fhdpetsc.grid.mixing import Mixer
from fhdpetsc.integrators.scalar import Scalar
from fhdpetsc.integrators.state import StageState
from fhdpetsc.noise.flux import entries_for
from fhdpetsc.noise.streams import Stream, flux_draw
from fhdpetsc.operators.soret import Quadratic


@kernel
def _on_faces(out: Out1, field: In1, start: int, stride: int, factor: In1) -> None:
    """A quadratic in the field's mean over each cell and the one `stride` places back."""
    skipped = max(stride - start, 0)  # These ghosts would read before the field, and are not used.
    out, here, before = out[skipped:], field[start + skipped :], field[start + skipped - stride :]
    for i in range(out.size):
        mean = 0.5 * (here[i] + before[i])
        out[i] = factor[0] + mean * (factor[1] + mean * factor[2])


@kernel
def _share(normals: Out3, axis: int, a: In2, of_heat: In1, work: Out2) -> None:
    """Leaves a·a in the first row of `work`."""
    square, common = work[0], work[1]
    work[:] = 0.0
    for n in range(len(a)):
        own, share = normals[n, axis], a[n]
        for i in range(own.size):
            square[i] += share[i] * share[i]
            common[i] += share[i] * own[i]
    for i in range(common.size):
        common[i] = of_heat[i] - common[i] / (1 + np.sqrt(max(1 - square[i], 0.0)))
    for n in range(len(a)):
        own, share = normals[n, axis], a[n]
        for i in range(own.size):
            own[i] += share[i] * common[i]


class CorrelatedNormals:
    """`covariance` is the solutes' own, up to a factor for each. `heat` is None if they share no noise."""

    def __init__(
        self,
        grid: Grid,
        stream: Stream,
        solutes: Sequence[Scalar],
        mixing: np.ndarray,
        covariance: np.ndarray,
        heat: Scalar | None,
    ) -> None:
        self._grid, self._stream, self._solutes, self._heat = grid, stream, solutes, heat
        self._rows = [n for n, solute in enumerate(solutes) if solute.has_noise]
        values, vectors = np.linalg.eigh(correlations(covariance[np.ix_(self._rows, self._rows)]))
        roots = np.sqrt(np.where(values > NEGLIGIBLE_EIGENVALUE, values, np.inf))
        self._inverse_root = vectors / roots @ vectors.T
        self._root = Mixer(vectors * (values / roots) @ vectors.T)
        self._mixing = mixing[self._rows]
        self._of_heat = np.zeros(entries_for(grid, range(grid.dim)))
        self._work, self._pulls = (np.zeros((n, self._of_heat.shape[1])) for n in (2, len(solutes)))
        self.vary, self._largest = heat is not None, 0.0

    def __call__(self, step: int, plane: int, normals: Array) -> None:
        if self._heat:
            self._stream.fill(self._of_heat, step, flux_draw(self._heat.number), plane)
            for axis in range(self._grid.dim):
                _share(normals, axis, self._shares(self._heat, plane, axis), self._of_heat[axis], self._work)
                if plane <= self._grid.count[2]:
                    owned = self._work[0].reshape(self._grid.padded_shape[1:])[1:-1, 1:-1]
                    self._largest = max(self._largest, owned.max())
        if len(normals) > 1:
            self._root.apply(normals)

    @contextmanager
    def at(self, stage: StageState) -> Iterator[None]:
        """Collective. Draw the fluxes within it."""
        self._stage, self._largest = stage, 0.0
        yield
        if self._heat and self._grid.comm.allreduce(int(self._largest > 1 + 1e-8)):
            raise RunError(f"at t = {stage.time:g}, {NEGATIVE_NOISE}")

    def _shares(self, heat: Scalar, plane: int, axis: int) -> Array:
        """a, on the low faces along this axis."""

        def on_faces(value: float | Array, out: Array | None = None, factor: Quadratic = (0, 1, 0)) -> Array:
            if not isinstance(value, np.ndarray):
                return np.array([value])
            out = np.ones(self._work.shape[1]) if out is None else out
            stride = int(self._grid.strides[axis])
            _on_faces(out, value.reshape(-1), plane * out.size, stride, np.array(factor, float))
            return out

        chis, pulls = [on_faces(solute.chi.value) for solute in self._solutes], self._pulls
        for solute, pull in zip(self._solutes, pulls, strict=True):
            on_faces(self._stage.scalars[solute.name], pull, solute.soret or (0, 0, 0))
        # r = M_cT Θ_T / √(2χϑ · 2D_TΘ_T). Only a lone solute has a χ or a ϑ that varies.
        variances = np.array([chis[n] * on_faces(self._solutes[n].theta.value) for n in self._rows])
        of_heat = on_faces(heat.theta.value) / on_faces(heat.chi.value)
        scales = np.sqrt(of_heat / np.where(variances > 0, 4 * variances, np.inf))
        if len(pulls) == 1:
            return np.multiply(pulls, chis[0] * scales, out=pulls)
        if scales.shape[1] > 1:
            return self._inverse_root @ (scales * (self._mixing * np.ravel(chis) @ pulls))
        return self._inverse_root @ (scales * self._mixing * np.ravel(chis)) @ pulls
