"""Solves the systems of successive time steps, each to a tolerance relative to what has changed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from fhdpetsc.compiled import Array
from fhdpetsc.errors import RunError
from fhdpetsc.linalg.fieldsplit.shells import Apply

# The smallest fluctuation, as a share of the right-hand side, that a solve with no history resolves in full.
_HIDDEN_FLUCTUATION = 1e-6
_ROUND_OFF = 2 * np.finfo(float).eps
# A residual that no longer falls is accepted this far above the estimate of round-off.
_ROUND_OFF_MARGIN = 1000
# The true residual may miss its target by this factor, and each call of the KSP must gain as much.
_SLACK = 1.5
# A bound on the norm of K: a residual that is larger than this times the wanted change is mostly about the rest.
_STIFFNESS = 10
_INDEPENDENT = 1e-12
_MAX_ITERATIONS = 500
# Limits on the stored vectors, in entries a rank.
_HISTORY_ENTRIES, _HISTORY_DEPTH = 2**22, 12
_BASIS_ENTRIES = 2**27


def create_ksp(comm: Any, prefix: str, tolerance: float, size: int) -> Any:
    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setType("fgmres")
    ksp.setGMRESRestart(min(max(_BASIS_ENTRIES // (comm.allreduce(size) // comm.size), 15), 40))
    ksp.setTolerances(rtol=tolerance, max_it=_MAX_ITERATIONS)
    return ksp


class SolveSequence:
    """K x = b again and again, for a K with entries of order one that may drift between solves.

    The KSP only ever finds a correction to a guess made from earlier solutions. A step has two stages, so what
    has changed is the residual of the solution from two solves ago, and the tolerance is relative to that. The
    true residual is checked after every call of the KSP, whatever the options have made of it.

    Only the first `wanted` entries of x are of use. If they change far less than the residual suggests, as
    when a pressure balances most of the force, the tolerance is relative to their change.
    """

    def __init__(self, ksp: Any, apply: Apply, comm: Any, size: int, wanted: int, name: str) -> None:
        self._ksp, self._apply, self._comm, self._wanted, self._name = ksp, apply, comm, wanted, name
        self._least_residual = PETSc.Options(ksp.getOptionsPrefix()).getReal("ksp_atol", 0.0)
        self.rhs, self.solution, self._residual, self._correction = (np.zeros(size) for _ in range(4))
        self._vectors = [
            PETSc.Vec().createWithArray(array, (size, None), comm=comm)
            for array in (self._residual, self._correction)
        ]
        depth = min(max(_HISTORY_ENTRIES // (comm.allreduce(size) // comm.size), 1), _HISTORY_DEPTH)
        # Recent changes of x, and K times each.
        self._changes, self._images = np.zeros((depth, size)), np.zeros((depth, size))
        self._earlier = np.zeros(wanted)
        self._solves = 0
        self.iterations = 0

    def forget(self) -> None:
        self._solves = 0
        self.solution.fill(0.0)

    def solve(self) -> None:
        """Bring `solution` up to date with `rhs`."""
        self.iterations = 0
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                self._solve()
        except RunError:
            self.forget()
            raise

    def _solve(self) -> None:
        x, residual = self.solution, self._residual
        depth = len(self._changes)
        last, slot = (self._solves - 1) % depth, self._solves % depth
        size, unexplained = self._norm(self.rhs), self._update_residual()
        tolerance = self._ksp.rtol
        if self._solves < 2:
            tolerance, changed = tolerance * _HIDDEN_FLUCTUATION, size
            self._earlier.fill(0.0)
        else:
            changed = min(size, self._norm(np.add(residual, self._images[last], out=self._correction)))
            np.subtract(x[: self._wanted], self._changes[last, : self._wanted], out=self._earlier)
        self._extrapolate()
        np.negative(x, out=self._changes[slot])
        self._images[slot] = residual
        if self._solves:
            x += self._correction
            if self._update_residual() > unexplained:
                np.negative(self._changes[slot], out=x)
                residual[:] = self._images[slot]
        if self._norm(residual) >= size:
            x.fill(0.0)
            residual[:] = self.rhs
        self._refine(tolerance, changed, size)
        self._changes[slot] += x
        self._images[slot] -= residual
        self._solves += 1

    def _extrapolate(self) -> None:
        """Set the correction to the mix of recent changes that best explains the residual."""
        count = min(self._solves, len(self._images))
        if count == 0:
            return
        local = np.linalg.qr(np.vstack([self._images[:count], self._residual]).T, mode="r")
        triangles = np.vstack(self._comm.allgather(local))
        images, target = triangles[:, :-1], triangles[:, -1]
        lengths = np.linalg.norm(images, axis=0)
        lengths[lengths == 0] = 1.0
        weights = np.linalg.lstsq(images / lengths, target, rcond=_INDEPENDENT)[0] / lengths
        np.dot(weights, self._changes[:count], out=self._correction)

    def _refine(self, tolerance: float, changed: float, size: float) -> None:
        remaining, stalled = self._norm(self._residual), False
        round_off = _ROUND_OFF * (size + self._norm(self.solution))
        target = max(tolerance * changed, round_off, self._least_residual)
        # The first solve goes through the KSP whatever the force, so that -ksp_view always shows it.
        must_call = self._solves == 0
        while must_call or remaining > _SLACK * target:
            if stalled:
                if remaining <= _ROUND_OFF_MARGIN * round_off:
                    return
                raise self._failure(
                    f"the true residual stalls at {remaining / size:.1e} of the right-hand side"
                )
            self._call_ksp(target)
            before, remaining = remaining, self._update_residual()
            must_call, stalled = False, remaining > before / _SLACK
            round_off = _ROUND_OFF * (size + self._norm(self.solution))
            target = max(tolerance * min(changed, self._wanted_change()), round_off, self._least_residual)

    def _wanted_change(self) -> float:
        wanted, work = self.solution[: self._wanted], self._correction[: self._wanted]
        return _STIFFNESS * min(self._norm(wanted), self._norm(np.subtract(wanted, self._earlier, out=work)))

    def _call_ksp(self, target: float) -> None:
        self._ksp.setTolerances(atol=target)
        self._correction.fill(0.0)
        for vector in self._vectors:
            vector.stateIncrease()  # or PETSc would trust the norm that it remembers
        self._ksp.solve(*self._vectors)
        self.iterations += self._ksp.getIterationNumber()
        reason = self._ksp.getConvergedReason()
        if reason < 0:
            names = {
                code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)
            }
            names[PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT] = "DIVERGED_ITS"  # as PETSc itself prints it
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
