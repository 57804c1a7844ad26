"""Solves the systems of successive time steps, each to a tolerance relative to what has changed."""

import math
from collections import deque

import numpy as np
from petsc4py import PETSc

from fhdpetsc.case.planning.memory import LARGE_BLOCK
from fhdpetsc.compiled import Array
from fhdpetsc.errors import RunError
from fhdpetsc.linalg.fieldsplit.elliptic import Elliptic
from fhdpetsc.linalg.fieldsplit.saddle import Saddle
from fhdpetsc.linalg.krylov import Krylov
from fhdpetsc.linalg.options import given_options, petsc_reason, steering_options
from fhdpetsc.linalg.shell import Shell

# The smallest fluctuation, as a share of the right-hand side, that a solve with no history resolves in full.
_HIDDEN_FLUCTUATION = 1e-6
_ROUND_OFF = 2 * math.ulp(1.0)
# A residual that no longer falls is accepted this far above the estimate of round-off.
_ROUND_OFF_MARGIN = 1000
# The true residual may miss its target by this factor, and each call of the KSP must gain as much.
_SLACK = 1.5
# A change in x changes the residual by at most about this many times its own norm.
_STIFFNESS = 10
# A decaying flow counts as zero before the squares in a norm underflow.
_LEAST_RESIDUAL = 1e-140
_MAX_ITERATIONS = 1000
# Each of flexible GMRES's two bases, and each of the guess's, keeps near this many entries a rank.
_BASIS_ENTRIES, _GUESS_ENTRIES = 2**25, 2**22


