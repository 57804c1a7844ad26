"""Numba kernels: one signature each, read from the annotations, and cached on disk."""

import math
import mmap
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from fhdpetsc.kernel_cache import Entry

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
Single1 = Annotated[NDArray[np.float32], types.float32[::1]]
Integers1 = Annotated[NDArray[np.int64], types.int64[::1]]
Integers2 = Annotated[NDArray[np.int64], types.int64[:, ::1]]
ComplexIn2 = Annotated[ComplexArray, types.Array(types.complex128, 2, "C", readonly=True)]
# These may be views with gaps between their rows.
InRows3 = Annotated[Array, types.Array(types.float64, 3, "A", readonly=True)]
Rows3 = Annotated[Array, types.float64[:, :, :]]
ComplexRows3 = Annotated[ComplexArray, types.complex128[:, :, :]]

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}

Function = TypeVar("Function", bound=Callable[..., Any])


def aligned_zeros(shape: Sequence[int], dtype: type = float) -> np.ndarray:
    """Zeros that begin on a cache line, so that no load of a whole vector register straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def lazy_zeros(shape: Sequence[int], huge_pages: bool = True) -> Array:
    """Zeros whose pages take no memory until they are written. NumPy's may be carved from a used heap."""
    try:
        memory = mmap.mmap(-1, 8 * max(math.prod(shape), 1), mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError(f"cannot reserve an array of shape {tuple(shape)}") from None
    with suppress(OSError, AttributeError):  # Only Linux takes this advice.
        memory.madvise(mmap.MADV_HUGEPAGE if huge_pages else mmap.MADV_NOHUGEPAGE)
    return np.ndarray(shape, float, memory)


class _Cache:
    """What a Numba dispatcher asks of its cache. Numba's internals are used only here, and may fail."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._entry = Entry(function.__module__, function.__name__, Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            if (code := self._entry.load()) is not None:
                context.refresh()
                return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            # Code with dynamic globals holds addresses, which are not valid in another process.
            if not compiled.library.has_dynamic_globals:
                self._entry.save(numba.core.serialize.dumps(compiled._reduce()))


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """`lanes` cannot run as plain Python, so NUMBA_DISABLE_JIT applies only to the user's own functions."""
    disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = disabled


@_jit_enabled()
def _dispatcher(function: Function, **options: Any) -> Any:
    # No kernel allocates, and counting the references to its arrays would slow its loops severalfold.
    return numba.njit(error_model="numpy", _nrt=False, **options)(function)


@_jit_enabled()
def _compile(function: Function, fastmath: set[str]) -> Function:
    hints = get_type_hints(function, include_extras=True)
    hints.pop("return", None)
    signature = tuple(_SCALARS.get(hint) or hint.__metadata__[0] for hint in hints.values())
    dispatcher = _dispatcher(function, fastmath=fastmath)
    dispatcher._cache = _Cache(function)
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile at import. It may call only `lanes` and helpers of its own file: the cache watches no other."""
    return _compile(function, {"contract"})


def reduction(function: Function) -> Function:
    """A kernel whose sums may be reordered, which lets them vectorise."""
    return _compile(function, {"contract", "reassoc"})


def inline(function: Function) -> Function:
    """A helper for the kernels of the same file."""
    return cast(Function, _dispatcher(function, forceinline=True, fastmath={"contract"}))
