"""fhdpetsc fit: adjust keys of a case until the continuum theory meets measured data."""

import argparse

from fhdpetsc.cli.arguments import add_case_arguments, case_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add = parser.add_argument
    add(
        "data",
        metavar="DATA",
        nargs="+",
        help="a table with the columns k,lag,value or k,tau or k,S, and perhaps error and time; "
        "a file of fastDDM or PyDDM; or a folder of results",
    )
    add(
        "--vary",
        metavar="KEY[,KEY...]",
        action="append",
        required=True,
        help="the numbers to adjust, from the case's values, as in solute.diffusivity,soret.coefficient",
    )
    add(
        "--k-range",
        metavar=("LOW", "HIGH"),
        type=float,
        nargs=2,
        help="use only these wavenumbers, in the case's units",
    )
    add(
        "--bounds",
        metavar="KEY=LOW:HIGH",
        type=_bounds,
        action="append",
        default=[],
        help="limit a varied key (default: a factor of 1000 from its start)",
    )
    add("-o", "--output", metavar="DIR", help="output folder (default: results/NAME-fit)")


def _bounds(text: str) -> tuple[str, tuple[float, float]]:
    key, _, pair = text.partition("=")
    try:
        low, high = map(float, pair.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like solute.diffusivity=1e-6:1e-5") from None
    return key, (low, high)


def execute(args: argparse.Namespace) -> int:
    from fhdpetsc.fitting.api import fit
    from fhdpetsc.fitting.output import FILE_NAMES, check_folder
    from fhdpetsc.fitting.report import as_text

    case = case_from(args)
    output = f"results/{case.name}-fit" if args.output is None else args.output
    check_folder(output, [args.case])
    report = fit(case, args.data, args.vary, k_range=args.k_range, bounds=dict(args.bounds), output=output)
    print(f"{as_text(report)}\n\nIn {output}: {', '.join(FILE_NAMES)}")
    return 0
