"""fhdpetsc export: results as CSV tables."""

import argparse
from pathlib import Path

from fhdpetsc.errors import InputError, refusing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the output of run, merge or theory")
    parser.add_argument("-o", "--output", metavar="DIR", type=Path, help="where the tables go (default: DIR)")
    parser.add_argument(
        "--wavevectors",
        action="store_true",
        help="also write the structure factors with a row for every wavevector, which can be millions",
    )


def execute(args: argparse.Namespace) -> int:
    from fhdpetsc.io.derived import note_derived
    from fhdpetsc.io.export import export_tables
    from fhdpetsc.io.results import file_of, read_results

    results = read_results(args.folder, grid_sized=args.wavevectors)
    if args.wavevectors and "structure_factor/velocity_x" not in results:
        raise InputError(
            f"--wavevectors needs a run with analysis.structure_factors, and {args.folder} is not"
        )
    folder = args.output or file_of(args.folder).parent
    with refusing(f"cannot write tables to {folder}", OSError, hint="; choose a folder with -o"):
        paths = export_tables(results, folder)
        note_derived(paths, [file_of(args.folder)])
    print(*paths, sep="\n")
    return 0
