"""The scalars that are stepped as one, because their fluxes mix."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.schema.mixture import linked_groups
from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.grid import Grid
from fhdpetsc.grid.mixing import Mixer
from fhdpetsc.integrators.correlated import CorrelatedNormals
from fhdpetsc.integrators.scalar import Scalar
from fhdpetsc.integrators.state import StageState
from fhdpetsc.noise.mass import StochasticMassFlux
from fhdpetsc.noise.streams import Stream
from fhdpetsc.profiling import phase

_UPDATE = phase("Update")


class Family:
    """Their rates are `mixing` times each one's own R. Arrays have an owned block for each."""

    def __init__(
        self,
        case: Case,
        grid: Grid,
        stream: Stream,
        scalars: Sequence[Scalar],
        mixing: np.ndarray | None = None,
        normals: CorrelatedNormals | None = None,
    ) -> None:
        self.scalars, self._normals = scalars, normals
        self.mixing = np.eye(len(scalars)) if mixing is None else mixing
        self._mixer, self._mixes = Mixer(self.mixing), len(linked_groups(self.mixing)) < len(scalars)
        self._rates = lazy_zeros((len(scalars), grid.batches[0].stop, *grid.shape[1:]))
        self.has_formulas = any(each.operator_varies or each.theta.varies for each in scalars)
        self.follows_heat = any(scalar.soret for scalar in scalars)
        self._noisy = {n: scalar for n, scalar in enumerate(scalars) if scalar.has_noise}
        rules = {scalar.number: scalar.rules for scalar in self._noisy.values()}
        self._noise = StochasticMassFlux(case, grid, stream, rules, normals) if rules else None
        noise_varies = any(each.chi.varies or each.theta.varies for each in self._noisy.values()) or bool(
            normals and normals.vary
        )
        self.has_fixed_noise = bool(rules) and not noise_varies
        self.is_affine = not noise_varies and all(c.is_linear and not c.operator_varies for c in scalars)

    def evaluate_at(self, stage: StageState) -> None:
        for scalar in self.scalars:
            scalar.evaluate_at(stage)

    @contextmanager
    def at(self, stage: StageState) -> Iterator[None]:
        """Collective. Within it, ask for the rates or the noise of this stage, a batch at a time."""
        self._stage, self._next_plane = stage, -1
        with self._normals.at(stage) if self._normals else nullcontext():
            yield

    def set_rates(
        self, out: Array, weight: float, planes: slice, keep: float = 0.0, less: Array | None = None
    ) -> None:
        """These planes of out = weight·rate. With `less`, add keep·out − less."""
        is_direct = less is None and not self._mixes
        rates = out[:, planes] if is_direct else self._rates[:, : planes.stop - planes.start]
        for scalar, block in zip(self.scalars, rates, strict=True):
            scalar.set_rate(block, weight, self._stage, planes.start)
        if not is_direct:
            with _UPDATE:
                self._mixer.write(out, self._rates, planes, keep, less)

    def add_noise(self, out: Array, weight: float, planes: slice) -> None:
        if self._noise is None:
            return
        factors = [(scalar.chi.value, scalar.theta.value) for scalar in self._noisy.values()]
        goes_on, self._next_plane = planes.start == self._next_plane, planes.stop
        self._noise.add([out[n] for n in self._noisy], weight, self._stage.step, factors, planes, goes_on)
