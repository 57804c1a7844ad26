"""How far a run or another task has got: a bar on a terminal, and plain lines in a log."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from time import perf_counter
from typing import TextIO

import psutil

from fhdpetsc.cli.messages import is_first_process
from fhdpetsc.errors import InputError
from fhdpetsc.progress import Task

STYLE_VARIABLE = "FHDPETSC_PROGRESS"
_STYLES = ("auto", "bar", "lines", "none")
_BAR_SECONDS = 0.2
_FIRST_LINE_SECONDS, _LONGEST_LINE_SECONDS = 2.0, 300.0
_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun")
_REMOTE_DAEMONS = ("orted", "prted", "hydra_pmi_proxy")

# Takes the steps done and the seconds left, shows them, and returns the seconds until it wants them again.
Display = Callable[[int, float | None], float]
# The same for any work: it takes what is being done, the share that is done if known, and a remark.
_Show = Callable[[str, float | None, str], float]


def chosen_style() -> str:
    style = os.environ.get(STYLE_VARIABLE, "").strip().lower() or "auto"
    if style not in _STYLES:
        raise InputError(f"{STYLE_VARIABLE} must be one of {', '.join(_STYLES)}, not '{style}'")
    return style


def terminal_width() -> int | None:
    """The width of the terminal that standard output ends up on, or None if that is a file or a pipe.

    A rank's own stream says nothing: Open MPI gives it a terminal even in a batch job, and MPICH a pipe even
    on a terminal. So look at the launcher's.
    """
    try:
        ancestors = psutil.Process().parents()
        launcher = next((each for each in ancestors if each.name().startswith(_LAUNCHERS)), None)
        if launcher is None:
            return None if any(each.name() in _REMOTE_DAEMONS for each in ancestors) else width_of(1)
        device = os.readlink(f"/proc/{launcher.pid}/fd/1")
        if not device.startswith(("/dev/pts/", "/dev/tty")):
            return None
        with open(os.open(device, os.O_WRONLY | os.O_NOCTTY), "wb") as terminal:
            return width_of(terminal.fileno())
    except (psutil.Error, OSError):
        return None


def width_of(descriptor: int) -> int | None:
    return (os.get_terminal_size(descriptor).columns or 80) if os.isatty(descriptor) else None


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line. A closed pipe or a full disk is ignored, as a lost log must not end the run."""
    stream = stream or sys.stdout
    try:
        # In one piece, as another thread may be writing too.
        print(f"{text}\n", end="", file=stream, flush=True)
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"


class TimeLeft:
    """Estimates from the mean pace since the first call, which includes checkpoints but not start-up."""

    def __init__(self) -> None:
        self._first: tuple[float, int] | None = None

    def estimate(self, now: float, ticks_left: int) -> float | None:
        if self._first is None:
            self._first = now, ticks_left
        then, left_then = self._first
        if not ticks_left:
            return 0.0
        return (now - then) / (left_then - ticks_left) * ticks_left if ticks_left < left_then else None


@contextmanager
def progress_display(style: str, done: int, total: int) -> Iterator[Display]:
    """For the steps of a run, on standard output."""
    width = terminal_width() if style in ("auto", "bar") else None
    with _showing(style, sys.stdout, width, perf_counter()) as show:
        of = "/" if _is_bar(style, width) else " of "

        def display(done: int, seconds_left: float | None) -> float:
            left = "estimating time left" if seconds_left is None else f"{duration(seconds_left)} left"
            return show(f"step {done}{of}{total}", done / total, left)

        if _is_bar(style, width):
            display(done, None)
        yield display


@contextmanager
def task_display(tasks: Sequence[Task], is_aside: bool = True) -> Iterator[None]:
    """Show any other long task, by default on standard error. A thread prints, so it needs no reports."""
    style, began, ended = chosen_style(), perf_counter(), threading.Event()
    if not is_first_process():
        style = "none"

    def watch() -> None:
        if ended.wait(_FIRST_LINE_SECONDS):
            return
        with suppress(OSError):
            stream, width = (sys.stderr, width_of(2)) if is_aside else (sys.stdout, terminal_width())
            with _showing(style, stream, width, began) as show:
                while not ended.wait(show((latest := tasks[-1]).name, latest.share, "")):
                    pass

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


def _is_bar(style: str, width: int | None) -> bool:
    return style == "bar" or (style == "auto" and width is not None and os.environ.get("TERM") != "dumb")


def _showing(style: str, stream: TextIO, width: int | None, began: float) -> AbstractContextManager[_Show]:
    """`width` is that of the terminal that the stream ends up on, if it does."""
    if style == "none":
        return nullcontext(lambda *_: _LONGEST_LINE_SECONDS)
    return _bar(stream, width or 80, began) if _is_bar(style, width) else nullcontext(_lines(stream, began))


def _lines(stream: TextIO, began: float) -> _Show:
    """Lines grow rarer as work goes on: a short run shows life, and a week's log stays short."""

    def show(what: str, share: float | None, remark: str) -> float:
        elapsed = perf_counter() - began
        percent = "" if share is None else f" ({int(100 * share + 1e-9)}%)"
        say(f"{what}{percent}, {duration(elapsed)} elapsed{remark and ', '}{remark}", stream)
        return min(max(_FIRST_LINE_SECONDS, elapsed / 4), _LONGEST_LINE_SECONDS)

    return show


@contextmanager
def _bar(stream: TextIO, width: int, began: float) -> Iterator[_Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    what, remark = (
        TextColumn(f"{{task.{field}}}", markup=False) for field in ("description", "fields[remark]")
    )
    console = Console(file=stream, force_terminal=True, width=min(width, 100), height=25, soft_wrap=True)
    # What is printed on the bar's own stream or terminal goes above it.
    is_aside = stream is sys.stderr
    shares_it = not is_aside or (stream.isatty() and sys.stdout.isatty())
    streams = {"redirect_stdout": shares_it, "redirect_stderr": is_aside, "transient": is_aside}
    columns = (what, BarColumn(None), TaskProgressColumn(), remark)
    with Progress(*columns, console=console, auto_refresh=False, **streams) as bar:  # type: ignore[arg-type]
        console.show_cursor(True)  # A launcher may kill us with no chance to bring the cursor back.
        bar.add_task("", remark="", visible=False)

        def show(what: str, share: float | None, remark: str) -> float:
            (line,) = bar.tasks
            line.total = None if share is None else 1.0  # With no total, the bar pulses.
            remark = remark or f"{duration(perf_counter() - began)} elapsed"
            bar.update(line.id, completed=share, description=what, remark=remark, visible=True, refresh=True)
            return _BAR_SECONDS

        yield show
