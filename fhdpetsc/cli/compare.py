"""fhdpetsc compare: test a run against theory."""

import argparse
from pathlib import Path

_DISAGREES = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the output of run or merge")


def execute(args: argparse.Namespace) -> int:
    from fhdpetsc.io.results import read_results
    from fhdpetsc.theory import compare

    comparison = compare(read_results(args.folder, grid_sized=False))
    print(comparison)
    return _DISAGREES if comparison.verdict == "disagrees" else 0
