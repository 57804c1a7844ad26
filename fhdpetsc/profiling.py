"""Where a step's time and messages go, for -log_view and for the benchmark."""

from dataclasses import dataclass
from time import perf_counter

from petsc4py import PETSc


class Phase:
    """A named part of a step: a PETSc log event that also adds up its own wall time."""

    def __init__(self, name: str) -> None:
        self._event = PETSc.Log.Event(name)
        self._entered = 0.0
        self._inner = 0.0
        self.seconds = 0.0  # without the phases nested in it
        self.calls = 0

    def __enter__(self) -> None:
        self._event.begin()
        _running.append(self)
        self._inner = 0.0
        self._entered = perf_counter()

    def __exit__(self, *exception: object) -> None:
        elapsed = perf_counter() - self._entered
        self.seconds += elapsed - self._inner
        self.calls += 1
        _running.pop()
        if _running:
            _running[-1]._inner += elapsed
        self._event.end()


phases: dict[str, Phase] = {}
_running: list[Phase] = []


def phase(name: str) -> Phase:
    if name not in phases:
        phases[name] = Phase(name)
    return phases[name]


@dataclass
class Traffic:
    """What this rank has exchanged with others in halos and transposes, counted one way."""

    messages: int = 0
    bytes: int = 0

    def add(self, other: "Traffic") -> None:
        self.messages += other.messages
        self.bytes += other.bytes


traffic = Traffic()
