"""fhdpetsc compare: test a run against theory."""

import argparse
from pathlib import Path

_DISAGREES = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the output of run or merge")


def execute(args: argparse.Namespace) -> int:
    from fhdpetsc.theory import compare

    comparison = compare(args.folder)
    print(comparison)
    return _DISAGREES if comparison.verdict == "disagrees" else 0
