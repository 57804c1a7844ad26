"""What can go wrong, as the user sees it.

Under MPI, InputError and RunError are raised on every rank of the communicator together, so they can be
reported once and nothing is left waiting.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The request cannot be carried out, and no work has started. Exit code 2."""


class RunError(RuntimeError):
    """The run failed part of the way through. Exit code 1."""


class CaseWarning(UserWarning):
    """The run goes on, but its results may not mean what the user expects."""


def warn(*texts: str, stacklevel: int = 1) -> None:
    """Issue each text as a CaseWarning."""
    for text in texts:
        warnings.warn(text, CaseWarning, stacklevel=stacklevel + 1)


@contextmanager
def refusing(subject: str, *kinds: type[Exception], hint: str = "") -> Iterator[None]:
    """Word these kinds of exception as the InputError "subject: reason", followed by `hint`."""
    try:
        yield
    except kinds as error:
        raise InputError(f"{subject}: {getattr(error, 'strerror', None) or error}{hint}") from None
