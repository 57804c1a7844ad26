"""Arguments that several commands share."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fhdpetsc.case import Case


def add_case_arguments(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    count = "?" if default else None
    parser.add_argument(
        "case",
        metavar="CASE",
        nargs=count,
        default=default,
        help="a TOML file, or the name of a bundled case",
    )
    parser.add_argument(
        "--set",
        dest="overrides",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="change one key, as in --set grid.cells=[64,16,64]; VALUE is TOML, and a bare word is a string",
    )


def case_from(args: argparse.Namespace) -> Case:
    from fhdpetsc.case import load_case  # Not at the top, so that --help does not wait for it.

    return load_case(args.case, args.overrides)
