"""Gives the running environment its PETSc and MPI, by the first route that works."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

from fhdpetsc.doctor.diagnosis import judge_library, wants_another_numpy
from fhdpetsc.doctor.launcher import BINDINGS
from fhdpetsc.doctor.probes import PATIENCE, probe
from fhdpetsc.errors import InputError, RunError
from fhdpetsc.installation import borrowing, compiling, pip
from fhdpetsc.installation.environment import (
    PREFIX,
    STATE,
    Closed,
    Plan,
    has_own,
    locked,
    require_changeable,
    say,
)
from fhdpetsc.installation.requirements import (
    has_numpy_2,
    installed,
    keeping_all_sound,
    numpy_1_in_words,
    unmet,
)

ROUTES = ("auto", "existing", "debian", "source")

# Is shown what will be installed, and raises InputError if that is not wanted.
Consent = Callable[[list[str]], None]

_ROUTE_FILE = STATE / "route"


def provide_petsc(route: str, python: str | None, consent: Consent) -> bool:
    """`python` is one whose petsc4py may be borrowed. Returns whether anything was installed."""
    agreed = []

    def agree(items: list[str]) -> None:
        require_changeable()
        consent(items)
        agreed.extend(items)

    with locked():
        if lacking := unmet(packages := installed()):
            agree([f"{', '.join(lacking)}, which fhdpetsc needs"])
            pip.install(keeping_all_sound(packages))
        if all(map(find_spec, BINDINGS)):
            _keep(route, agree)
        elif route == "auto" and _route_taken() == "source" and has_own("mpi4py"):
            _take_first(_offers("source", python), agree)  # An unfinished build has chosen the MPI.
        else:
            _take_first(_offers(route, python), agree)
    return bool(agreed)


def _route_taken() -> str:
    return _ROUTE_FILE.read_text().strip() if _ROUTE_FILE.exists() else "existing"


def _offers(route: str, python: str | None) -> Iterator[tuple[str, Callable[[], Plan]]]:
    if route in ("auto", "existing"):
        base = os.path.join(sys.base_prefix, "bin/python3")
        for other in [python] if python else dict.fromkeys([shutil.which("python3") or base, base]):
            yield "existing", partial(borrowing.from_python, other)
        yield "existing", compiling.bindings_for_site
    if route != "source":
        yield "debian", borrowing.from_debian
    if route in ("auto", "debian"):
        yield "debian", borrowing.after_installing_debians
    if route in ("auto", "source"):
        yield "source", compiling.everything


def _take_first(offers: Iterator[tuple[str, Callable[[], Plan]]], agree: Consent) -> None:
    reasons: list[str] = []
    has_tried = False
    for route, offer in offers:
        try:
            plan = offer()
            say(f"taking the route '{route}'" + "".join(f"\n    not taken: {reason}" for reason in reasons))
            agree(plan.items)
            has_tried = True
            STATE.mkdir(exist_ok=True)
            _ROUTE_FILE.write_text(route)
            borrowing.give_back()
            plan.carry_out()
            return
        except Closed as reason:
            reasons.append(str(reason))
        except RunError as error:
            say(str(error))
            reasons.append(f"the route '{route}' failed, as shown above")
    raise (RunError if has_tried else InputError)("\n    ".join(["no route gave a PETSc:", *reasons]))


def _keep(route: str, agree: Consent) -> None:
    """A petsc4py that does not load most often lacks a module, which is no reason to discard a long build."""
    if route not in ("auto", "existing", taken := _route_taken()):
        raise InputError(f"{PREFIX} has its PETSc by the route '{taken}'; use a new environment for another")
    outcome, packages = probe("petsc", PATIENCE), installed()
    if wants_another_numpy(outcome) and has_numpy_2(packages):
        agree([numpy_1_in_words(packages)])
        pip.go_back_to_numpy_1()
    elif (finding := judge_library("petsc", outcome)).status == "problem":
        raise RunError(
            f"the petsc4py of {PREFIX} does not work: {finding.text}\nLoad the modules that it was set up "
            "with, or start again in a new environment. 'fhdpetsc doctor' has more advice"
        )
