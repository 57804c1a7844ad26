"""The scalars that are stepped as one, because their fluxes mix."""

from collections.abc import Sequence
from contextlib import nullcontext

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
        self._batches, self._rates = (
            grid.batches,
            lazy_zeros((len(scalars), grid.batches[0].stop, *grid.shape[1:])),
        )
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

    def set_sources(
        self,
        out: Array,
        weight: float,
        stage: StageState,
        keep: float = 0.0,
        less: Array | None = None,
        with_noise: bool = True,
    ) -> None:
        """out = weight·(rate + noise). With `less`, add keep·out − less. The rates stay in the cache."""
        is_direct = less is None and not self._mixes
        for planes in self._batches:
            rates = out[:, planes] if is_direct else self._rates[:, : planes.stop - planes.start]
            for scalar, block in zip(self.scalars, rates, strict=True):
                scalar.set_rate(block, weight, stage, planes.start)
            if not is_direct:
                with _UPDATE:
                    self._mixer.write(out, self._rates, planes, keep, less)
        if with_noise:
            self.add_noise(out, weight, stage)

    def add_noise(self, out: Array, weight: float, stage: StageState) -> None:
        if self._noise is None:
            return
        factors = [(scalar.chi.value, scalar.theta.value) for scalar in self._noisy.values()]
        with self._normals.at(stage) if self._normals else nullcontext():
            self._noise.add([out[n] for n in self._noisy], weight, stage.step, factors)
