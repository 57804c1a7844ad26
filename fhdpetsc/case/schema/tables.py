"""The tables of a case file, each key with its kind and default. consistency.py checks across tables."""

import math
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from fhdpetsc.case.schema import values
from fhdpetsc.case.schema.boundary import Boundary
from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.schema.schemes import SCHEMES, SchemeTraits
from fhdpetsc.case.schema.units import BOLTZMANN, default_boltzmann
from fhdpetsc.case.schema.values import (
    Count,
    CountOrZero,
    Flag,
    NonNegative,
    Number,
    Positive,
    Table,
    choice,
    is_list,
    per_axis,
    varying,
    whole,
)
from fhdpetsc.case.wording import shown
from fhdpetsc.errors import InputError

DEFAULT_RECORDS = 100
DEFAULT_LAGS = 100
MOST_UNREACHED_LAGS = 20_000
MAX_MODES = 10_000

PositiveInC = Annotated[float | Formula, BeforeValidator(varying("c", values.positive))]


class GridTable(Table):
    # Counts too large for any machine pass here, to be refused with the memory that they would need.
    cells: Annotated[tuple[int, ...], BeforeValidator(per_axis(whole(1, 2**63 - 1)))]
    size: Annotated[tuple[float, ...], BeforeValidator(per_axis(values.positive))]
    depth: Positive | None = None

    @property
    def dim(self) -> int:
        return len(self.cells)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / count for length, count in zip(self.size, self.cells, strict=True))

    @property
    def first_centre(self) -> dict[str, float]:
        """x and z of the first cell's centre. A 2D grid is one cell deep."""
        return {"x": self.spacing[0] / 2, "z": (*self.spacing, self.depth or 0.0)[2] / 2}

    @property
    def volume(self) -> float:
        return math.prod(self.size) * (self.depth if self.dim == 2 and self.depth else 1.0)

    @property
    def cell_volume(self) -> float:
        return self.volume / math.prod(self.cells)

    @property
    def lateral_axes(self) -> list[int]:
        """x and z, less an axis of one cell, which has no waves."""
        return [axis for axis in range(0, self.dim, 2) if self.cells[axis] > 1]

    @property
    def shell_width(self) -> float:
        """Δk: 2π over the longest lateral size."""
        return 2 * math.pi / max(self.size[axis] for axis in self.lateral_axes or [0])

    @property
    def shell_count(self) -> int:
        """How many multiples of Δk reach no further than the lower Nyquist wavenumber."""
        nyquist = min((math.pi / self.spacing[axis] for axis in self.lateral_axes), default=0.0)
        return math.floor(nyquist / self.shell_width + 1e-9)


class FluidTable(Table):
    density: Positive
    kinematic_viscosity: PositiveInC
    temperature: Annotated[float | Formula, BeforeValidator(varying("xyzt", values.positive))]
    boltzmann: Positive = default_boltzmann(None)
    gravity: NonNegative = 0.0
    advection: Flag = False
    filter_width: NonNegative = 0.0


class SoluteTable(Table):
    diffusivity: PositiveInC
    expansion: Number = 0.0
    equilibrium_spectrum: Annotated[float | Formula, BeforeValidator(varying("c", values.non_negative))] = 0.0
    molecular_mass: Positive | None = None


class SoretTable(Table):
    coefficient: Number
    temperature_difference: Number
    model: Annotated[str, BeforeValidator(choice("linear", "constant", "nonlinear"))] = "nonlinear"


def _path(value: Any) -> Path:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip() or not text.isprintable():
        raise InputError(f"must be a file's path, not {shown(value)}")
    return Path(os.path.expanduser(text)).absolute()


class StartFile(Table):
    file: Annotated[Path, BeforeValidator(_path)]


def _starting_concentration(value: Any) -> float | Formula | StartFile:
    if isinstance(value, dict):
        return StartFile(**value)
    if isinstance(value, os.PathLike):
        return StartFile(file=Path(value))
    if isinstance(value, str) and value.strip().endswith((".npy", ".h5")):
        raise InputError(f"to start from a file, write {{ file = {shown(value)} }}")
    return varying("xyz")(value)


def _starting_velocity(value: Any) -> str | tuple[float | Formula, ...]:
    if is_list(value):
        return per_axis(varying("xyz"))(value)
    return choice("rest", "equilibrium", otherwise="a list of formulas")(value)


