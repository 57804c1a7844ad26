"""The tables of a case file, each key with its kind and default. consistency.py checks across tables."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from fhdpetsc.case.schema import values
from fhdpetsc.case.schema.averaging import Averaging, read_windows
from fhdpetsc.case.schema.boundary import Boundary
from fhdpetsc.case.schema.formula import Formula, depends_on
from fhdpetsc.case.schema.schedule import at_time, scheduled
from fhdpetsc.case.schema.schemes import SCHEMES, SchemeTraits
from fhdpetsc.case.schema.units import BOLTZMANN, default_boltzmann
from fhdpetsc.case.schema.values import (
    TEMPERATURE,
    Count,
    CountOrZero,
    Flag,
    NonNegative,
    Number,
    Positive,
    Table,
    choice,
    coefficient,
    is_list,
    per_axis,
    per_solute,
    varying,
    whole,
)
from fhdpetsc.case.wording import shown
from fhdpetsc.errors import InputError

DEFAULT_RECORDS = 100
DEFAULT_LAGS = 100
MOST_UNREACHED_LAGS = 20_000
MAX_MODES = 10_000

Matrix = tuple[tuple[float, ...], ...]
PositiveCoefficient = Annotated[float | Formula, BeforeValidator(coefficient(values.positive))]
NumberPerSolute = Annotated[float | tuple[float, ...], BeforeValidator(per_solute(values.number))]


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


def _fluid_temperature(value: Any, info: ValidationInfo) -> float | Formula:
    return varying([*"xyzt", *{TEMPERATURE}.intersection(info.context or ())], values.positive)(value)


class FluidTable(Table):
    density: Positive
    kinematic_viscosity: PositiveCoefficient
    temperature: Annotated[float | Formula, BeforeValidator(_fluid_temperature)]
    boltzmann: Positive = default_boltzmann(None)
    gravity: Annotated[float | Formula, BeforeValidator(scheduled(values.non_negative))] = 0.0
    advection: Flag = False
    filter_width: NonNegative = 0.0
    force: Annotated[tuple[float | Formula, ...] | None, BeforeValidator(per_axis(varying("xyzt")))] = None

    @property
    def follows_heat(self) -> bool:
        """Whether the temperature of the noise depends on the transported one."""
        return depends_on(self.temperature, TEMPERATURE)


class SoluteTable(Table):
    diffusivity: Annotated[
        float | Formula | Matrix, BeforeValidator(coefficient(values.positive, or_matrix=True))
    ]
    expansion: NumberPerSolute = 0.0
    equilibrium_spectrum: Annotated[
        float | Formula | Matrix, BeforeValidator(coefficient(values.non_negative, or_matrix=True))
    ] = 0.0
    molecular_mass: Annotated[
        float | tuple[float, ...] | None, BeforeValidator(per_solute(values.positive))
    ] = None

    @property
    def count(self) -> int:
        return len(self.diffusivity) if isinstance(self.diffusivity, tuple) else 1


class HeatTable(Table):
    diffusivity: PositiveCoefficient
    expansion: Number = 0.0
    capacity: Positive | None = None


class SoretTable(Table):
    coefficient: NumberPerSolute
    temperature_difference: Annotated[float | Formula | None, BeforeValidator(scheduled())] = None
    model: Annotated[str, BeforeValidator(choice("linear", "constant", "nonlinear", "modified"))] = (
        "nonlinear"
    )


def _path(value: Any) -> Path:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip() or not text.isprintable():
        raise InputError(f"must be a file's path, not {shown(value)}")
    return Path(os.path.expanduser(text)).absolute()


class StartFile(Table):
    file: Annotated[Path, BeforeValidator(_path)]


Start = float | Formula | StartFile


def _starting_field(value: Any) -> Start:
    if isinstance(value, StartFile):
        return value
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
    concentration: Annotated[
        Start | tuple[Start, ...] | None, BeforeValidator(per_solute(_starting_field))
    ] = None
    temperature: Annotated[Start | None, BeforeValidator(_starting_field)] = None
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


def _signal(value: Any) -> dict[str, float]:
    if not isinstance(value, dict):
        raise InputError(
            f"must be contrast factors by field, as {{ concentration = 0.12 }}, not {shown(value)}"
        )
    factors = {}
    for name in sorted(value):
        try:
            factors[name] = values.number(value[name])
        except InputError as error:
            raise InputError(f"{error} (the factor of {shown(name)})") from None
    return factors


class AnalysisTable(Table):
    skip: CountOrZero = 0
    sample_every: Count = 1
    record_every: Count | None = None
    modes: Annotated[tuple[int, ...], BeforeValidator(_modes)] = ()
    max_lag: Positive | None = None
    structure_factors: Flag = False
    subtract: Annotated[str, BeforeValidator(choice("mean", "deterministic"))] = "mean"
    signal: Annotated[dict[str, float] | None, BeforeValidator(_signal)] = None
    windows: Annotated[tuple[tuple[float, float], ...], BeforeValidator(read_windows)] = ()


class OutputTable(Table):
    snapshot_every: CountOrZero = 0
    frame_every: CountOrZero = 0
    checkpoint_seconds: NonNegative = 600.0


_COEFFICIENTS = (
    "fluid.kinematic_viscosity",
    "fluid.temperature",
    "solute.diffusivity",
    "solute.equilibrium_spectrum",
    "heat.diffusivity",
)


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Table):
        for name, entry in value:
            yield from _leaves(f"{key}.{name}" if key else name, entry)
    elif isinstance(value, tuple) and key != "analysis.modes":
        for index, entry in enumerate(value):
            yield from _leaves(f"{key}[{index}]", entry)
    else:
        yield key, value


class CaseTables(Table):
    """The base of `Case`. The code that `Case` calls to validate itself takes this, to avoid a cycle."""

    units: Annotated[str | None, BeforeValidator(choice(*BOLTZMANN))] = None
    grid: GridTable
    boundary: Boundary = Boundary()
    fluid: FluidTable
    solute: SoluteTable | None = None
    heat: HeatTable | None = None
    soret: SoretTable | None = None
    initial: InitialTable = InitialTable()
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
    def averagings(self) -> list[Averaging]:
        """The main time average, and then each window's."""
        every, numbered = self.analysis.sample_every, enumerate(self.analysis.windows, 1)
        of_windows = [Averaging.between(*times, every, self.time.step, number) for number, times in numbered]
        return [Averaging(self.analysis.skip, every), *of_windows]

    def averaging_of(self, name: str) -> Averaging:
        """The one that a dataset or a running sum of this name belongs to."""
        return self.averagings[int(name.split("/")[1]) if name.startswith("windows/") else 0]

    @property
    def longest_lag(self) -> float:
        """The longest time lag of S(k, t). Its default ignores `time.steps`, so a run can be extended."""
        return self.analysis.max_lag or DEFAULT_LAGS * self.analysis.sample_every * self.time.step

    @property
    def lag_count(self) -> int:
        """How many lags S(k, t) has. Lags longer than the run are kept only up to MOST_UNREACHED_LAGS."""
        analysis = self.analysis
        wanted = self.longest_lag / (analysis.sample_every * self.time.step) * (1 + 1e-9) + 1
        reached = max(each.count(self.time.steps) for each in self.averagings)
        return int(min(wanted, max(reached, MOST_UNREACHED_LAGS))) if analysis.modes else 0

    @property
    def soret_strength(self) -> float:
        """S_T ΔT / H at t = 0, an inverse length, for one solute with no heat; else 0."""
        if self.soret is None or isinstance(self.soret.coefficient, tuple):
            return 0.0
        difference = at_time(self.soret.temperature_difference or 0.0, 0.0)
        return self.soret.coefficient * difference / self.grid.size[1]

    @property
    def buoyant_weight(self) -> float:
        """β m g at t = 0, the force on one molecule, for one solute with barodiffusion; else 0."""
        solute = self.solute
        if not (solute and isinstance(solute.expansion, float) and isinstance(solute.molecular_mass, float)):
            return 0.0
        return solute.expansion * solute.molecular_mass * at_time(self.fluid.gravity, 0.0)

    @property
    def given_flow(self) -> tuple[float | Formula, ...]:
        """The components that `initial.velocity` lists. Empty with no inertia, which makes them unused."""
        velocity = self.initial.velocity
        return velocity if isinstance(velocity, tuple) and self.time.traits.has_inertia else ()

    @property
    def variable_coefficients(self) -> list[str]:
        """The keys of those of ν, χ, ϑ, D_T and T that vary."""
        return [key for key in self.formulas() if key in _COEFFICIENTS]

    def formulas(self) -> dict[str, Formula]:
        """Every quantity that varies, by its key."""
        return {key: value for key, value in _leaves("", self) if isinstance(value, Formula)}

    def _tables(self) -> list[tuple[str, Table]]:
        return [(name, table) for name, table in self if isinstance(table, Table)]
