"""fhdpetsc setup: give this environment its PETSc and MPI."""

import argparse
import importlib
import os
import shutil
import signal
import site
from functools import partial

from fhdpetsc.cli.doctor import show
from fhdpetsc.doctor.examination import examine_launcher, examine_libraries, warm_kernels
from fhdpetsc.doctor.launcher import current_launch
from fhdpetsc.doctor.probes import PATIENCE
from fhdpetsc.errors import InputError, RunError
from fhdpetsc.installation.environment import PREFIX, SITE, say
from fhdpetsc.installation.routes import ROUTES, provide_petsc


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-y", "--yes", action="store_true", help="install without asking")
    parser.add_argument(
        "--route",
        choices=ROUTES,
        default="auto",
        help="a PETSc that this machine has, Debian's, or one compiled here; auto tries each in turn",
    )
    parser.add_argument(
        "--python",
        metavar="PROGRAM",
        help="a Python whose petsc4py to use (default: python3, then the one that made this environment)",
    )


def execute(args: argparse.Namespace) -> int:
    if (launch := current_launch()) and launch.tasks > 1:
        raise InputError("setup starts its own ranks: run it with no launcher")
    if args.python and not shutil.which(args.python):
        raise InputError(f"--python: there is no program {args.python}")
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)

    has_changed = provide_petsc(args.route, args.python, partial(_ask, args.yes))
    findings = [show(finding) for finding in examine_libraries(PATIENCE)] if has_changed else []
    if all(finding.status != "problem" for finding in findings):
        findings.append(show(examine_launcher(PATIENCE)))
    if findings[-1].subject != "launcher" or findings[-1].status == "problem":
        raise RunError("PETSc is installed, but does not work yet: see the problem above")
    if has_changed:
        # This process began before the new packages were there.
        site.addsitedir(str(SITE))
        importlib.invalidate_caches()
    warm_kernels()
    say(f"{PREFIX} is ready")
    return 0


def _ask(yes: bool, items: list[str]) -> None:
    say("\n    ".join([f"this will install, for {PREFIX}:", *items]))
    if yes:
        return
    if not os.isatty(0):
        raise InputError("there is no terminal to ask on, so that was not installed; pass --yes to agree")
    try:
        answer = input("Go on? [y/N] ")
    except EOFError:
        answer = ""
    if answer.strip().lower() not in ("y", "yes"):
        raise InputError("that was not installed; --route chooses another way")