class InitialTable(Table):
    concentration: Annotated[float | Formula | StartFile, BeforeValidator(_starting_concentration)]
    steady: Flag = False
    velocity: Annotated[str | tuple[float | Formula, ...], BeforeValidator(_starting_velocity)] = "rest"


def scheme_name(value: Any) -> str:
    return choice(*SCHEMES)(value)


def default_record_interval(steps: int) -> int:
    """A power of two, so that a run extended with more steps has all the rows of the longer run."""
    return 2 ** max(0, round(math.log2(steps / DEFAULT_RECORDS)))


class TimeTable(Table):
    scheme: Annotated[str, BeforeValidator(scheme_name)]
    corrector: Annotated[str, BeforeValidator(choice("midpoint", "trapezoidal"))] = ""
    diffusion: Annotated[str, BeforeValidator(choice("implicit", "explicit"))] = "implicit"
    step: Positive
    steps: Count

    def model_post_init(self, context: Any, /) -> None:
        # Bypass pydantic, so that the key does not count as given and follows a later change of scheme.
        self.__dict__["corrector"] = self.corrector or self.traits.default_corrector

    @property
    def traits(self) -> SchemeTraits:
        return SCHEMES[self.scheme]

    @property
    def diffuses_explicitly(self) -> bool:
        return self.diffusion == "explicit" and not self.traits.is_implicit


class NoiseTable(Table):
    seed: Annotated[int, BeforeValidator(whole(0, 2**63 - 1))] = 0
    amplitude: NonNegative = 1.0
    streams: Annotated[str, BeforeValidator(choice("cell", "mode", "rank"))] = "cell"


class SolverTable(Table):
    method: Annotated[str, BeforeValidator(choice("auto", "fourier", "fieldsplit"))] = "auto"
    tolerance: Annotated[float, BeforeValidator(values.fraction)] = 1e-9


class EnsembleTable(Table):
    realizations: Count = 1
    groups: Count = 1

    def groups_on(self, ranks: int) -> int:
        """How many groups run: each needs a rank and a realisation."""
        return min(self.groups, self.realizations, ranks)


def _modes(value: Any) -> tuple[int, ...]:
    entries = value if is_list(value) else [value]
    if len(entries) > MAX_MODES:
        raise InputError(f"may list at most {MAX_MODES} shells")
    modes = tuple(map(whole(1), entries))
    if len(set(modes)) < len(modes):
        raise InputError(f"lists a shell twice: {shown(modes)}")
    return modes


class AnalysisTable(Table):
    skip: CountOrZero = 0
    sample_every: Count = 1
    record_every: Count | None = None
    modes: Annotated[tuple[int, ...], BeforeValidator(_modes)] = ()
    max_lag: Positive | None = None
    structure_factors: Flag = False
    subtract: Annotated[str, BeforeValidator(choice("mean", "deterministic"))] = "mean"


class OutputTable(Table):
    snapshot_every: CountOrZero = 0
    checkpoint_seconds: NonNegative = 600.0


class CaseTables(Table):
    """The base of `Case`. The code that `Case` calls to validate itself takes this, to avoid a cycle."""

    units: Annotated[str | None, BeforeValidator(choice(*BOLTZMANN))] = None
    grid: GridTable
    boundary: Boundary = Boundary()
    fluid: FluidTable
    solute: SoluteTable
    soret: SoretTable | None = None
    initial: InitialTable
    time: TimeTable
    noise: NoiseTable = NoiseTable()
    solver: SolverTable = SolverTable()
    ensemble: EnsembleTable = EnsembleTable()
    analysis: AnalysisTable = AnalysisTable()
    output: OutputTable = OutputTable()

    @property
    def record_interval(self) -> int:
        """Steps between rows of the time series."""
        return self.analysis.record_every or default_record_interval(self.time.steps)

    @property
    def longest_lag(self) -> float:
        """The longest time lag of S(k, t). Its default ignores `time.steps`, so a run can be extended."""
        return self.analysis.max_lag or DEFAULT_LAGS * self.analysis.sample_every * self.time.step

    @property
    def lag_count(self) -> int:
        """How many lags S(k, t) has. Lags longer than the run are kept only up to MOST_UNREACHED_LAGS."""
        analysis = self.analysis
        wanted = self.longest_lag / (analysis.sample_every * self.time.step) * (1 + 1e-9) + 1
        reached = (self.time.steps - analysis.skip) // analysis.sample_every
        return int(min(wanted, max(reached, MOST_UNREACHED_LAGS))) if analysis.modes else 0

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
