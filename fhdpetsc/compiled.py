"""Numba kernels: one signature each, read from the annotations, and cached on disk."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import llvmlite.binding
import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]

# All are C-contiguous. A kernel only reads an In, and may write an Out.
In1 = Annotated[Array, types.Array(types.float64, 1, "C", readonly=True)]
In2 = Annotated[Array, types.Array(types.float64, 2, "C", readonly=True)]
In3 = Annotated[Array, types.Array(types.float64, 3, "C", readonly=True)]
In4 = Annotated[Array, types.Array(types.float64, 4, "C", readonly=True)]
Out1 = Annotated[Array, types.float64[::1]]
Out2 = Annotated[Array, types.float64[:, ::1]]
Out3 = Annotated[Array, types.float64[:, :, ::1]]
Out4 = Annotated[Array, types.float64[:, :, :, ::1]]
Integers1 = Annotated[NDArray[np.int64], types.int64[::1]]
Integers2 = Annotated[NDArray[np.int64], types.int64[:, ::1]]
ComplexIn2 = Annotated[ComplexArray, types.Array(types.complex128, 2, "C", readonly=True)]
ComplexOut3 = Annotated[ComplexArray, types.complex128[:, :, ::1]]

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}
_USER_CACHE = os.environ.get("NUMBA_CACHE_DIR")

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _cache_folder() -> str:
    """A folder for this processor and this Numba, so that racing processes write the same files."""
    target = (numba.__version__, llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_process_triple())
    with contextlib.suppress(RuntimeError):
        target += (llvmlite.binding.get_host_cpu_features().flatten(),)  # type: ignore[assignment]
    name = hashlib.sha256(repr(target).encode()).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (_USER_CACHE, os.path.join(home, "fhdpetsc"))):
        with contextlib.suppress(OSError):
            Path(root, name).mkdir(parents=True, exist_ok=True)
            if os.access(Path(root, name), os.W_OK):
                return str(Path(root, name))
    return tempfile.mkdtemp(prefix="fhdpetsc-kernels-")


def _compile(function: Function, fastmath: set[str]) -> Function:
    hints = get_type_hints(function, include_extras=True)
    hints.pop("return", None)
    signature = tuple(_SCALARS.get(hint) or hint.__metadata__[0] for hint in hints.values())
    others_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        compiler = numba.njit(signature, cache=True, error_model="numpy", fastmath=fastmath)
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = others_folder


def kernel(function: Function) -> Function:
    """Compile at import. It may call only helpers of its own file: the cache watches no other."""
    return _compile(function, {"contract"})


def reduction(function: Function) -> Function:
    """A kernel whose sums may be reordered, which lets them vectorise."""
    return _compile(function, {"contract", "reassoc"})


def inline(function: Function) -> Function:
    """A helper for the kernels of the same file."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"})(function))
