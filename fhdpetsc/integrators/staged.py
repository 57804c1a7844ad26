"""What the paper's three algorithms share: a predictor and a corrector for each family of scalars."""

from fhdpetsc.case import Case
from fhdpetsc.case.schema.values import TEMPERATURE
from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.base import Integrator
from fhdpetsc.integrators.family import Family
from fhdpetsc.integrators.state import MIDPOINT, PREDICTED, START, StageState
from fhdpetsc.integrators.transport import Transport
from fhdpetsc.noise.streams import Stream


class StagedIntegrator(Integrator):
    """Heat goes first. The Soret flux of the two stages then averages to that of ½(Tⁿ + Tⁿ⁺¹)."""

    def __init__(self, case: Case, grid: Grid, stream: Stream, families: list[Family]) -> None:
        super().__init__(case, grid, stream, families)
        self.by_midpoint = case.time.corrector == "midpoint"
        self.carrying_stage = MIDPOINT if self.by_midpoint else PREDICTED  # of the corrector's velocity
        transports = [Transport(case, grid, self.state, family, self.solvers) for family in families]
        self._transports = sorted(transports, key=lambda each: each.family.follows_heat)
        self._transport_of = {scalar.name: each for each in transports for scalar in each.family.scalars}

    def stage(self, fraction: float) -> StageState:
        """The scalars and the time at START, or after the predictor at MIDPOINT or PREDICTED."""
        fields = {name: self._field(name, fraction) for name in self._transport_of}
        return StageState(self.state.step, self.time(fraction), fields)

    def predict_scalars(self, u: Array) -> None:
        for transport in self._transports:
            heat = self._field(TEMPERATURE, MIDPOINT) if transport.family.follows_heat else None
            transport.predict(self.stage(START)._replace(soret_field=heat), u)

    def correct_scalars(self, u: Array) -> None:
        """u is the velocity of the `carrying_stage`."""
        # One scalar's coefficients may read another, so all stages are formed before any scalar changes.
        for transport, origin in [(each, self._origin_of(each)) for each in self._transports]:
            if transport.family.follows_heat:
                heat = self._transport_of[TEMPERATURE].less_half_the_prediction()
                origin = origin._replace(soret_field=heat[TEMPERATURE])
            transport.correct(origin, u)

    def _field(self, name: str, fraction: float) -> Array:
        return self._transport_of[name].fields_at(fraction)[name]

    def _origin_of(self, transport: Transport) -> StageState:
        """The stage that it corrects from. Only a formula reads the other families there."""
        fraction = transport.corrects_from
        if transport.family.has_formulas:
            return self.stage(fraction)
        return StageState(self.state.step, self.time(fraction), transport.fields_at(fraction))
