"""Solves a step's nonlinear equations on all paths at once: by plain sweeps, or else by Newton's method."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fhdpetsc.sde.algebra import Array, times
from fhdpetsc.sde.differences import SHARE_OF_A_STEP

Map = Callable[[Array], Array]

MOST_SWEEPS = 100
# A sweep that leaves more than this share of the error calls for a new Jacobian.
SLOW = 0.3
ROUND_OFF = 1e-15
# Where Newton's method gains no more, an error below this share of a step is round-off in the coefficients.
STALLED = 1e-6
GROWING = "a mode grows at a rate of 2/dt or more, which the step cannot follow: reduce dt"


class Unsolved(Exception):
    """The driver adds the step, and turns this into a RunError."""


def solve_for_change(residual: Map, precondition: Map, x: Array, delta: float, tolerance: float) -> Array:
    """The change of x at which `residual`, the change less what the equation makes of it, vanishes.

    The result has had two sweeps or more, whatever the tolerance: the second brings the Stratonovich drift.
    """
    change = np.zeros_like(x)
    remainder = residual(change)
    if not np.isfinite(remainder).all():
        return remainder  # The driver names the function at fault.
    correction = precondition(remainder)
    jacobian: Array | None = None
    damping, unsolved = np.ones((len(x), 1)), np.ones(len(x), dtype=bool)
    floor = tolerance * delta + ROUND_OFF * np.abs(x)

    for _ in range(MOST_SWEEPS):
        trial = change - damping * correction
        trial_remainder = residual(trial)
        trial_correction = precondition(trial_remainder)
        # NaN compares false, so a trial that left the coefficients' domain is turned down too.
        ratio = _length(trial_correction) / _length(correction)
        better = (unsolved & (ratio < 1))[:, None]
        change = np.where(better, trial, change)
        remainder = np.where(better, trial_remainder, remainder)
        correction = np.where(better, trial_correction, correction)

        allowed = tolerance * np.abs(change) + floor
        if jacobian is not None:
            allowed += ~better * STALLED * (np.abs(change) + delta / SHARE_OF_A_STEP)
            damping = np.where(better, np.minimum(2 * damping, 1), damping / 2)
        unsolved &= ~(np.abs(correction) <= allowed).all(axis=1)
        if not unsolved.any():
            if jacobian is not None:
                _require_no_reversal(jacobian)
            return change - correction

        if not (ratio[unsolved] < SLOW).all():
            if jacobian is None:
                jacobian = np.tile(np.eye(x.shape[1]), (len(x), 1, 1))
            fresh = _jacobian(residual, x, change, remainder, delta)
            # An infinite one would give no correction, which looks like convergence.
            renewed = unsolved & np.isfinite(fresh).all(axis=(1, 2))
            jacobian[renewed] = fresh[renewed]
            precondition = partial(times, _inverse(jacobian))
            correction[unsolved] = precondition(remainder)[unsolved]

    raise Unsolved(
        f"the implicit equations did not converge in {MOST_SWEEPS} sweeps on {unsolved.sum()} of {len(x)} "
        f"paths, first on path {unsolved.argmax()}: a coefficient jumps, or changes too much within a step. "
        "Smooth it or reduce dt; if it is only imprecise, raise the scheme's tolerance"
    )


def _length(vectors: Array) -> Array:
    return np.sqrt(np.einsum("pi,pi->p", vectors, vectors))


def _jacobian(residual: Map, x: Array, change: Array, remainder: Array, delta: float) -> Array:
    # A stiff force confines x to far less than the noise step that sets δ; and without noise δ is tiny.
    widths = np.maximum(1e-2 * delta, 1e-8 * (np.abs(x) + np.abs(change)))
    columns = [residual(change + widths * unit) - remainder for unit in np.eye(x.shape[1])]
    return np.stack(columns, axis=2) / widths[:, None, :]


def _inverse(jacobian: Array) -> Array:
    try:
        return np.linalg.inv(jacobian)
    except np.linalg.LinAlgError:
        raise Unsolved(f"the implicit equations are singular: {GROWING}") from None


def _require_no_reversal(jacobian: Array) -> None:
    """Past a singular Jacobian the equations have roots again, which follow no solution of the system."""
    # Gershgorin's discs clear most paths, for far less than their eigenvalues cost.
    diagonal = jacobian.diagonal(axis1=1, axis2=2)
    doubtful = np.flatnonzero((2 * diagonal <= np.abs(jacobian).sum(axis=2)).any(axis=1))
    reversed_paths = doubtful[(np.linalg.eigvals(jacobian[doubtful]).real <= 0).any(axis=1)]
    if len(reversed_paths):
        raise Unsolved(f"on path {reversed_paths[0]} {GROWING}")
