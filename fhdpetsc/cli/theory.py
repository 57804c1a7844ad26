"""fhdpetsc theory: the expected results of a case, with no sampling."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from fhdpetsc.cli.arguments import add_case_arguments, case_from
from fhdpetsc.errors import InputError, RunError

if TYPE_CHECKING:
    from fhdpetsc.case import Case
    from fhdpetsc.io.results import Results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("-o", "--output", metavar="DIR", help="output folder (results/NAME-theory)")
    parser.add_argument("--force", action="store_true", help="overwrite the results in DIR")
    parser.add_argument(
        "--continuum",
        metavar="K",
        type=float,
        nargs="*",
        help="no grid and no time step: print S, decay rates and frequencies at these wavenumbers "
        "(those of shells 1, 2, 4, ...); with -o, also compute S(k; t) and write the results",
    )


def execute(args: argparse.Namespace) -> int:
    from fhdpetsc.theory import continuum, predict
    from fhdpetsc.theory.summary import summary

    case = case_from(args)
    if args.output == "":
        raise InputError("the output folder's name is empty")

    def compute() -> Results:
        if args.continuum is None:
            return predict(case)
        return continuum(case, args.continuum or None, transient=args.output is not None)

    if args.continuum is not None and args.output is None:
        print(summary(compute()))
        return 0
    results, path = _write(case, compute, Path(args.output or f"results/{case.name}-theory"), args.force)
    print(f"{summary(results)}\nResults: {path}")
    return 0


def _write(case: Case, compute: Callable[[], Results], output: Path, force: bool) -> tuple[Results, Path]:
    """The folder is claimed before the work, and what it holds is replaced only after it."""
    from fhdpetsc.case import StartFile
    from fhdpetsc.io.folder import OutputFolder
    from fhdpetsc.io.results import FILE_NAME, write_results

    folder = OutputFolder(output)
    try:
        if folder.run_files() and not force:
            raise InputError(
                f"{output} already holds results; overwrite them with --force, or choose another folder"
            )
        folder.refuse_to_overwrite(force)
        if isinstance(case.initial.concentration, StartFile):
            folder.protect(case.initial.concentration.file)
        results = compute()
        folder.clear()
        return results, write_results(output, results)
    except OSError as error:
        raise RunError(f"cannot write {output / FILE_NAME}: {error.strerror or error}") from None
    finally:
        folder.release()
