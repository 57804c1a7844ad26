"""The parts of `fhdpetsc bench`. Each measures one thing and prints it beside its target."""

import math
from collections.abc import Sequence
from typing import Any

import psutil

from fhdpetsc.bench import checkpoint, fitting, langevin, machine, ranks, startup
from fhdpetsc.bench.resizing import resized
from fhdpetsc.bench.scalars import with_further_scalars
from fhdpetsc.bench.step import StepMeasurement, measure, measure_in_turn
from fhdpetsc.case import Case, load_case
from fhdpetsc.case.planning.memory import memory_need
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.case.planning.streams import mode_obstacles
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.case.wording import aligned, listed, shape
from fhdpetsc.theory import predict

GB = 1e9
_MOST_GB_ON_TWO = 0.55
_LEAST_SHARE_OF_HALVES = 0.9
# Whole fields that each phase of a GRADFLEX step must read or write. The other phases work in the cache.
_FIELDS_MOVED = {"FFT": 20, "Potentials": 3, "Diffusion": 2, "Advection": 11, "Update": 5, "Analysis": 1}
_FIT_SIZES = ((100, 100), (1000, 100), (100, 1000))
_VARIABLE = {
    "time.scheme": "inertial-unsplit",
    "fluid.kinematic_viscosity": "1.78e-2*exp(c - 0.5)",
    "solute.diffusivity": "6.21e-6*(0.5 + c)",
}


def _against(value: float, limit: float, unit: str = "") -> str:
    return f"target at most {limit:g}{unit}: {'met' if value <= limit else 'MISSED'}"


