"""Picks the command, and turns whatever goes wrong into one message and an exit code."""

import argparse
import contextlib
import importlib
import io
import math
import os
import re
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import NoReturn

from fhdpetsc._version import __version__
from fhdpetsc.cli.messages import complain, is_first_process, parallel_world, print_warnings_once
from fhdpetsc.cli.progress import task_display
from fhdpetsc.errors import InputError, RunError
from fhdpetsc.io.collective import all_arrive
from fhdpetsc.progress import watched_by

COMMANDS = {
    "run": "run a case",
    "check": "validate a case; print derived numbers, stability limits and memory",
    "cases": "list the bundled cases, or print one as a starting point",
    "theory": "compute the expected results with no sampling, in the layout of a run",
    "compare": "compare a run with theory; exit 3 if they disagree",
    "fit": "adjust keys of a case until the theory meets measured data",
    "merge": "join independent runs into one ensemble",
    "plot": "draw figures from results",
    "export": "write results as CSV tables",
    "bench": "time a step by phase; print scaling tables",
    "setup": "find, install or build PETSc and MPI for this environment, then check two ranks",
    "templates": "write out the SLURM job scripts and the solver option files",
    "doctor": "check that MPI, PETSc and HDF5 fit together, and say what to do if not",
}
_ON_ALL_RANKS = ("run", "bench", "doctor")
_WITH_PETSC_OPTIONS = ("run", "check", "bench")
_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "DUCC0_NUM_THREADS",
)
_FAILED, _BAD_INPUT = 1, 2
_PATIENCE_SECONDS = 60.0
_EXIT_CODES = "exit codes: 0 done, 1 failed while running, 2 bad input, 75 stopped early with a checkpoint"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if re.search(r"unrecognized arguments:.* -[a-z]+_", message):
            message += "; PETSc options follow --"
        raise InputError(f"{message} (see '{self.prog} --help')")


class _Help(argparse.HelpFormatter):
    """Adds each option's default, unless it is empty or the help names it."""

    def _get_help_string(self, action: argparse.Action) -> str:
        text = action.help or ""
        is_empty = action.nargs == 0 or action.default in (None, (), [], math.inf)
        return text if is_empty or "default" in text else f"{text} (default: %(default)s)"


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # File names and Greek letters, in any locale.
    with warnings.catch_warnings(), watched_by(task_display):
        print_warnings_once()
        code = _exit_code(list(sys.argv[1:] if argv is None else argv))
    # A launcher kills the job when the first rank fails, perhaps before rank 0 has said why.
    if (world := parallel_world()) is not None:
        world.Barrier()
        return code
    return code if is_first_process() else 0


def _exit_code(words: list[str]) -> int:
    try:
        code = _dispatch(words)
        sys.stdout.flush()
        _all_ranks_arrive(math.inf)
    except (InputError, RunError) as error:
        code = _BAD_INPUT if isinstance(error, InputError) else _FAILED
        if not _all_ranks_arrive(_PATIENCE_SECONDS):
            _report_lone_failure(error)
            return _end_all_ranks(code)
        complain("error", error)
        return code
    except BrokenPipeError:
        # The reader has gone, as in `fhdpetsc cases | head`. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _end_all_ranks(128 + signal.SIGPIPE)
    except KeyboardInterrupt:
        complain("error", "interrupted")
        return _end_all_ranks(128 + signal.SIGINT)
    except Exception as error:
        _report_lone_failure(error)
        return _end_all_ranks(_FAILED)
    return code


def _dispatch(words: list[str]) -> int:
    name = words[0] if words else None
    petsc_options: list[str] = []
    if name in _WITH_PETSC_OPTIONS and "--" in words:
        split = words.index("--")
        words, petsc_options = words[:split], words[split + 1 :]
    if name in _ON_ALL_RANKS:
        # MPI is the only parallelism. Libraries that load later must not start a thread for each core.
        os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    elif not is_first_process():
        return 0

    help_text = sys.stdout if is_first_process() else io.StringIO()
    try:
        with contextlib.redirect_stdout(help_text):
            args = _parser(name).parse_args(words)
    except SystemExit:  # After --help or --version.
        return 0
    args.petsc_options = petsc_options
    return args.execute(args)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """Only the chosen command is imported: most need neither MPI nor PETSc."""
    parser = _Parser(
        prog="fhdpetsc",
        description="Incompressible fluctuating hydrodynamics on PETSc. Start with: fhdpetsc cases",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"fhdpetsc {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        epilog = "PETSc options follow --, as in: -- -log_view" if name in _WITH_PETSC_OPTIONS else None
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, allow_abbrev=False, formatter_class=_Help
        )
        if name == chosen:
            module = importlib.import_module(f"fhdpetsc.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
    return parser


def _all_ranks_arrive(patience: float) -> bool:
    return (world := parallel_world()) is None or all_arrive(world, patience)


def _report_lone_failure(error: Exception) -> None:
    """Print the error from this rank, whichever it is, because the others may not know of it."""
    world = parallel_world()
    where = "" if world is None else f" on rank {world.rank}"
    if isinstance(error, MemoryError):
        text = f"out of memory{where}; use more nodes or a smaller grid. {error}"
    elif type(error).__module__.startswith("petsc4py"):
        text = f"PETSc failed{where}: {error}"
    elif isinstance(error, OSError | ImportError | InputError | RunError):
        hint = "; 'fhdpetsc doctor' checks the installation" if isinstance(error, ImportError) else ""
        text = f"{error}{where}{hint}"
    else:
        text = f"a fault in fhdpetsc{where}; please report it with this trace:\n{traceback.format_exc()}"
    print(f"error: {text.rstrip()}", file=sys.stderr, flush=True)


def _end_all_ranks(code: int) -> int:
    """Abort the whole job, as the other ranks would otherwise wait for this one for ever."""
    if (world := parallel_world()) is not None:
        world.Abort(code)
    return code
