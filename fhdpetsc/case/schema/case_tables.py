"""All the tables of a case together, and the quantities that follow from more than one of them."""

from typing import Annotated

from pydantic import BeforeValidator

from fhdpetsc.case.schema import tables
from fhdpetsc.case.schema.boundary import Boundary
from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.schema.units import BOLTZMANN
from fhdpetsc.case.schema.values import Table, choice


class CaseTables(Table):
    """The base of `Case`. The code that `Case` calls to validate itself takes this, to avoid a cycle."""

    units: Annotated[str | None, BeforeValidator(choice(*BOLTZMANN))] = None
    grid: tables.GridTable
    boundary: Boundary = Boundary()
    fluid: tables.FluidTable
    solute: tables.SoluteTable
    soret: tables.SoretTable | None = None
    initial: tables.InitialTable
    time: tables.TimeTable
    noise: tables.NoiseTable = tables.NoiseTable()
    solver: tables.SolverTable = tables.SolverTable()
    ensemble: tables.EnsembleTable = tables.EnsembleTable()
    analysis: tables.AnalysisTable = tables.AnalysisTable()
    output: tables.OutputTable = tables.OutputTable()

    @property
    def record_interval(self) -> int:
        """Steps between rows of the time series."""
        return self.analysis.record_every or tables.default_record_interval(self.time.steps)

    @property
    def longest_lag(self) -> float:
        """Of S(k, t), in time units. The default ignores `time.steps`, so that a run can be extended."""
        return self.analysis.max_lag or tables.DEFAULT_LAGS * self.analysis.sample_every * self.time.step

    @property
    def lag_count(self) -> int:
        """How many lags S(k, t) has. Those that the run cannot reach are kept only up to a limit."""
        analysis = self.analysis
        wanted = self.longest_lag / (analysis.sample_every * self.time.step) * (1 + 1e-9) + 1
        reached = (self.time.steps - analysis.skip) // analysis.sample_every
        return int(min(wanted, max(reached, tables.MOST_UNREACHED_LAGS))) if analysis.modes else 0

    @property
    def soret_strength(self) -> float:
        """S_T ΔT / H, an inverse length; 0 with no Soret flux."""
        if self.soret is None:
            return 0.0
        return self.soret.coefficient * self.soret.temperature_difference / self.grid.size[1]

    @property
    def buoyant_weight(self) -> float:
        """β m g, the force on one molecule of solute; 0 with no barodiffusion."""
        return self.solute.expansion * (self.solute.molecular_mass or 0.0) * self.fluid.gravity

    @property
    def given_flow(self) -> tuple[float | Formula, ...]:
        """The components that `initial.velocity` lists. Empty with no inertia, which makes them unused."""
        velocity = self.initial.velocity
        return velocity if isinstance(velocity, tuple) and self.time.traits.has_inertia else ()

    @property
    def variable_coefficients(self) -> list[str]:
        """The keys of those of ν, χ, ϑ and T that vary."""
        return [key for key in self.formulas() if not key.startswith("initial.")]

    def formulas(self) -> dict[str, Formula]:
        """Every quantity that varies, by its key."""
        found = {f"{name}.{key}": value for name, table in self._tables() for key, value in table}
        if isinstance(self.initial.velocity, tuple):
            found |= {f"initial.velocity[{axis}]": entry for axis, entry in enumerate(self.initial.velocity)}
        return {key: value for key, value in found.items() if isinstance(value, Formula)}

    def _tables(self) -> list[tuple[str, Table]]:
        return [(name, table) for name, table in self if isinstance(table, Table)]