class SolveSequence:
    """K x = b again and again, for a K with entries of order one that may drift between solves.

    A step has up to two stages, so the KSP solves for the change since two solves ago, and KSPGuess starts it
    from the best mix of earlier changes. The tolerance is relative to the larger change of the two stages.
    The true residual is checked afterwards, whatever the options have made of the KSP.
    """

    def __init__(self, operator: Elliptic | Saddle, dm: PETSc.DM, prefix: str, tolerance: float) -> None:
        self._operator, self._comm, size = operator, operator.grid.comm, operator.layout.size
        is_large = math.prod(operator.grid.cells) > LARGE_BLOCK * self._comm.size
        # Plain GMRES keeps one basis in place of two, but needs a preconditioner that is linear, as ours is.
        method = "gmres" if is_large and not steering_options(prefix) else "fgmres"
        self.krylov = Krylov(self._comm, prefix, method, size, Shell(operator.apply, str(operator)), dm)
        ksp, mean_size = self.krylov.ksp, self._comm.allreduce(size) / self._comm.size
        if method == "gmres":
            ksp.setPCSide(PETSc.PC.Side.RIGHT)  # so that it measures the true residual
        ksp.setGMRESRestart(12 if is_large else int(np.clip(_BASIS_ENTRIES / mean_size, 12, 60)))
        # No test of divergence, which would end a run for one bad guess.
        ksp.setTolerances(rtol=tolerance, atol=_LEAST_RESIDUAL, divtol=1e300, max_it=_MAX_ITERATIONS)
        ksp.setConvergenceHistory(reset=True)
        if not is_large and given_options().get(f"{prefix}ksp_type") not in ("preonly", "none"):
            ksp.setUseFischerGuess(1, int(np.clip(_GUESS_ENTRIES / mean_size, 1, 12)))
        self.rhs, self._residual, self._correction = (np.zeros(size) for _ in range(3))
        self._solutions = deque(np.zeros(size) for _ in range(3))  # the newest first
        self._solves, self._other_stage_change = 0, 0.0
        self.largest_entry = 1.0  # of K, roughly: it sets the level of round-off
        self.iterations = 0

    def forget_guesses(self) -> None:
        """Call when K has changed much."""
        self.krylov.operator.stateIncrease()

    def forget(self) -> None:
        """Call when K has been rescaled, so that earlier solutions say nothing of the next."""
        self.forget_guesses()
        self._solves, self._other_stage_change = 0, 0.0
        for solution in self._solutions:
            solution.fill(0.0)

    def solve(self, background: float = 0.0) -> Array:
        """The solution for `rhs`. `background` is the norm of what it will be added to."""
        self.iterations = 0
        self._solutions.rotate()
        x, last, earlier = self._solutions
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                x[:] = earlier
                size, changed = self._norm(self.rhs), self._update_residual(x)
                if changed >= size:
                    x.fill(0.0)
                    self._residual[:] = self.rhs
                share = 1.0 if self._solves >= 2 else _HIDDEN_FLUCTUATION
                self._other_stage_change = self._refine(
                    x, earlier, min(changed, size), size + background, share, self._other_stage_change
                )
        except RunError:
            self.forget()
            raise
        if not self._solves:
            last[:] = x  # so that the second solve has something to start from
        self._solves += 1
        return x

    def solve_aside(self, slack: float, background: float) -> Array:
        """A solve that leaves the sequence as it is, to a tolerance that may be `slack` times looser."""
        self.iterations, x = 0, np.zeros_like(self.rhs)
        with np.errstate(over="ignore", invalid="ignore"):
            self._residual[:] = self.rhs
            size = self._norm(self.rhs)
            self._refine(x, 0.0, size, size + background, 1.0, slack * size if size else 0.0)
        return x

    def _refine(
        self, x: Array, earlier: Array | float, changed: float, size: float, share: float, other_change: float
    ) -> float:
        """Returns the change that the tolerance was relative to."""
        ksp = self.krylov.ksp
        tolerance, reference = ksp.rtol, share * changed
        remaining, stalled = changed, False
        # The first solve goes through the KSP whatever the force, so that -ksp_view always shows it.
        must_call = not self._solves
        while True:
            round_off = _ROUND_OFF * (size + self.largest_entry * self._norm(x))
            borrowed = min(tolerance * other_change, math.sqrt(tolerance) * reference)
            target = max(tolerance * reference, borrowed, round_off, ksp.atol)
            if must_call or remaining > _SLACK * target:
                if stalled and remaining <= _ROUND_OFF_MARGIN * round_off:
                    break
                if stalled:
                    raise self.krylov.failure(
                        f"the true residual stalls at {remaining / size:.1e} of the load"
                    )
                x += self._find_correction(max(tolerance, min(target / remaining, 0.5) if remaining else 0.0))
                before, remaining = remaining, self._update_residual(x)
                must_call, stalled = False, remaining > before / _SLACK and before > _SLACK * target
            # Where the pressure balances most of the force, the residual overstates the change in the flow.
            change = min(self._norm_without_pressure(x, 0.0), self._norm_without_pressure(x, earlier))
            tighter = share * min(changed, _STIFFNESS * change)
            if remaining <= _SLACK * target and tighter >= reference:
                break
            reference = min(reference, tighter)
        return reference

    def _find_correction(self, reduction: float) -> Array:
        ksp = self.krylov.ksp
        self._correction.fill(0.0)
        tolerance, ksp.rtol = ksp.rtol, reduction
        try:
            self.iterations += self.krylov.solve(self._residual, self._correction)
        except PETSc.Error as error:
            raise self.krylov.failure(f"PETSc says: {petsc_reason(error)}") from None
        finally:
            ksp.rtol = tolerance
        # As K drifts, a mix of nearly parallel changes can become a worse guess than zero.
        if any(ksp.getConvergenceHistory()[:1] > _SLACK * self._norm(self._residual)):
            self.forget_guesses()
        return self._correction

    def _update_residual(self, x: Array) -> float:
        self._operator.apply(x, self._residual)
        return self._norm(np.subtract(self.rhs, self._residual, out=self._residual))

    def _norm_without_pressure(self, x: Array, subtracted: Array | float) -> float:
        layout, difference = self._operator.layout, np.subtract(x, subtracted, out=self._correction)
        if layout.faces:
            layout.block(difference, layout.grid.dim)[...] = 0.0
        return self._norm(difference)

    def _norm(self, vector: Array) -> float:
        norm = math.sqrt(self._comm.allreduce(float(vector @ vector)))
        if not math.isfinite(norm):
            raise self.krylov.failure("DIVERGED_NANORINF, a field is no longer finite")
        return norm
