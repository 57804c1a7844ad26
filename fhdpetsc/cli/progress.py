"""How far a run has got: a bar on a terminal, and plain lines in a log."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import perf_counter

from fhdpetsc.cli.terminal import terminal_width
from fhdpetsc.errors import InputError

STYLE_VARIABLE = "FHDPETSC_PROGRESS"
_STYLES = ("auto", "bar", "lines", "none")
_BAR_SECONDS = 0.2
_FIRST_LINE_SECONDS, _LONGEST_LINE_SECONDS = 2.0, 300.0

# Takes the steps done and the seconds left, shows them, and returns the seconds until it wants them again.
Display = Callable[[int, float | None], float]


def chosen_style() -> str:
    style = os.environ.get(STYLE_VARIABLE, "").strip().lower() or "auto"
    if style not in _STYLES:
        raise InputError(f"{STYLE_VARIABLE} must be one of {', '.join(_STYLES)}, not '{style}'")
    return style


def say(text: str) -> None:
    """A log that cannot be written, as when its reader has gone or its disk is full, must not end the run."""
    try:
        print(text, flush=True)
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"


class TimeLeft:
    """From the mean pace since the first look, so that checkpoints count and start-up does not."""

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
    width = terminal_width() if style in ("auto", "bar") else None
    if style == "none":
        yield lambda *_: _LONGEST_LINE_SECONDS
    elif style == "bar" or (width is not None and os.environ.get("TERM") != "dumb"):
        with _bar(done, total, width or 80) as display:
            yield display
    else:
        yield _lines(total)


def _time_left(seconds: float | None) -> str:
    return "estimating time left" if seconds is None else f"{duration(seconds)} left"


def _lines(total: int) -> Display:
    """Lines grow rarer as a run goes on: a short run shows life, and a week's log stays short."""
    began = perf_counter()

    def display(done: int, seconds_left: float | None) -> float:
        elapsed = perf_counter() - began
        position = f"step {done} of {total} ({100 * done // total}%)"
        say(f"{position}, {duration(elapsed)} elapsed, {_time_left(seconds_left)}")
        return min(max(_FIRST_LINE_SECONDS, elapsed / 4), _LONGEST_LINE_SECONDS)

    return display


@contextmanager
def _bar(done: int, total: int, width: int) -> Iterator[Display]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskProgressColumn, TextColumn

    columns = (
        "step",
        MofNCompleteColumn(),
        BarColumn(None),
        TaskProgressColumn(),
        TextColumn("{task.description}"),
    )
    console = Console(force_terminal=True, width=min(width, 100), height=25)
    # No thread redraws it, and warnings keep to standard error.
    with Progress(*columns, console=console, auto_refresh=False, redirect_stderr=False) as bar:
        console.show_cursor(True)  # A launcher may kill us with no chance to bring the cursor back.
        task = bar.add_task(_time_left(None), total=total, completed=done)

        def display(done: int, seconds_left: float | None) -> float:
            bar.update(task, completed=done, description=_time_left(seconds_left), refresh=True)
            return _BAR_SECONDS

        yield display
