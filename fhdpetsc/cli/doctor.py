"""`fhdpetsc doctor`: do MPI, PETSc and HDF5 fit together here, and what to do if not."""

import argparse
import platform
import sys

from fhdpetsc.cli.messages import is_first_process
from fhdpetsc.doctor.diagnosis import LIBRARIES, Finding, judge_launch
from fhdpetsc.doctor.examination import examine_launcher, examine_libraries
from fhdpetsc.doctor.launcher import LAUNCHER_ADVICE, SETUP_ADVICE, absence_of_petsc, current_launch
from fhdpetsc.doctor.probes import PATIENCE, Outcome, petsc_facts
from fhdpetsc.errors import InputError

_LONGEST_WAIT = 86_400


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="only check that ranks see each other")
    parser.add_argument(
        "--timeout", type=float, default=PATIENCE, metavar="SECONDS", help="when a check counts as hung"
    )


def execute(args: argparse.Namespace) -> int:
    if not 0 < args.timeout <= _LONGEST_WAIT:
        raise InputError(f"--timeout must be above 0 and at most {_LONGEST_WAIT} s, not {args.timeout:g}")
    launch, absence = current_launch(), absence_of_petsc()
    findings = []
    if is_first_process() and not args.quick:
        show(Finding("Python", "ok", f"{platform.python_version()}, {sys.executable}"))
        names = [name for name in LIBRARIES if not (absence and name in ("mpi", "petsc"))]
        findings = [show(finding) for finding in examine_libraries(args.timeout, names)]
    broken = {finding.subject for finding in findings if finding.status == "problem"}

    if absence:
        findings.append(show(Finding("PETSc", "problem", absence, SETUP_ADVICE)))
    elif launch is not None:
        # MPI may end the process here, with no chance to explain afterwards.
        _say(f"Starting MPI under {launch.launcher}. If it aborts or hangs: {LAUNCHER_ADVICE}")
        findings.append(show(judge_launch(Outcome([petsc_facts()]), launch.launcher, launch.tasks)))
    elif not broken & {"MPI", "PETSc"}:
        findings.append(show(examine_launcher(args.timeout)))

    problems = sum(finding.status == "problem" for finding in findings)
    if not args.quick:
        _say(f"{problems} problem{'s' * (problems > 1)} found." if problems else "No problem found.")
    return 1 if problems else 0


def show(finding: Finding) -> Finding:
    _say(f"{finding.status:8}{finding.subject:10}{finding.text}")
    if finding.remedy:
        _say(f"{'':8}{'to do':10}{finding.remedy}")
    return finding


def _say(text: str) -> None:
    if is_first_process():
        print(text, flush=True)
