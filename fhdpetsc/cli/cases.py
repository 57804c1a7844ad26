"""fhdpetsc cases: list the bundled cases, or print one as a starting point."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="print this case's file")


def execute(args: argparse.Namespace) -> int:
    from fhdpetsc.case.loading import bundled_cases, bundled_path

    if args.name is not None:
        print(bundled_path(args.name).read_text(encoding="utf-8"), end="")
        return 0
    cases = bundled_cases()
    width = max(map(len, cases))
    for name, path in cases.items():
        summary = path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
        print(f"{name:{width}}  {summary}")
    return 0
