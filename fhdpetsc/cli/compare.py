"""fhdpetsc compare: test a run against theory."""

import argparse
from pathlib import Path

_EXIT_CODES = {"disagrees": 3, "failed": 1}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the output of run or merge")


def execute(args: argparse.Namespace) -> int:
    from fhdpetsc.theory import compare

    comparison = compare(args.folder)
    print(comparison)
    return _EXIT_CODES.get(comparison.verdict, 0)
