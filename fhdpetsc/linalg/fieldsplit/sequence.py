"""Solves the systems of successive time steps, each to a tolerance relative to what has changed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from fhdpetsc.compiled import Array
from fhdpetsc.errors import RunError
from fhdpetsc.linalg.fieldsplit.history import History
from fhdpetsc.linalg.fieldsplit.shells import Apply
from fhdpetsc.linalg.lifetime import hold

# The smallest fluctuation, as a share of the right-hand side, that a solve with no history resolves in full.
_HIDDEN_FLUCTUATION = 1e-6
_ROUND_OFF = 2 * math.ulp(1.0)
# A residual that no longer falls is accepted this far above the estimate of round-off.
_ROUND_OFF_MARGIN = 1000
# The true residual may miss its target by this factor, and each call of the KSP must gain as much.
_SLACK = 1.5
# A bound on the norm of K where its entries are typical.
_STIFFNESS = 10
# A decaying flow counts as zero before the squares in a norm underflow.
_LEAST_RESIDUAL = 1e-140
_MAX_ITERATIONS = 1000
# Restarts keep each of flexible GMRES's two bases near this many entries a rank.
_BASIS_ENTRIES = 2**25


class SolveSequence:
    """K x = b again and again, for a K with entries of order one that may drift between solves.

    The KSP only ever finds a correction to a guess, and the true residual is checked after it, whatever the
    options have made of it. A step has two stages, so what has changed is the residual of the solution from
    two solves ago. The tolerance is relative to the larger change of the two stages.

    Only the first `wanted` entries of x are of use. If they change far less than the residual suggests, as
    when a pressure balances most of the force, the tolerance is relative to their change.
    """

    def __init__(self, comm: Any, prefix: str, tolerance: float, apply: Apply, size: int, wanted: int):
        self._apply, self._comm, self._wanted, self._name = apply, comm, wanted, prefix.rstrip("_")
        self.ksp = PETSc.KSP().create(comm)
        hold(self.ksp, self, comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setType("fgmres")
        self.ksp.setGMRESRestart(min(max(_BASIS_ENTRIES * comm.size // comm.allreduce(size), 12), 60))
        self.ksp.setTolerances(rtol=tolerance, atol=_LEAST_RESIDUAL, max_it=_MAX_ITERATIONS)
        self.rhs, self.solution, self._residual, self._correction = (np.zeros(size) for _ in range(4))
        self._vectors = [
            PETSc.Vec().createWithArray(array, (size, None), comm=comm)
            for array in (self._residual, self._correction)
        ]
        self._history = History(comm, size, spares=1 if wanted == size else 2)
        self._earlier = np.zeros(wanted)
        self._other_stage_change = 0.0
        self.largest_entry = 1.0  # of K, roughly: it sets the level of round-off
        self.iterations = 0

    def forget(self) -> None:
        self._history.count = 0
        self._other_stage_change = 0.0
        self.solution.fill(0.0)

    def solve(self, background: float = 0.0) -> None:
        """Bring `solution` up to date with `rhs`. `background` is the norm of what it will be added to."""
        self.iterations = 0
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                self._solve(background)
        except RunError:
            self.forget()
            raise

    def _solve(self, background: float) -> None:
        x, residual, history, wanted = self.solution, self._residual, self._history, self._wanted
        size = changed = self._norm(self.rhs)
        self._update_residual()
        self._earlier.fill(0.0)
        if history.count >= 2:
            last = history.row(1)
            changed = min(size, self._norm(np.add(residual, history.images[last], out=self._correction)))
            np.subtract(x[:wanted], history.directions[last, :wanted], out=self._earlier)
        if history.count:
            self._propose_move()
        change, image = history.directions[history.row(0)], history.images[history.row(0)]
        np.negative(x, out=change)
        image[:] = residual
        if history.count:
            x += self._correction
            if self._update_residual() > self._norm(image):  # the images date from an earlier K
                np.negative(change, out=x)
                residual[:] = image
        if self._norm(residual) >= size:
            x.fill(0.0)
            residual[:] = self.rhs
        self._refine(changed, size + background)
        change += x
        image -= residual
        history.count += 1

    def _propose_move(self) -> None:
        """The last solution and its wanted part may be rescaled too: a pressure outlasts its velocity."""
        directions, images = self._history.directions, self._history.images
        directions[0] = self.solution
        np.subtract(self.rhs, self._residual, out=images[0])
        if self._wanted < self.solution.size:
            directions[1, : self._wanted] = self.solution[: self._wanted]
            self._apply(directions[1], images[1])
        self._history.fit(self._residual, self._correction)

    def _refine(self, changed: float, size: float) -> None:
        share = 1.0 if self._history.count >= 2 else _HIDDEN_FLUCTUATION
        tolerance, reference = self.ksp.rtol, share * changed
        remaining, stalled = self._norm(self._residual), False
        # The first solve goes through the KSP whatever the force, so that -ksp_view always shows it.
        must_call = self._history.count == 0
        while True:
            round_off = _ROUND_OFF * (size + self.largest_entry * self._norm(self.solution))
            borrowed = min(tolerance * self._other_stage_change, math.sqrt(tolerance) * reference)
            target = max(tolerance * reference, borrowed, round_off, self.ksp.atol)
            if must_call or remaining > _SLACK * target:
                if stalled and remaining <= _ROUND_OFF_MARGIN * round_off:
                    break
                if stalled:
                    raise self._failure(f"the true residual stalls at {remaining / size:.1e} of the load")
                self._call_ksp(max(tolerance, min(target / remaining, 0.5) if remaining else 0.0))
                before, remaining = remaining, self._update_residual()
                must_call, stalled = False, remaining > before / _SLACK and before > _SLACK * target
            tighter = share * min(changed, self._wanted_change())
            if remaining <= _SLACK * target and tighter >= reference:
                break
            reference = min(reference, tighter)
        self._other_stage_change = reference

    def _wanted_change(self) -> float:
        wanted, work = self.solution[: self._wanted], self._correction[: self._wanted]
        return _STIFFNESS * min(self._norm(wanted), self._norm(np.subtract(wanted, self._earlier, out=work)))

    def _call_ksp(self, reduction: float) -> None:
        self._correction.fill(0.0)
        for vector in self._vectors:
            vector.stateIncrease()  # or PETSc would trust the norm that it remembers
        tolerance, self.ksp.rtol = self.ksp.rtol, reduction
        try:
            self.ksp.solve(*self._vectors)
        except PETSc.Error as error:
            raise self._failure(f"PETSc stopped with {error}") from None
        finally:
            self.ksp.rtol = tolerance
        self.iterations += self.ksp.getIterationNumber()
        reason, reasons = self.ksp.getConvergedReason(), PETSc.KSP.ConvergedReason
        if reason < 0:
            names = {code: name for name, code in vars(reasons).items() if name.startswith("DIVERGED")}
            names[reasons.DIVERGED_MAX_IT] = "DIVERGED_ITS"  # as PETSc itself prints it
            raise self._failure(f"{names.get(reason, reason)} after {self.iterations} iterations")
        self.solution += self._correction

    def _update_residual(self) -> float:
        self._apply(self.solution, self._residual)
        return self._norm(np.subtract(self.rhs, self._residual, out=self._residual))

    def _norm(self, packed: Array) -> float:
        norm = math.sqrt(self._comm.allreduce(float(packed @ packed)))
        if not math.isfinite(norm):
            raise self._failure("DIVERGED_NANORINF, a field is no longer finite")
        return norm

    def _failure(self, reason: str) -> RunError:
        return RunError(f"the {self._name} solve did not converge: {reason}")
