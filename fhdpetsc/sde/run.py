"""A system, a scheme and a starting batch put together, and the time loop."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from fhdpetsc.errors import InputError, RunError, refusing
from fhdpetsc.sde.algebra import Array
from fhdpetsc.sde.arguments import allocate, positive_number, real_number
from fhdpetsc.sde.coefficients import Batch, NonFiniteValue
from fhdpetsc.sde.differences import default_delta
from fhdpetsc.sde.increments import Source
from fhdpetsc.sde.observables import Observer
from fhdpetsc.sde.positive import SingularMatrix
from fhdpetsc.sde.schemes.base import Increments, Scheme
from fhdpetsc.sde.sweeps import Unsolved
from fhdpetsc.sde.systems.base import System


class Run:
    def __init__(
        self, system: System, scheme: Scheme[Any], x: Array, t0: float, dt: float, delta: float | None
    ):
        _require_suited(system, scheme)
        self.dt = positive_number("dt", dt)
        self.start = Batch(x, real_number("t0", t0))
        self._scheme = scheme
        with refusing("at the start", SingularMatrix), np.errstate(all="ignore"):
            self.model = system.bind(self.start)
            self.layout = scheme.layout(self.model)
            if delta is None:
                noise_step = math.sqrt(self.dt) * self.model.noise_size(x, self.start.t, self.dt)
                delta = default_delta(self.model.start.x, noise_step)
        self.delta = positive_number("delta", delta)

    def time(self, step: Any) -> Any:
        return self.start.t + step * self.dt

    def states(
        self,
        source: Source,
        saved: np.ndarray,
        observers: tuple[Observer, ...] = (),
        observe_every: int = 1,
        skip: int = 0,
    ) -> Array:
        """Run to the last of the saved steps, and return the states at each."""
        x = self.start.x
        kept = allocate(f"{len(saved)} saved steps of {len(x)} paths", (len(saved), *x.shape))
        row = 0
        for step in range(saved[-1] + 1):
            if step:
                x = self._advance(x, step, source(step - 1))
            if step == saved[row]:
                kept[row] = x
                row += 1
            if step % observe_every == 0:
                for observer in observers:
                    observer.observe(x, self.time(step), averaged=step >= skip)
        return kept

    def _step(self, x: Array, step: int, w: Increments) -> Array:
        # Overflow is reported once, with its cause, and not as a stream of warnings.
        with np.errstate(all="ignore"):
            return self._scheme.step(self.model, x, self.time(step - 1), self.dt, self.delta, w)

    def _advance(self, x: Array, step: int, w: Increments) -> Array:
        try:
            new = self._step(x, step, w)
        except SingularMatrix as singular:
            kind = InputError if step == 1 else RunError
            raise kind(f"{self._when(step)}: {self._culprit(x, step, w) or singular}") from None
        except Unsolved as unsolved:
            culprit = self._culprit(x, step, w)
            clue = f". In one sweep {culprit}" if culprit else ""
            raise RunError(f"{self._when(step)}: {unsolved}{clue}") from None
        if np.isfinite(new).all():
            return new
        lost = ~np.isfinite(new).all(axis=1)
        cause = self._culprit(x, step, w) or f"path {lost.argmax()} overflowed"
        raise RunError(
            f"{self._when(step)}: the state is not finite on {lost.sum()} of {len(x)} paths: {cause}. "
            "If the paths blew up or left the coefficients' domain, reduce dt"
        )

    def _when(self, step: int) -> str:
        return f"at step {step} (t = {self.time(step):g})"

    def _culprit(self, x: Array, step: int, w: Increments) -> str | None:
        """Take a failed step again, and name the first function to give a non-finite value."""
        self.model.start.watching = True
        try:
            with suppress(SingularMatrix, Unsolved):
                self._step(x, step, w)
        except NonFiniteValue as error:
            return str(error)
        return None


def _require_suited(system: Any, scheme: Any) -> None:
    if not isinstance(system, System):
        raise InputError(
            f"system must be a Langevin, Overdamped, Generic or FastSlow, got {type(system).__name__}"
        )
    if isinstance(scheme, type) and issubclass(scheme, Scheme):
        raise InputError(f"scheme must be an instance: write {scheme.__name__}(), with the brackets")
    if not isinstance(scheme, Scheme) or not isinstance(system, scheme.systems):
        raise InputError(
            f"the scheme {type(scheme).__name__} does not suit the system {type(system).__name__}: "
            f"use {system.suited_schemes}"
        )
    if system.has_inertia and not scheme.keeps_inertia:
        raise InputError(
            f"the scheme {type(scheme).__name__} integrates only the limit epsilon = 0: use Uniform(), "
            "or leave out epsilon and the fast variables of x0"
        )
