"""`fhdpetsc bench`: step time by phase, and the other speed targets."""

import argparse

from fhdpetsc.bench import scaling
from fhdpetsc.case.planning.decomposition import most_ranks_sharing
from fhdpetsc.case.wording import listed
from fhdpetsc.cli.arguments import add_case_arguments, case_from
from fhdpetsc.cli.petsc import check_options, petsc_session
from fhdpetsc.doctor.launcher import require_petsc
from fhdpetsc.errors import InputError
from fhdpetsc.progress import task

_PARTS = (
    "ranks",
    "step",
    "large",
    "scalars",
    "earth",
    "uniform",
    "variable",
    "startup",
    "theory",
    "fit",
    "sde",
    "checkpoint",
    "stokes",
)
_SERIAL_PARTS = ("earth", "uniform", "variable", "startup", "theory", "fit", "sde")
_MOST_STEPS = 10**7


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser, default="gradflex")
    parser.add_argument(
        "--steps",
        type=int,
        default=9,
        metavar="N",
        help="steps of CASE to time; the part ranks times three times as many",
    )
    parser.add_argument(
        "--only",
        metavar="PART,...",
        help=f"some of: {', '.join(_PARTS)}. The default is all, less those about one core when under a "
        "launcher; with a CASE or --set, it is step",
    )
    parser.add_argument(
        "--scaling", action="store_true", help="strong and weak scaling tables and a plot instead"
    )
    scaling.add_arguments(parser)


def execute(args: argparse.Namespace) -> int:
    if not 1 <= args.steps <= _MOST_STEPS:
        raise InputError(f"--steps must be from 1 to {_MOST_STEPS:,}")
    if args.scaling:
        check_options(args.petsc_options)
        require_petsc()
        with task("measuring the scaling"):
            return scaling.execute(case_from(args), args)
    asked = [] if args.only is None else [word.strip().lower() for word in args.only.split(",")]
    if unknown := [word for word in asked if word not in _PARTS]:
        raise InputError(f"--only has no part '{unknown[0]}'; choose from {', '.join(_PARTS)}")
    case = case_from(args)
    most_ranks_sharing()  # refuses a bad value before any work

    with petsc_session(args.petsc_options) as comm:
        from fhdpetsc.bench.report import Report

        report = Report(comm, case, args.steps, args.petsc_options)
        parts, reason = _default_parts(args, comm.size)
        # The part step explains the time that the part ranks has taken, so that one goes first.
        for part in sorted(asked or parts, key=lambda part: part != "ranks"):
            with task(f"measuring {part}"):
                getattr(report, part)()
        if reason and not asked:
            report.skipped(f"\n{listed(part for part in _PARTS if part not in parts)}", reason)
    return 0


def _default_parts(args: argparse.Namespace, ranks: int) -> tuple[list[str], str | None]:
    """With the reason why the others are left out."""
    if args.overrides or args.case != "gradflex":
        return ["step"], "a CASE or --set is given; --only ranks times it on one rank and on two"
    if ranks > 1:
        parts = [part for part in _PARTS if part not in _SERIAL_PARTS]
        return parts, "they are about one core; run the benchmark with no launcher"
    return list(_PARTS), None
