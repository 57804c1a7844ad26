"""fhdpetsc run"""

from __future__ import annotations

import argparse
import atexit
import math
import re
import signal
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

from fhdpetsc.cli.arguments import add_case_arguments, case_from
from fhdpetsc.cli.petsc import petsc_session, warn_of_unused_options
from fhdpetsc.cli.progress import TimeLeft, chosen_style, duration, progress_display, say, task_display
from fhdpetsc.errors import RunError
from fhdpetsc.progress import task, watched_by
from fhdpetsc.simulation.stopping import SIGNALS, StopRequest

if TYPE_CHECKING:
    from fhdpetsc.case import Case
    from fhdpetsc.simulation.loop import Loop

STOPPED_EARLY = 75


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=_folder, help="output folder (default: results/NAME)"
    )
    parser.add_argument("--resume", action="store_true", help="carry on from the checkpoint in DIR, if any")
    parser.add_argument(
        "--force",
        action="store_true",
        help="overwrite the results in DIR; with --resume, only if they have no checkpoint",
    )
    parser.add_argument(
        "--max-wall",
        metavar="SECONDS",
        type=wall_seconds,
        default=math.inf,
        help="after this long (seconds, or H:MM:SS), finish the step, checkpoint, and exit 75",
    )


def execute(args: argparse.Namespace) -> int:
    began = perf_counter()
    # A signal during start-up counts too: the run then stops after its first step.
    request = StopRequest()
    request.catch_signals()
    # Python drops its handlers as it exits, and a late signal would then change the exit code.
    for number in SIGNALS:
        atexit.register(signal.signal, number, signal.SIG_IGN)
    style = chosen_style()
    case = case_from(args)
    folder = args.output or Path("results", case.name)

    with petsc_session(args.petsc_options) as world, ExitStack() as stack:
        tell = say if world.rank == 0 else lambda text: None
        tell(_summary(case, world.size))
        # With no cached kernels, or many checkpoints to verify, this takes a while.
        with watched_by(partial(task_display, is_aside=False)), task("setting up"):
            from fhdpetsc.simulation.opening import open_run

            loop = stack.enter_context(open_run(case, world, folder, args.resume, args.force))
        if loop.output and loop.output.replaces_a_run() and any(world.allgather(request.reason)):
            raise RunError(f"stopped during start-up; the earlier results in {folder} are untouched")
        loop.open()
        _introduce(loop, args.resume, tell)
        if not loop.ticks_left:
            tell(f"Already finished; raise time.steps to extend the run. Results: {folder}/results.h5")
            return 0
        reason = _run(loop, request, began + args.max_wall, style if world.rank == 0 else "none")
        if reason is not None:
            tell(f"Stopped by {reason} {_position(loop)}, with a checkpoint in {folder}.")
            tell("To carry on, run the same command with --resume")
        else:
            pace = f"{loop.seconds_per_step:.3g} s a step"
            tell(f"Done in {duration(perf_counter() - began)}, {pace}. Results: {folder}/results.h5")
    return 0 if reason is None else STOPPED_EARLY


def _run(loop: Loop, request: StopRequest, deadline: float, style: str) -> str | None:
    schedule, time_left = loop.schedule, TimeLeft()
    with progress_display(style, schedule.steps_done(0), schedule.total_steps) as display:

        def report() -> float:
            if loop.ticks == 1:
                warn_of_unused_options()
            now = perf_counter()
            return now + display(schedule.steps_done(loop.ticks), time_left.estimate(now, loop.ticks_left))

        return loop.advance(loop.ticks_left, request, deadline, report=report)


def _summary(case: Case, size: int) -> str:
    groups = case.ensemble.groups_on(size)
    cells = " x ".join(map(str, case.grid.cells))
    ensemble = f", {case.ensemble.realizations} realisations" * (case.ensemble.realizations > 1)
    ranks = f"{size} rank" + "s" * (size > 1) + f" in {groups} groups" * (groups > 1)
    steps = f"{case.time.steps} {case.time.scheme} steps of {case.time.step:g}"
    return f"{case.name}: {cells} cells, {steps}{ensemble}, on {ranks}"


def _introduce(loop: Loop, resume: bool, tell: Callable[[str], None]) -> None:
    from fhdpetsc.case.planning.streams import streams_of

    tell(f"Solver: {loop.solvers}")
    if (case := loop.progress.case).noise.amplitude:
        tell(f'Noise: seed {case.noise.seed}, "{streams_of(case)}" streams')
    if loop.progress.latest:
        tell(f"Resuming from the checkpoint {_position(loop)}")
    elif resume:
        tell("No checkpoint yet: starting at step 0")


def _position(loop: Loop) -> str:
    over = ", counted over all realisations" * (loop.case.ensemble.realizations > 1)
    return f"at step {loop.schedule.steps_done(loop.ticks)} of {loop.schedule.total_steps}{over}"


def _folder(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the folder's name is empty")
    return Path(text)


def wall_seconds(text: str) -> float:
    if clock := re.fullmatch(r"\s*([0-9]{1,6}):([0-5][0-9]):([0-5][0-9])\s*", text):
        return 3600.0 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be a number of seconds, 0 or more, or H:MM:SS, not '{text}'")
