"""fhdpetsc check: validate a case and print its derived numbers, without MPI."""

import argparse
import os
import warnings

from fhdpetsc.cli.arguments import add_case_arguments, case_from
from fhdpetsc.errors import CaseWarning, InputError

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
    from fhdpetsc.case import StartFile
    from fhdpetsc.case.checks import advice, check_resources, group_advice
    from fhdpetsc.case.report import report
    from fhdpetsc.case.sampling import with_sampled_start

    for option, count in (("--ranks", args.ranks), ("--ranks-per-node", args.ranks_per_node)):
        if count is not None and not 1 <= count <= MAX_RANKS:
            raise InputError(f"{option} must be from 1 to {MAX_RANKS}")
    case = case_from(args)
    ranks = args.ranks or case.ensemble.groups_on(MAX_RANKS)
    ranks_on_node = min(ranks, args.ranks_per_node or os.cpu_count() or 1)
    check_resources(case, ranks, ranks_on_node)
    if isinstance(start := case.initial.concentration, StartFile):
        from fhdpetsc.io.start import start_planes

        case = with_sampled_start(case, start_planes(start.file, case.grid.cells))
    print(report(case, ranks, ranks_on_node), flush=True)
    for text in advice(case) + group_advice(case, ranks):
        warnings.warn(text, CaseWarning, stacklevel=1)
    return 0
