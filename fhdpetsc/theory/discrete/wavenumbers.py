"""Tabulates a costly function of k̃ over all the modes of a grid, from as few of them as its accuracy allows.

Modes are computed in Leja order: next is the one at which the polynomial in log k̃ through those before it is
least certain. So each new mode is a test of that polynomial at its weakest point.
In a mean flow the function depends on the direction of k too, and every distinct mode is computed.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from fhdpetsc.analysis.shells import Shells
from fhdpetsc.progress import task
from fhdpetsc.theory.discrete.mean import MeanHistory
from fhdpetsc.theory.discrete.shear import distinct_waves

TOLERANCE = 1e-6
_ALWAYS_EXACT = 32
_PASSES_IN_A_ROW = 5
_HIGHEST_DEGREE = 300
# This share of a spectrum's earlier values is added to it, so that its logarithm stays smooth as it decays.
_MEMORY = 1e-12

# Takes wavenumbers to values of shape (wavenumbers, rows), and the miss allowed in each.
Function = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def batch_size(cells: int, most: int = 16) -> int:
    """Enough modes to spread the interpreter's cost, and few enough to stay in cache."""
    return min(max(32_768 // cells**2, 1), most)


def log_history(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows to interpolate for S at successive times, and the miss allowed in them."""
    past = _before(spectra)
    held = spectra + _MEMORY * past
    return np.log(held), TOLERANCE * (1 + np.nan_to_num(1e-8 * past / held))


def from_log_history(rows: np.ndarray) -> np.ndarray:
    held = np.exp(rows)
    return np.maximum(held - _MEMORY * _before(held), 0)


def side_by_side(*parts: np.ndarray) -> np.ndarray:
    """One row a mode, from parts [probe, mode, value]. `by_probe` undoes it, but leaves the parts joined."""
    return np.hstack(list(np.concatenate(parts, axis=-1)))


def by_probe(rows: np.ndarray, probes: int) -> np.ndarray:
    return rows.reshape(len(rows), probes, -1).swapaxes(0, 1)


def _before(values: np.ndarray) -> np.ndarray:
    past = np.zeros(values.shape)
    np.cumsum(values[..., :-1], axis=-1, out=past[..., 1:])
    return past


@dataclass(frozen=True)
class ShellTable:
    """A function at the modes of the `chosen` shells, which are counted from 0.

    `values` has a row for each of the `wavenumbers` at which it was computed. `rows_of` serves any modes.
    """

    shells: Shells
    chosen: np.ndarray
    wavenumbers: np.ndarray
    values: np.ndarray
    rows_of: Callable[[np.ndarray], np.ndarray]

    def by_shell(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each chosen shell: its modes' shares of the shell's mean, and their rows."""
        for shell in self.chosen:
            modes = np.arange(*self.shells.starts[shell : shell + 2])
            yield self.shells.mode_weight[modes], self.rows_of(modes)


def tabulate(function: Function, mean: MeanHistory, shells: Shells, chosen: np.ndarray) -> ShellTable:
    """In a mean flow `function` gets rows (k̃, s_x, s_z), and nothing is interpolated."""
    if not mean.flow:
        return interpolated(function, shells, chosen, batch_size(mean.start.size))
    modes = np.flatnonzero(np.isin(shells.mode_shell, chosen))
    waves, wave = distinct_waves(mean.layer.case, shells, modes, mean.flow.axes)
    batch, rows = batch_size(2 * mean.start.size, most=128), []
    for at in range(0, len(waves), batch):
        with _computing(at, batch, len(waves)):
            rows.append(function(waves[at : at + batch])[0])
    values = np.vstack(rows)
    return ShellTable(shells, chosen, waves[:, 0], values, lambda at: values[wave[modes.searchsorted(at)]])


def interpolated(function: Function, shells: Shells, chosen: np.ndarray, batch: int) -> ShellTable:
    """For a `function` of k̃ alone. It gets `batch` modes at a time."""
    modes = np.flatnonzero(np.isin(shells.mode_shell, chosen))
    k = shells.mode_k_modified[modes]
    # Round, because modes that are equal by symmetry differ in their last digits.
    _, first, point = np.unique(np.log(k).round(12), return_index=True, return_inverse=True)
    fit = Fit(function, k[first], batch)
    computed = k[first[fit.nodes]]
    return ShellTable(
        shells, chosen, computed, fit.values, lambda at: fit.rows(point[modes.searchsorted(at)])
    )


def _computing(done: int, batch: int, total: int | None) -> AbstractContextManager[None]:
    last = done + batch if total is None else f"{min(done + batch, total)} of {total}"
    return task(f"computing the theory of waves {done + 1} to {last}")


class Fit:
    """`function` at the distinct wavenumbers `k`. It is computed only at those numbered in `nodes`."""

    def __init__(self, function: Function, k: np.ndarray, batch: int) -> None:
        self._x = np.log(k).round(12)
        self.nodes: list[int] = []
        self._rows: list[np.ndarray] = []
        order, passes, may_stop = self._order(), 0, k.size > _ALWAYS_EXACT
        while len(self.nodes) < k.size and not (may_stop and passes >= _PASSES_IN_A_ROW):
            points = [point for _, point in zip(range(batch), order, strict=False)]
            with _computing(len(self.nodes), len(points), None if may_stop else k.size):
                computed = function(k[points])
            for node, row, allowed in zip(points, *computed, strict=True):
                passes = passes + 1 if self._foresees(node, row, allowed) else 0
                self.nodes.append(node)
                self._rows.append(row)
        self.values = np.array(self._rows)

    def rows(self, points: np.ndarray) -> np.ndarray:
        """The values at the wavenumbers with these numbers."""
        row_of_point = np.full(self._x.size, -1)
        row_of_point[self.nodes] = np.arange(len(self.nodes))
        rows, missing = self.values[row_of_point[points]], row_of_point[points] < 0
        if missing.any():
            rows[missing] = self._interpolate(points[missing], self.values)
        return rows

    def _order(self) -> Iterator[int]:
        doubt, point = np.zeros(self._x.size), 0
        for _ in range(min(self._x.size, _HIGHEST_DEGREE)):
            yield point
            with np.errstate(divide="ignore"):
                doubt += np.log(np.abs(self._x - self._x[point]))
            point = int(doubt.argmax())
        yield from np.flatnonzero(np.isfinite(doubt)).tolist()

    def _foresees(self, point: int, row: np.ndarray, allowed: np.ndarray) -> bool:
        if not 0 < len(self.nodes) < _HIGHEST_DEGREE:
            return False
        known = np.array(self._rows)
        guess = self._interpolate(np.array([point]), known)[0]
        # A value that has overflowed at any node cannot be interpolated, so leave it out of the test.
        lost = ~(known < np.inf).all(axis=0) | ~(row < np.inf)
        with np.errstate(invalid="ignore"):
            return bool((lost | (guess == row) | (np.abs(guess - row) <= allowed)).all())

    def _interpolate(self, points: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The barycentric formula, at points that are not nodes."""
        nodes = self._x[self.nodes]
        gaps = nodes[:, None] - nodes + np.eye(nodes.size)
        size = np.log(np.abs(gaps)).sum(axis=1)
        weights = np.sign(gaps).prod(axis=1) * np.exp(size.min() - size) / (self._x[points, None] - nodes)
        finite = np.isfinite(known).all(axis=0)
        values = weights / weights.sum(axis=1, keepdims=True) @ np.where(finite, known, 0)
        return np.where(finite, values, np.where((known == -np.inf).all(axis=0), -np.inf, np.nan))
