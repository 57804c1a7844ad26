"""The parts of `fhdpetsc bench`. Each measures one thing and prints it beside its target."""

import math
from typing import Any

import psutil

from fhdpetsc.bench import checkpoint, langevin, machine, scaling, startup
from fhdpetsc.bench.step import StepMeasurement, measure
from fhdpetsc.case import Case, load_case
from fhdpetsc.case.wording import shape
from fhdpetsc.theory import predict

GB = 1e9

# Whole fields that each phase of a GRADFLEX step must read or write, counted from the kernels.
_FIELDS_MOVED = {
    "Noise": 3,
    "Stokes": 3,
    "Potentials": 13,
    "FFT": 32,
    "Transpose": 16,
    "Sweeps": 8,
    "Diffusion": 2,
    "Advection": 12,
    "Helmholtz": 2,
    "Update": 6,
    "Analysis": 1,
}
_VARIABLE = {
    "time.scheme": "inertial-unsplit",
    "fluid.kinematic_viscosity": "1.78e-2*exp(c - 0.5)",
    "solute.diffusivity": "6.21e-6*(0.5 + c)",
}


def _against(value: float, limit: float, unit: str = "") -> str:
    return f"target at most {limit:g}{unit}: {'met' if value <= limit else 'MISSED'}"


class Report:
    """Every method is collective. The targets are for one rank unless they say otherwise."""

    def __init__(self, comm: Any, case: Case, steps: int) -> None:
        self._comm, self._case, self._steps = comm, case, steps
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

    def _phases(self, step: StepMeasurement, field_bytes: float = 0.0) -> None:
        bandwidth = machine.bandwidth(self._comm) if field_bytes else 0.0
        extra = f"{'MB moved':>10}{'GB/s':>8}   of {bandwidth / GB:.1f} GB/s a rank" if field_bytes else ""
        self._say(f"  {'phase':<14}{'ms':>9}{'share':>8}{extra}")
        rows = sorted(step.phases.items(), key=lambda row: -row[1])
        for name, seconds in [*rows, ("other", step.seconds - sum(step.phases.values()))]:
            line = f"  {name:<14}{1e3 * seconds:>9.3f}{seconds / step.seconds:>8.0%}"
            leaving = 1 - 1 / self._comm.size if name == "Transpose" else 1
            if moved := field_bytes * _FIELDS_MOVED.get(name, 0) * leaving:
                line += f"{moved / 1e6:>10.0f}{moved / seconds / GB:>8.1f}{moved / seconds / bandwidth:>8.0%}"
            self._say(line)

    def step(self) -> None:
        case, ranks = self._case, self._comm.size
        self._step = step = measure(case, self._comm, self._steps)
        share, size = step.seconds / self.yardstick, step.memory_bytes / GB
        speed_target = {1: 1.0, 2: 0.6}.get(ranks) if self._is_gradflex else None
        speed = f"; {_against(share, speed_target)}" if speed_target else ""
        cells = shape(case.grid.cells)
        self._say(f"\n{case.name} step at {cells}: {step.seconds:.4g} s = {share:.3g} yardsticks{speed}")
        fits = f"; {_against(size, 1.25, ' GB')}" if self._is_gradflex and ranks == 2 else ""
        self._say(f"memory a rank: {size:.2f} GB{fits}")
        self._phases(step, 8 * math.prod(case.grid.cells) / ranks if self._is_gradflex else 0.0)

    def earth(self) -> None:
        step = measure(load_case("earth"), self._comm, 3600)
        ratio = self.yardstick / step.seconds
        verdict = f"; target at most 1/530: {'met' if ratio >= 530 else 'MISSED'}" * (self._comm.size == 1)
        self._say(f"\nearth step at 128×128: {1e3 * step.seconds:.3f} ms = 1/{ratio:.0f} yardstick{verdict}")
        self._phases(step)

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
        large = measure(scaling.resized(base, cells), self._comm, 5)
        time, memory = (
            large.seconds / small.seconds / factor,
            large.memory_bytes / small.memory_bytes / factor,
        )
        self._say(f"\n{factor} times the cells of gradflex, {shape(cells)}: {large.seconds:.2f} s a step")
        self._say(f"  time a cell {time:.2f} times; {_against(time, 1.3)}")
        self._say(f"  memory a cell {memory:.2f} times; {_against(memory, 1)}")
        self._phases(large)
