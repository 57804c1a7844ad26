"""`fhdpetsc bench --scaling`: measured strong and weak scaling, counted traffic, and a model's projection."""

import argparse
import contextlib
import math
import os
import re
import shlex
from collections.abc import Iterator, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

from fhdpetsc.bench import counting
from fhdpetsc.bench import scaling_model as model
from fhdpetsc.bench.resizing import resized, scaled_case
from fhdpetsc.bench.scaling_layout import Layout, leaders_of
from fhdpetsc.bench.scaling_report import Row, draw, scaling_table, traffic_rows, traffic_table, write_csv
from fhdpetsc.bench.worker import ask
from fhdpetsc.case import Case
from fhdpetsc.case.planning.decomposition import most_ranks_sharing, process_grid
from fhdpetsc.case.planning.streams import streams_of
from fhdpetsc.case.wording import shape
from fhdpetsc.doctor.launcher import current_launch
from fhdpetsc.doctor.local import launch_command, launch_environment, usable_cores
from fhdpetsc.errors import InputError, RunError, refusing

_PROJECT_TO = 1024
_MOST_RANKS = 1_000_000
# Each counted rank is a whole process on this machine, so their number is limited.
_MOST_COUNTED_RANKS = 64
_FILES = ("scaling.csv", "traffic.csv", "scaling.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The options beyond bench's own CASE, --set and --steps."""
    add = parser.add_argument_group("with --scaling").add_argument
    add(
        "--kind", choices=("strong", "weak", "both"), default="both", help="weak takes the grid as one rank's"
    )
    add(
        "--ranks",
        type=_counts,
        metavar="N,N,...",
        help="rank counts to time (default: 1, 2, 4, ... all cores)",
    )
    add(
        "--launcher",
        metavar="COMMAND",
        help="starts the timed runs, given -n N (default: mpiexec on this machine)",
    )
    add(
        "--count-ranks",
        type=_counts,
        default="2,8,16",
        metavar="N,N,...",
        help="rank counts whose messages are counted on a small grid; 0 for none and no model",
    )
    for flag, default, unit, meaning in (
        ("--latency", 2.0, "US", "µs a message between nodes"),
        ("--bandwidth", 12.5, "GB", "GB/s on a node's link"),
        ("--node-latency", 0.5, "US", "µs a message within a node"),
        ("--copy-bandwidth", 3.0, "GB", "GB/s that each rank copies"),
    ):
        add(flag, type=_positive, default=default, metavar=unit, help=f"the model's {meaning}")
    add("--ranks-per-node", type=int, default=64, metavar="N", help="in the model")
    add("-o", "--output", type=Path, default="results/scaling", metavar="DIR", help="where the study goes")
    add("--force", action="store_true", help="overwrite an earlier study in DIR")


def execute(case: Case, args: argparse.Namespace) -> int:
    counts = _timed_counts(args)
    kinds = ["strong", "weak"] if args.kind == "both" else [args.kind]
    studies = {kind: {ranks: scaled_case(case, kind, ranks) for ranks in counts} for kind in kinds}
    _check_counted_ranks(case, args.count_ranks)
    if not 1 <= args.ranks_per_node <= _MOST_RANKS:
        raise InputError(f"--ranks-per-node must be at least 1 and at most {_MOST_RANKS:,}")
    sharing = most_ranks_sharing()
    earlier = _prepare(args.output, args.force)

    counted, operations = _count(case, args) if args.count_ranks else ([], None)
    rows: list[Row] = []
    for kind, cases in studies.items():
        measured = []
        for ranks, sized in cases.items():
            row, work = _measure(kind, sized, ranks, args)
            measured.append(row)
            # Delete an earlier study only now that there is a measurement to replace it.
            while earlier:
                earlier.pop().unlink(missing_ok=True)
            # Write after each measurement, so that a job that runs out of time keeps its results.
            write_csv(args.output / "scaling.csv", [*rows, *measured])
            if counted:
                write_csv(args.output / "traffic.csv", traffic_rows(counted))
        print(f"\n{kind.capitalize()} scaling, measured\n{scaling_table(measured, measured[0])}", flush=True)
        rows += measured
        if operations and (projected := list(_project(case, row, operations, work, sharing, args))):
            print(
                f"\n{kind.capitalize()} scaling, a projection by a model, NOT measured\n"
                f"{args.ranks_per_node} ranks a node{f', in teams of {sharing}' if sharing else ''}; "
                f"between nodes {args.latency:g} µs a message and {args.bandwidth:g} GB/s a node; "
                f"within one {args.node_latency:g} µs and {args.copy_bandwidth:g} GB/s a rank\n"
                f"{scaling_table(projected, measured[0])}"
            )
            rows += projected
    write_csv(args.output / "scaling.csv", rows)
    draw(args.output / "scaling.png", rows)
    print(f"\nWrote {args.output / 'scaling.csv'} and {args.output / 'scaling.png'}")
    return 0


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


def _check_counted_ranks(case: Case, counts: Sequence[int]) -> None:
    for ranks in counts:
        if not 2 <= ranks <= _MOST_COUNTED_RANKS:
            raise InputError(f"--count-ranks takes counts from 2 to {_MOST_COUNTED_RANKS}, or 0 for none")
        process_grid(resized(case, counting.CELLS[case.grid.dim]).grid.cells, ranks)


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


def _count(case: Case, args: argparse.Namespace) -> tuple[list[counting.Counted], model.Operations | None]:
    """Count on this machine, however few its cores. The first runs fit the model, and the rest check it."""
    fitting = counting.fitting_runs(case) if case.solver_path == "fourier" else []
    runs = [*fitting, *counting.checking_runs(case, args.count_ranks)]
    answers = _launch(None, args.count_ranks[-1], case, args, job="count", runs=runs)
    counted = [counting.Counted(**answer) for answer in answers]
    fitted, checks = counting.operations_by_streams(counted[: len(fitting)]), counted[len(fitting) :]
    print(f"Halos and transposes of one step, counted over all ranks on {shape(checks[0].cells)} cells")
    print(traffic_table(checks, fitted), flush=True)
    if not fitted:
        print("No model: this case is solved iteratively, and the messages inside PETSc are not counted.")
        return checks, None
    for run in counted:
        if not run.agrees_with(fitted[run.streams]):
            raise RunError(
                f"the model's traffic differs from the count on {len(run.leaders)} ranks in teams of "
                f"{run.layout.largest_team}, so it is not projected; --count-ranks 0 measures without it"
            )
    print("The model gives every rank's counts exactly. From runs on other grids, it takes a step to have")
    for streams, (updates, fields, forward, backward) in fitted.items():
        print(
            f'  with "{streams}": {updates} halo updates of {fields} fields in all, '
            f"{forward} forward FFTs and {backward} backward",
            flush=True,
        )
    return checks, fitted[streams_of(case)]


def _measure(kind: str, case: Case, ranks: int, args: argparse.Namespace) -> tuple[Row, model.Work]:
    step = _launch(args.launcher, ranks, case, args, job="time", steps=args.steps)
    if (started := len(step["leaders"])) != ranks:
        raise InputError(f"the launcher was given -n {ranks} and started {started}; name no count in it")
    layout = Layout(case.grid.cells, step["leaders"])
    names = "seconds", "communicating", "memory_bytes", "messages", "bytes", "nodes"
    work = model.work_in(case, layout, step["seconds"] - step["communicating"], step["phases"])
    return _row(kind, "measured", case, layout, *(step[name] for name in names)), work


def _project(
    case: Case,
    measured: Row,
    operations: model.Operations,
    work: model.Work,
    sharing: int | None,
    args: argparse.Namespace,
) -> Iterator[Row]:
    """Model the rank counts beyond the largest measured run, at that run's time for each cell."""
    on_node = args.ranks_per_node
    cluster = model.Cluster(
        on_node,
        args.latency * 1e-6,
        args.bandwidth * 1e9,
        args.node_latency * 1e-6,
        args.copy_bandwidth * 1e9,
    )
    for power in range(measured.ranks.bit_length(), _PROJECT_TO.bit_length()):
        ranks = 2**power
        # A count that does not fit the grid has no row.
        with contextlib.suppress(InputError):
            sized = scaled_case(case, measured.kind, ranks)
            layout = Layout(sized.grid.cells, leaders_of(ranks, on_node, sharing))
            talking = model.communication_seconds(layout, operations, work, cluster)
            seconds = talking + model.computing_seconds(layout, math.prod(sized.grid.cells), work)
            sent = model.rank_traffic(layout, operations).mean(axis=1).tolist()
            leaving = float(model.rank_traffic(layout, operations, on_node)[1].mean())
            figures = seconds, talking, None, *sent, math.ceil(ranks / on_node), leaving
            yield _row(measured.kind, "model", sized, layout, *figures)


def _row(kind: str, source: str, case: Case, layout: Layout, *figures: Any) -> Row:
    shapes = shape(case.grid.cells), shape((layout.along_x, layout.along_z))
    return Row(kind, source, layout.ranks, *shapes, *figures)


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
