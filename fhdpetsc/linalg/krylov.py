"""The one wrapper of a KSP: its defaults, its vectors, its lifetime, and the names of its failures."""

from mpi4py import MPI
from petsc4py import PETSc

from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.errors import RunError
from fhdpetsc.linalg.lifetime import hold
from fhdpetsc.linalg.shell import Shell, shell_matrix

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if "DIVERGED" in name}
_REASONS[PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT] = "DIVERGED_ITS"  # as PETSc itself prints it
# Newer PETSc asks which uses of a KSP's DM are meant.
_ALL_USES = [PETSc.KSP.DMActive.ALL] if hasattr(PETSc.KSP, "DMActive") else []
_interrupted: list[object] = []  # Kept for good: PETSc crashes in freeing a solver that it left half way.


class Krylov:
    """Solves on the caller's own arrays: the vectors borrow them, so nothing is copied.

    With a `dm`, they are its global vectors. The caller sets the preconditioner, and then reads the options.
    """

    def __init__(
        self, comm: MPI.Comm, prefix: str, method: str, size: int, operator: Shell, dm: PETSc.DM | None = None
    ) -> None:
        self._name = prefix.rstrip("_")
        self.ksp = PETSc.KSP().create(comm)
        hold(self.ksp, self, comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setType(method)
        self.operator = shell_matrix(comm, size, size, operator)
        self.ksp.setOperators(self.operator)
        # These arrays are never used, as `solve` puts the caller's in their place.
        self._vectors = [
            PETSc.Vec().createWithArray(lazy_zeros([size]), (size, None), comm=comm) for _ in range(2)
        ]
        if dm is not None:
            self.ksp.setDM(dm)
            self.ksp.setDMActive(*_ALL_USES, False)  # or PETSc would ask it for the matrix
            for vector in self._vectors:
                vector.setDM(dm)

    def solve(self, rhs: Array, out: Array) -> int:
        """The number of iterations."""
        rhs_vector, out_vector = self._vectors
        rhs_vector.placeArray(rhs)
        out_vector.placeArray(out)
        try:
            self.ksp.solve(rhs_vector, out_vector)
        except PETSc.Error:
            _interrupted.append(self)
            raise
        finally:
            rhs_vector.resetArray()
            out_vector.resetArray()
        reason, iterations = self.ksp.getConvergedReason(), self.ksp.getIterationNumber()
        if reason < 0:
            raise self.failure(f"{_REASONS.get(reason, reason)} after {iterations} iterations")
        return iterations

    def failure(self, reason: str) -> RunError:
        return RunError(f"the {self._name} solve did not converge: {reason}")
