"""fhdpetsc templates: write out the job scripts and solver option files."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", type=Path, nargs="?", default=".", help="where jobs/ and solvers/ go"
    )
    parser.add_argument("--force", action="store_true", help="replace files that you have changed")


def execute(args: argparse.Namespace) -> int:
    from fhdpetsc.installation.templates import write_templates

    print("\n".join(map(str, write_templates(args.folder, args.force))) or "All the files are there already.")
    return 0
