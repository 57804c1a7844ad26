"""fhdpetsc theory: the expected results of a case, with no sampling."""

import argparse
from functools import partial
from pathlib import Path

from fhdpetsc.cli.arguments import add_case_arguments, case_from
from fhdpetsc.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("-o", "--output", metavar="DIR", help="output folder (default: results/NAME-theory)")
    parser.add_argument("--force", action="store_true", help="overwrite the results in DIR")
    parser.add_argument(
        "--continuum",
        metavar="K",
        type=float,
        nargs="*",
        help="no grid and no time step: print S, decay rates and frequencies at these wavenumbers "
        "(default: those of shells 1, 2, 4, ...); with -o, also compute S(k; t) and write the results",
    )


def execute(args: argparse.Namespace) -> int:
    from fhdpetsc.case.sampling import start_files
    from fhdpetsc.io.folder import write_computed
    from fhdpetsc.theory import continuum, predict
    from fhdpetsc.theory.summary import summary

    case = case_from(args)
    if args.output == "":
        raise InputError("the output folder's name is empty")

    compute = partial(predict, case)
    if args.continuum is not None:
        compute = partial(continuum, case, args.continuum or None, transient=args.output is not None)
        if args.output is None:
            print(summary(compute()))
            return 0
    folder = Path(args.output or f"results/{case.name}-theory")
    results, path = write_computed(folder, compute, args.force, start_files(case))
    print(f"{summary(results)}\nResults: {path}")
    return 0
