"""fhdpetsc check: validate a case and print its derived numbers, without MPI."""

import argparse
import os

from fhdpetsc.cli.arguments import add_case_arguments, case_from
from fhdpetsc.errors import InputError, warn
from fhdpetsc.progress import task

MAX_RANKS = 10_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("--ranks", type=int, metavar="N", help="check for N ranks (default: one a group)")
    parser.add_argument(
        "--ranks-per-node",
        type=int,
        metavar="M",
        help="how many share a node's memory (default: one a core here)",
    )


def execute(args: argparse.Namespace) -> int:
    from fhdpetsc.case.advice.checks import group_advice
    from fhdpetsc.case.advice.report import report
    from fhdpetsc.case.planning.resources import check_resources
    from fhdpetsc.case.planning.solvers import SolverChoice
    from fhdpetsc.case.sampling import sample_of, start_files
    from fhdpetsc.cli.petsc import read_options
    from fhdpetsc.io.origin import read_origin, start_advice, with_starts
    from fhdpetsc.io.start import start_planes
    from fhdpetsc.theory.discrete.long_step import growth_advice

    for option, count in (("--ranks", args.ranks), ("--ranks-per-node", args.ranks_per_node)):
        if count is not None and not 1 <= count <= MAX_RANKS:
            raise InputError(f"{option} must be from 1 to {MAX_RANKS}")
    case = case_from(args)
    ranks = args.ranks or case.ensemble.groups_on(MAX_RANKS)
    ranks_on_node = min(ranks, args.ranks_per_node or os.cpu_count() or 1)
    options = read_options(args.petsc_options)
    check_resources(SolverChoice(case, options), ranks, ranks_on_node)
    with task("reading the start"):
        origin, sampled = read_origin(case), case
        for name, path in start_files(case).items():
            # The report reads a start only at the sample points, so those can stand in for the file.
            sample = sample_of(case.grid, start_planes(path, case.grid.cells, name))
            sampled = with_starts(sampled, {name: lambda x, y, z, sample=sample: sample})
        growth = growth_advice(sampled)
    print(report(sampled, options, ranks, ranks_on_node), flush=True)
    warn(*start_advice(case, origin), *growth, *group_advice(case, ranks))
    return 0