class Report:
    """Every method is collective. The targets are for one rank unless they say otherwise."""

    def __init__(self, comm: Any, case: Case, steps: int, petsc_options: Sequence[str] = ()) -> None:
        self._comm, self._case, self._steps, self._petsc_options = comm, case, steps, petsc_options
        self._is_gradflex = case == load_case("gradflex")
        self._step: StepMeasurement | None = None
        self.yardstick = machine.alone(comm, machine.yardstick)
        self._say(f"{machine.processor()}, {comm.size} rank{'s' * (comm.size > 1)}")
        self._say(
            f"yardstick: {self.yardstick:.3f} s (ten rfft2 and six SFC64 fills of 64×256×256, one core)"
        )

    def _say(self, text: str) -> None:
        if self._comm.rank == 0:
            print(text, flush=True)

    def skipped(self, what: str, reason: str) -> None:
        self._say(f"{what}: skipped, as {reason}")

    def _phases(self, step: StepMeasurement, field_bytes: float = 0.0) -> None:
        bandwidth = machine.bandwidth(self._comm) if field_bytes else 0.0
        extra = f"{'MB moved':>10}{'GB/s':>8}   of {bandwidth / GB:.1f} GB/s a rank" if field_bytes else ""
        self._say(f"  {'phase':<14}{'ms':>9}{'share':>8}{extra}")
        rows = sorted(step.phases.items(), key=lambda row: -row[1])
        for name, seconds in [*rows, ("other", step.seconds - sum(step.phases.values()))]:
            line = f"  {name:<14}{1e3 * seconds:>9.3f}{seconds / step.seconds:>8.0%}"
            if moved := field_bytes * _FIELDS_MOVED.get(name, 0):
                line += f"{moved / 1e6:>10.0f}{moved / seconds / GB:>8.1f}{moved / seconds / bandwidth:>8.0%}"
            self._say(line)

    def ranks(self) -> None:
        comm, steps = self._comm, ranks.STEPS_FACTOR * self._steps
        self._say(f"\n{self._case.name} at {shape(self._case.grid.cells)} on one rank and on two")
        if comm.size > 2:
            self.skipped("  all", f"this job has {comm.size} ranks; use two, no launcher, or --scaling")
            return
        obstacles = mode_obstacles(self._case)
        table = [["streams", "ranks", "s a step", "GB a rank", "bytes a rank sends", "in messages"]]
        notes: dict[str, list[str]] = {}
        verdicts = []
        for streams in ["cell"] if obstacles else ["cell", "mode"]:
            case = self._case.updated({"noise.streams": streams})
            one, pair = ranks.on_one(case, comm, steps), ranks.on_two(case, comm, steps, self._petsc_options)
            for count, step in enumerate((one, pair if isinstance(pair, str) else pair[0]), start=1):
                if isinstance(step, str):
                    notes.setdefault(step, []).append(
                        f'"{streams}" on {"two ranks" if count > 1 else "one rank"}'
                    )
                    continue
                figures = f"{step.seconds:.4g}", f"{step.memory_bytes / GB:.3f}", f"{step.bytes:,.0f}"
                table.append([f"  {streams}", str(count), *figures, f"{step.messages:g}"])
                if count == comm.size and case == self._case:
                    self._step = step
            if not isinstance(pair, str):
                verdicts += self._pair_verdicts(streams, *pair)
        self._say("\n".join([*aligned(table).splitlines(), *verdicts]))
        for reason, rows in notes.items():
            self.skipped(f"  {listed(rows)}", reason)
        if obstacles:
            self.skipped('  "mode"', f"it cannot apply with {listed(obstacles)}")

    def _pair_verdicts(self, streams: str, two: StepMeasurement, halves: StepMeasurement) -> list[str]:
        share = halves.seconds / two.seconds
        text = (
            f'"{streams}": two independent half-size runs at once take {halves.seconds:.4g} s a step, '
            f"so two ranks reach {share:.1%} of their speed"
        )
        if not self._is_gradflex or streams != "cell":
            return [text]
        verdict = "met" if share >= _LEAST_SHARE_OF_HALVES else "MISSED"
        return [
            f"{text}; target at least {_LEAST_SHARE_OF_HALVES:.0%}: {verdict}",
            f'"{streams}": memory a rank, on two; {_against(two.memory_bytes / GB, _MOST_GB_ON_TWO, " GB")}',
        ]

    def step(self) -> None:
        case, count = self._case, self._comm.size
        # A second timing would give one report two figures for the same step.
        self._step = step = self._step or measure(case, self._comm, self._steps)
        share, size = step.seconds / self.yardstick, step.memory_bytes / GB
        speed_target = {1: 1.0, 2: 0.6}.get(count) if self._is_gradflex else None
        speed = f"; {_against(share, speed_target)}" if speed_target else ""
        cells = shape(case.grid.cells)
        self._say(f"\n{case.name} step at {cells}: {step.seconds:.4g} s = {share:.3g} yardsticks{speed}")
        fits = f"; {_against(size, _MOST_GB_ON_TWO, ' GB')}" if self._is_gradflex and count == 2 else ""
        self._say(f"memory a rank: {size:.3f} GB{fits}")
        if count > 1:
            self._say(
                f"halos and transposes: a rank sends {step.bytes:,.0f} bytes in {step.messages:g} messages"
            )
        self._phases(step, 8 * math.prod(case.grid.cells) / count if self._is_gradflex else 0.0)

    def earth(self) -> None:
        step = measure(load_case("earth"), self._comm, 3600)
        ratio = self.yardstick / step.seconds
        verdict = f"; target at most 1/530: {'met' if ratio >= 530 else 'MISSED'}" * (self._comm.size == 1)
        self._say(f"\nearth step at 128×128: {1e3 * step.seconds:.3f} ms = 1/{ratio:.0f} yardstick{verdict}")
        self._phases(step)

    def uniform(self) -> None:
        self._say("\nThe uniform scheme on Earth, against the inertial step of 0.005 s")
        for name, steps, lengths in (("earth", 900, (0.05, 0.5)), ("earth-3d", 9, (0.5,))):
            case = load_case(name, {"time.scheme": "inertial", "time.step": 0.005, "analysis.modes": None})
            cases = [case, *(case.updated({"time.scheme": "uniform", "time.step": dt}) for dt in lengths)]
            inertial, *others = measure_in_turn([(each, self._comm) for each in cases], self._comm, steps)
            for length, step in zip(lengths, others, strict=True):
                ratio = step.seconds / inertial.seconds
                self._say(
                    f"  {shape(case.grid.cells):<13}{length:>4g} s{1e3 * step.seconds:9.2f} ms / "
                    f"{1e3 * inertial.seconds:.2f} ms = {ratio:.1f} times; {_against(ratio, 4)}"
                )

    def scalars(self) -> None:
        self._say("\nFurther scalars in gradflex, against its one solute")
        base, comm = load_case("gradflex"), self._comm
        base_bytes = measure(base, comm, 1).memory_bytes
        for name, case in with_further_scalars(base):
            one, several = measure_in_turn([(base, comm), (case, comm)], comm, self._steps)
            size, further = measure(case, comm, 1).memory_bytes, len(fields_of(case)) - 1
            time, memory = (
                100 * (ratio - 1) / further for ratio in (several.seconds / one.seconds, size / base_bytes)
            )
            self._say(
                f"  {name:<10}{several.seconds:7.3f} s / {one.seconds:.3f} s: each adds {time:.0f} %; "
                f"{_against(time, 60, ' %')}\n{'':<12}{size / GB:7.2f} GB, estimated as "
                f"{memory_need(SolverChoice(case), comm.size).on_node(1) / GB:.2f}: "
                f"each adds {memory:.0f} %; {_against(memory, 60, ' %')}"
            )

    def variable(self) -> None:
        self._say("\nAlgorithm 2 with ν(c) and χ(c), against the constant-coefficient inertial step")
        flat = load_case("earth")
        solid = flat.updated({"grid.cells": [128, 64, 128], "grid.size": [1, 1, 1], "grid.depth": None})
        for case, steps in ((flat, 720), (solid, 36)):
            constant, varying = (
                measure(each, self._comm, steps).seconds for each in (case, case.updated(_VARIABLE))
            )
            self._say(
                f"  {shape(case.grid.cells):<12}{1e3 * varying:8.2f} ms / {1e3 * constant:.2f} ms = "
                f"{varying / constant:.1f} times; {_against(varying / constant, 8)}"
            )

    def startup(self) -> None:
        seconds = machine.alone(self._comm, startup.measure)
        self._say(f"\nstart-up, as a whole one-step run: {seconds:.2f} s; {_against(seconds, 3, ' s')}")

    def theory(self) -> None:
        self._say("")
        for name, limit in (("earth", 10), ("gradflex", 30)):
            case = load_case(name)
            seconds = machine.alone(self._comm, lambda: machine.seconds_of(lambda: predict(case)))  # noqa: B023
            self._say(f"theory for {name}: {seconds:.2f} s; {_against(seconds, limit, ' s')}")

    def fit(self) -> None:
        self._say("\nfit of two keys to a structure function")
        base, *larger = machine.alone(self._comm, lambda: [fitting.measure(*size) for size in _FIT_SIZES])
        share = base / self.yardstick
        self._say(
            f"  100 wavenumbers by 100 lags: {base:.1f} s = {share:.1f} yardsticks; {_against(share, 60)}"
        )
        for (wavenumbers, lags), seconds in zip(_FIT_SIZES[1:], larger, strict=True):
            ratio = seconds / base
            self._say(
                f"  {wavenumbers} by {lags}: {seconds:.1f} s = {ratio:.1f} times; {_against(ratio, 10)}"
            )

    def sde(self) -> None:
        self._say("\nLangevin schemes at 100,000 paths, against a hand-vectorised NumPy loop")
        for name, library, by_hand in machine.alone(self._comm, langevin.measure):
            self._say(
                f"  {name:<38}{1e3 * library:7.1f} ms / {1e3 * by_hand:5.1f} ms = "
                f"{library / by_hand:.2f} times; {_against(library / by_hand, 2)}"
            )

    def checkpoint(self) -> None:
        cost = checkpoint.measure(self._comm, self._case)
        steps = cost.seconds_per_checkpoint / cost.seconds_per_step
        verdict = f"; {_against(steps, 5)}" * self._is_gradflex
        self._say(
            f"\ncheckpoint of {cost.file_size / 1e6:.0f} MB: {cost.seconds_per_checkpoint:.3f} s = "
            f"{steps:.1f} steps{verdict}; peak memory a rank grows by {cost.memory_growth / 1e6:.1f} MB"
        )

    def stokes(self) -> None:
        from fhdpetsc.bench import stokes

        self._say("\nField-split Stokes solve to 1e-9")
        self._say(
            f"  {'cells':<13}{'contrast':>8}{'set-up s':>10}{'solve s':>9}"
            f"{'yardsticks':>12}{'GB in all':>11}  iterations"
        )
        sizes = [((n, n, n), contrast) for contrast in (1, 100) for n in (32, 64, 128)]
        for cells, contrast in (*sizes, ((256, 64, 256), 1)):
            run = stokes.measure(self._comm, cells, contrast)
            self._say(
                f"  {shape(cells):<13}{contrast:>8}{run.setup_seconds:>10.2f}"
                f"{run.solve_seconds:>9.2f}"
                f"{run.solve_seconds / self.yardstick:>12.1f}{run.peak_bytes / GB:>11.2f}  "
                f"{run.iterations}; {_against(run.iterations, 30 if contrast == 1 else 60)}"
            )

    def large(self) -> None:
        base = load_case("gradflex")
        small = self._step if self._step and self._is_gradflex else measure(base, self._comm, self._steps)
        free = self._comm.bcast(psutil.virtual_memory().available)
        factor = next((n for n in (10, 5) if 1.2 * n * small.memory_bytes * self._comm.size < free), 0)
        if not factor:
            self._say("\nfive times the cells of gradflex do not fit in the free memory")
            return
        cells = [640, 128, 512] if factor == 10 else [640, 64, 512]
        large = measure(resized(base, cells), self._comm, 5)
        time, memory = (
            large.seconds / small.seconds / factor,
            large.memory_bytes / small.memory_bytes / factor,
        )
        self._say(f"\n{factor} times the cells of gradflex, {shape(cells)}: {large.seconds:.2f} s a step")
        self._say(f"  time a cell {time:.2f} times; {_against(time, 1.3)}")
        self._say(f"  memory a cell {memory:.2f} times; {_against(memory, 1)}")
        self._phases(large)
