"""Asking a run to finish its step and stop."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
# A second Ctrl-C ends the run at once, but only after this long, as `timeout` sends its signal twice.
_INSIST_SECONDS = 1.0


class Stopped(Exception):
    """A signal or the wall-time limit ended the run early. With an output folder it can be resumed."""


class StopRequest:
    """`reason` is set from a signal handler or a callback, and read by the time loop between steps."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self._first_interrupt: float | None = None

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Turn the signals into this request for a while. Python allows that only in the main thread."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = {number: signal.getsignal(number) for number in SIGNALS}
        self.catch_signals()
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def catch_signals(self) -> None:
        for number in SIGNALS:
            signal.signal(number, self._handle)
            signal.siginterrupt(number, False)  # Not every call in MPI and HDF5 expects to be interrupted.

    def _handle(self, number: int, frame: object) -> None:
        self.reason = signal.Signals(number).name
        if number == signal.SIGINT:
            if self._first_interrupt is None:
                self._first_interrupt = time.monotonic()
            elif time.monotonic() - self._first_interrupt > _INSIST_SECONDS:
                raise KeyboardInterrupt
