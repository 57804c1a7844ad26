"""Lets PETSc call functions on packed arrays, as matrices and as preconditioners."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from petsc4py import PETSc

from fhdpetsc.compiled import Array
from fhdpetsc.errors import InputError

Apply = Callable[[Array, Array], None]


class Preconditioner(Protocol):
    """Its str() is what -ksp_view shows."""

    def apply(self, residual: Array, out: Array, /) -> None: ...


class _Shell:
    def __init__(self, function: Apply, description: object) -> None:
        self._function, self._description = function, description

    def apply(self, _: Any, x: Any, y: Any) -> None:
        self._function(x.array_r, y.array_w)

    mult = apply

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  {self._description}\n")


def shell_matrix(comm: Any, rows: int, columns: int, apply: Apply, description: str) -> Any:
    matrix = PETSc.Mat().createPython(((rows, None), (columns, None)), _Shell(apply, description), comm=comm)
    matrix.setUp()
    matrix.assemble()
    return matrix


def needs_entries(prefix: str) -> bool:
    """Whether the options replace our matrix-free preconditioner, of type "python", by one of PETSc's."""
    return bool(PETSc.Options(prefix).getString("pc_type", "python") != "python")


def configure(ksp: Any, ksp_type: str, default: Preconditioner | None) -> None:
    """Set our defaults, then let the options override them."""
    ksp.setType(ksp_type)
    if default:
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(_Shell(default.apply, default))
    ksp.setFromOptions()


@contextmanager
def default_option(name: str, value: object) -> Iterator[None]:
    """Set an option for a while, unless the user has. Left in place, it might be reported as unused."""
    options = PETSc.Options()
    if options.hasName(name):
        yield
        return
    options.setValue(name, value)
    try:
        yield
    finally:
        options.delValue(name)


def smoothing_steps(prefix: str, default: int) -> int:
    text = PETSc.Options(prefix).getString("smoothing_steps", str(default))
    if not (text.isdecimal() and 1 <= int(text) <= 16):
        raise InputError(f"-{prefix}smoothing_steps must be a whole number from 1 to 16, not {text!r}")
    return int(text)
