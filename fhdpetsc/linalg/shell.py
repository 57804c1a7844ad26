"""Lets PETSc call methods on NumPy arrays, as matrices and as preconditioners."""

import weakref
from collections.abc import Callable
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from fhdpetsc.compiled import Array

Action = Callable[[Array, Array], None]


class Shell:
    """The context of a Python Mat or PC. `action` is a method that maps its first array to its second."""

    def __init__(self, action: Action, description: str, shape: tuple[int, ...] = (-1,)) -> None:
        # PETSc holds on to this object, and must not keep the solver's fields alive through it.
        self._action: Any = weakref.WeakMethod(action)
        self._shape, self._description = shape, description

    def apply(self, owner: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._action()(x.array_r.reshape(self._shape), y.array_w.reshape(self._shape))

    mult = apply

    def view(self, owner: Any, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"  {self._description}\n")


def shell_matrix(comm: MPI.Comm, rows: int, columns: int, context: object) -> PETSc.Mat:
    """The sizes are this rank's."""
    matrix = PETSc.Mat().createPython(((rows, None), (columns, None)), context, comm=comm)
    matrix.setUp()
    matrix.assemble()
    return matrix


def set_shell(solver: PETSc.PC | PETSc.KSP, context: object) -> None:
    solver.setType("python")
    solver.setPythonContext(context)
