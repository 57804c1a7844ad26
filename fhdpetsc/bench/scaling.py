"""`fhdpetsc bench --scaling`: measured strong and weak scaling, counted traffic, and a model's projection."""

import argparse
import contextlib
import math
import os
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

from fhdpetsc.bench import scaling_model as model
from fhdpetsc.bench.scaling_report import Row, draw, scaling_table, traffic_table, write_csv
from fhdpetsc.bench.scaling_worker import ask
from fhdpetsc.case import Case
from fhdpetsc.case.planning.decomposition import process_grid
from fhdpetsc.case.wording import shape
from fhdpetsc.doctor.launcher import current_launch
from fhdpetsc.doctor.local import launch_command, launch_environment, usable_cores
from fhdpetsc.errors import InputError, RunError, refusing

_PROJECT_TO = 1024
_MOST_RANKS = 1_000_000
# Each counted rank is a whole process on this machine, so their number is limited.
_MOST_COUNTED_RANKS = 64
# Odd and unequal, and so thin along z that a few ranks already need pencils.
_COUNTING_CELLS = {2: (70, 9), 3: (18, 7, 5)}
_FILES = ("scaling.csv", "traffic.csv", "scaling.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The options beyond bench's own CASE, --set and --steps."""
    add = parser.add_argument_group("with --scaling").add_argument
    add(
        "--kind", choices=("strong", "weak", "both"), default="both", help="weak takes the grid as one rank's"
    )
    add("--ranks", type=_counts, metavar="N,N,...", help="rank counts to time (1, 2, 4, ... all cores)")
    add("--launcher", metavar="COMMAND", help="starts the timed runs, given -n N (mpiexec on this machine)")
    add(
        "--count-ranks",
        type=_counts,
        default="2,3,4,8,12",
        metavar="N,N,...",
        help="rank counts whose messages are counted on a small grid (%(default)s); 0 for none and no model",
    )
    add("--latency", type=_positive, default=2.0, metavar="US", help="the model's µs a message (%(default)s)")
    add(
        "--bandwidth",
        type=_positive,
        default=12.5,
        metavar="GB",
        help="the model's GB/s a node (%(default)s)",
    )
    add("--ranks-per-node", type=int, default=64, metavar="N", help="in the model (%(default)s)")
    add("-o", "--output", type=Path, default="results/scaling", metavar="DIR", help="(%(default)s)")
    add("--force", action="store_true", help="overwrite an earlier study in DIR")


def execute(case: Case, args: argparse.Namespace) -> int:
    counts = _timed_counts(args)
    kinds = ["strong", "weak"] if args.kind == "both" else [args.kind]
    studies = {kind: {ranks: scaled_case(case, kind, ranks) for ranks in counts} for kind in kinds}
    small = _counting_case(case, args.count_ranks) if args.count_ranks else None
    if args.ranks_per_node < 1:
        raise InputError("--ranks-per-node must be at least 1")
    earlier = _prepare(args.output, args.force)

    counted, operations = ([], None) if small is None else _count(small, args)
    rows: list[Row] = []
    for kind, cases in studies.items():
        measured = []
        for ranks, sized in cases.items():
            measured.append(_measure(kind, sized, ranks, args))
            # Delete an earlier study only now that there is a measurement to replace it.
            while earlier:
                earlier.pop().unlink(missing_ok=True)
            # Write after each measurement, so that a job that runs out of time keeps its results.
            write_csv(args.output / "scaling.csv", [*rows, *measured])
            if counted:
                write_csv(args.output / "traffic.csv", counted)
        print(f"\n{kind.capitalize()} scaling, measured\n{scaling_table(measured, measured[0])}", flush=True)
        rows += measured
        if operations and (
            projected := list(_project(case, cases[counts[-1]], measured[-1], operations, args))
        ):
            print(
                f"\n{kind.capitalize()} scaling, projected by a model, NOT measured: {args.latency:g} µs a "
                f"message, {args.bandwidth:g} GB/s a node, {args.ranks_per_node} ranks a node\n"
                f"{scaling_table(projected, measured[0])}"
            )
            rows += projected
    write_csv(args.output / "scaling.csv", rows)
    draw(args.output / "scaling.png", rows)
    print(f"\nWrote {args.output / 'scaling.csv'} and {args.output / 'scaling.png'}")
    return 0


def scaled_case(case: Case, kind: str, ranks: int) -> Case:
    """For weak scaling the layer grows sideways, as nearly square as the rank count allows."""
    if kind == "weak":
        along_z = (
            max(n for n in range(1, math.isqrt(ranks) + 1) if ranks % n == 0) if case.grid.dim == 3 else 1
        )
        factors = (ranks // along_z, 1, along_z)
        case = resized(
            case, [count * factor for count, factor in zip(case.grid.cells, factors, strict=False)]
        )
    process_grid(case.grid.cells, ranks)
    return case


def resized(case: Case, cells: Sequence[int]) -> Case:
    size = [count * spacing for count, spacing in zip(cells, case.grid.spacing, strict=True)]
    return case.updated({"grid.cells": list(cells), "grid.size": size, "analysis.modes": []})


def _timed_counts(args: argparse.Namespace) -> list[int]:
    if (launch := current_launch()) and launch.tasks > 1:
        raise InputError("bench --scaling starts its own ranks: run it with no launcher, or pass --launcher")
    cores = usable_cores()
    counts = sorted({cores, *(2**n for n in range(cores.bit_length()))}) if args.ranks is None else args.ranks
    if not counts:
        raise InputError("--ranks needs at least one count above 0")
    if counts[-1] > cores and not args.launcher:
        raise InputError(
            f"timing {counts[-1]} ranks on {cores} cores would measure nothing: lower --ranks, name a "
            "--launcher that reaches more cores, or count their messages with --count-ranks"
        )
    return counts


def _counting_case(case: Case, counts: Sequence[int]) -> Case:
    if counts[0] < 2 or counts[-1] > _MOST_COUNTED_RANKS:
        raise InputError(f"--count-ranks takes counts from 2 to {_MOST_COUNTED_RANKS}, or 0 for none")
    small = resized(case, _COUNTING_CELLS[case.grid.dim])
    for ranks in counts:
        process_grid(small.grid.cells, ranks)
    return small


def _prepare(folder: Path, force: bool) -> list[Path]:
    """Make the output folder, and return the files of an earlier study that --force may replace."""
    with refusing(f"cannot create the output folder {folder}", OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write to the output folder {folder}")
    earlier = [folder / name for name in _FILES if (folder / name).exists()]
    if earlier and not force:
        raise InputError(f"{folder} already holds a scaling study: choose another with -o, or pass --force")
    return earlier


def launcher_command(launcher: str, ranks: int) -> list[str]:
    """mpiexec fills each node before the next, but srun would spread the ranks over the whole allocation."""
    words = shlex.split(launcher)
    programs = [Path(word).name for word in words]
    # As in 64(x2),32.
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_TASKS_PER_NODE", ""))
    if "srun" in programs and groups:
        tasks = sorted((int(count) for count, nodes in groups for _ in range(int(nodes or 1))), reverse=True)
        nodes = 1 + sum(held < ranks for held in accumulate(tasks[:-1]))
        # First, so that the user's own options win.
        words.insert(programs.index("srun") + 1, f"--nodes={nodes}")
    return [*words, "-n", str(ranks)]


def _launch(launcher: str | None, ranks: int, case: Case, args: argparse.Namespace, **request: Any) -> Any:
    if launcher:
        return ask(launcher_command(launcher, ranks), None, case, args.petsc_options, **request)
    return ask(launch_command(ranks), launch_environment(ranks), case, args.petsc_options, **request)


def _count(case: Case, args: argparse.Namespace) -> tuple[list[model.Counted], model.Operations | None]:
    """Count on this machine, however few its cores. The first run fits the model and the others check it."""
    answers = _launch(None, args.count_ranks[-1], case, args, counts=args.count_ranks)
    counted = [model.Counted(**answer) for answer in answers]
    print(f"Halos and transposes of one step, counted over all ranks on {shape(case.grid.cells)} cells")
    if case.solver_path != "fourier":
        print(traffic_table(counted, []))
        print("No model: this case is solved iteratively, and the messages inside PETSc are not counted.")
        return counted, None
    operations = model.operations_in(case, counted[0])
    modelled = [model.total_traffic(case, run.ranks, operations) for run in counted]
    print(traffic_table(counted, modelled))
    print(
        f"The model takes from the first row {operations.halo_updates:g} halo updates of "
        f"{operations.halo_fields:g} fields in all, and {operations.transforms:g} FFTs.",
        flush=True,
    )
    for run, (messages, volume) in zip(counted, modelled, strict=True):
        if not (math.isclose(run.messages, messages) and math.isclose(run.bytes, volume)):
            raise RunError(
                f"the model's traffic differs from the count on {run.ranks} ranks, so it is not projected; "
                "--count-ranks 0 measures without it"
            )
    return counted, operations


def _measure(kind: str, case: Case, ranks: int, args: argparse.Namespace) -> Row:
    step = _launch(args.launcher, ranks, case, args, steps=args.steps)
    if step["ranks"] != ranks:
        raise InputError(
            f"the launcher was given -n {ranks} and started {step['ranks']}; name no count in it"
        )
    figures = step["seconds"], step["communicating"], step["memory_bytes"]
    return _row(kind, "measured", case, ranks, step["nodes"], *figures)


def _project(
    case: Case, largest: Case, measured: Row, operations: model.Operations, args: argparse.Namespace
) -> Iterator[Row]:
    """Model the rank counts beyond the largest measured run, at that run's time for each cell."""
    network = model.Network(args.latency * 1e-6, args.bandwidth * 1e9, args.ranks_per_node)
    work, _ = model.step_seconds(largest, measured.ranks, operations, 1.0, network)
    per_cell = (measured.step_seconds - measured.communication_seconds) / work
    for power in range(measured.ranks.bit_length(), _PROJECT_TO.bit_length()):
        ranks = 2**power
        # A count that does not fit the grid has no row.
        with contextlib.suppress(InputError):
            sized = scaled_case(case, measured.kind, ranks)
            computing, talking = model.step_seconds(sized, ranks, operations, per_cell, network)
            traffic = (total / ranks for total in model.total_traffic(sized, ranks, operations))
            nodes = math.ceil(ranks / args.ranks_per_node)
            yield _row(
                measured.kind, "model", sized, ranks, nodes, computing + talking, talking, None, *traffic
            )


def _row(kind: str, source: str, case: Case, ranks: int, nodes: int, *figures: Any) -> Row:
    shapes = shape(case.grid.cells), shape(process_grid(case.grid.cells, ranks))
    return replace(Row(kind, source, ranks, *shapes, *figures), nodes=nodes)


def _counts(text: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    if not all(word.isdecimal() and len(word) < 8 and int(word) <= _MOST_RANKS for word in words):
        raise argparse.ArgumentTypeError(
            f"expected counts up to {_MOST_RANKS:,} with commas between, as in 1,2,4"
        )
    return sorted({int(word) for word in words} - {0})


def _positive(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError("expected a positive number")
