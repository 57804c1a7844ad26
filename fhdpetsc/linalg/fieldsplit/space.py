"""Fields on one multigrid level: their layout in memory, wall conditions and halos."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

from fhdpetsc.case import Wall
from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.linalg.fieldsplit.kernels import copy_layers
from fhdpetsc.linalg.fieldsplit.mesh import Mesh

# For each axis, ghost = sign × interior at its low and high wall. Periodic axes hold (1, 1).
WallSigns = Sequence[tuple[int, int]]
MIRRORED: WallSigns = ((1, 1),) * 3


def wall_signs(grid: Grid, fixes: Callable[[Wall], bool]) -> WallSigns:
    """−1 at the walls that hold a field at zero."""
    return [(1 - 2 * fixes(walls[0]), 1 - 2 * fixes(walls[1])) if walls else (1, 1) for walls in grid.walls]


class Space:
    """Cell fields, or a staggered vector whose component a lives on each cell's low a-face.

    A *field* is a flat array with the layout of Grid's padded arrays. A *packed* array holds the owned
    entries alone, as PETSc's vectors do. The faces on a wall keep their place in both, and are zero.
    """

    def __init__(self, mesh: Mesh, signs: WallSigns = MIRRORED, components: int = 1, staggered: bool = False):
        self.mesh, self.signs, self.staggered = mesh, signs, staggered
        self.components = mesh.dim if staggered else components
        flat = (1,) * (3 - mesh.dim)
        counts = [axis.count for axis in reversed(mesh.axes)]
        self.shape = (self.components, *flat, *counts)
        self.padded_shape = (self.components, *flat, *(count + 2 for count in counts))
        self.size = math.prod(self.shape)
        self.strides = np.array([math.prod(self.padded_shape[4 - a :]) for a in range(4)])
        self._interior = (..., *[slice(1, -1)] * mesh.dim)
        self._wall_faces = [
            (a, ..., 0, *[slice(None)] * a)
            for a, axis in enumerate(mesh.axes)
            if staggered and axis.at_wall(0)
        ]
        self._local_layers = np.array(self._list_local_layers(), dtype=np.int64).reshape(-1, 6)
        self._messages = [
            (a, np.empty((2, *np.delete(self.padded_shape, 3 - a))))
            for a, axis in enumerate(mesh.axes)
            if axis.ranks > 1
        ]

    def on(self, mesh: Mesh) -> Space:
        return Space(mesh, self.signs, self.components, self.staggered)

    def is_normal(self, component: int, a: int) -> bool:
        return self.staggered and component == a

    @property
    def inverse_spacing(self) -> np.ndarray:
        """Zero along an axis whose one cell sees only copies of itself, so that smoothers ignore it."""
        inverse = np.zeros(3)
        for a, axis in enumerate(self.mesh.axes):
            if axis.cells > 1 or -1 in self.signs[a]:
                inverse[a] = 1 / axis.spacing
        return inverse

    @property
    def laplacian_diagonal(self) -> float:
        """That of −∇² away from walls. Never zero, as systems are scaled by it."""
        return float(2 * (self.inverse_spacing**2).sum()) or 1.0

    @property
    def free_components(self) -> list[int]:
        """The components that may take a uniform value without any wall resisting."""
        return [
            component
            for component in range(self.components)
            if all(
                axis.periodic if self.is_normal(component, a) else -1 not in self.signs[a]
                for a, axis in enumerate(self.mesh.axes)
            )
        ]

    def field(self, dtype: type = np.float64) -> Array:
        return np.zeros(math.prod(self.padded_shape), dtype)

    def padded(self, field: Array) -> np.ndarray:
        return field.reshape(self.padded_shape)

    def owned(self, field: Array) -> np.ndarray:
        return field.reshape(self.padded_shape)[self._interior]

    def unpack(self, packed: Array, field: Array) -> None:
        self.owned(field)[...] = packed.reshape(self.shape)

    def pack(self, field: Array, packed: Array) -> None:
        packed.reshape(self.shape)[...] = self.owned(field)
        self.clear_wall_faces(packed)

    def clear_wall_faces(self, packed: Array) -> None:
        for faces in self._wall_faces:
            packed.reshape(self.shape)[faces] = 0

    def fill_halo(self, field: Array) -> None:
        copy_layers(field, self._local_layers)
        if self._messages:
            self.receive_ghosts(field)

    def receive_ghosts(self, field: Array) -> None:
        """Fill the ghosts that other ranks own. One axis after another, so corners are filled too."""
        for a, buffers in self._messages:
            self._shift(field, a, buffers, (1, -2), (-1, 0), np.copyto)

    def return_ghosts(self, field: Array) -> None:
        """The transpose of receive_ghosts: add what has gathered in those ghosts to their owners."""
        for a, buffers in reversed(self._messages):
            self._shift(field, a, buffers, (0, -1), (-2, 1), np.ndarray.__iadd__)

    def _shift(
        self,
        field: Array,
        a: int,
        buffers: np.ndarray,
        sources: tuple[int, int],
        targets: tuple[int, int],
        store: Callable[[np.ndarray, np.ndarray], object],
    ) -> None:
        """Send layer sources[side] to the neighbour on that side, who stores it in layer targets[side]."""
        padded, inner = self.padded(field), (slice(None),) * a
        outgoing, incoming = buffers
        for side in (0, 1):
            sender = self.mesh.neighbour(a, 1 - side)
            outgoing[...] = padded[..., sources[side], *inner]
            self.mesh.comm.Sendrecv(outgoing, self.mesh.neighbour(a, side), side, incoming, sender, side)
            if sender != MPI.PROC_NULL:
                store(padded[..., targets[side], *inner], incoming)

    def _list_local_layers(self) -> list[tuple[int, ...]]:
        """The ghost layers that need no message, as rows for copy_layers."""
        layers: list[tuple[int, ...]] = []
        total = int(self.strides[3])
        for component in range(self.components):
            for a, axis in enumerate(self.mesh.axes):
                last = axis.count
                copies = [(0, last, 1), (last + 1, 1, 1)] if axis.periodic and axis.ranks == 1 else []
                low, high = (0, 0) if self.is_normal(component, a) else self.signs[a]
                if axis.at_wall(0):
                    copies += [(0, 1, low), (1, 1, 0)] if low == 0 else [(0, 1, low)]
                if axis.at_wall(1):
                    copies += [(last + 1, last, high)]
                first, run = component * total, int(self.strides[a])
                gap = run * (last + 2)
                layers += [
                    (first + target * run, first + source * run, sign, run, total // gap, gap)
                    for target, source, sign in copies
                ]
        return layers
