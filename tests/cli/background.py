"""A run in the background, to be watched, signalled and killed."""

import subprocess
import time
from contextlib import contextmanager, suppress

import psutil

from tests.conftest import LAUNCH_ENVIRONMENT, python_command


@contextmanager
def background(*arguments, ranks=1, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, **streams}
    command = python_command("-m", "fhdpetsc", *arguments, ranks=ranks)
    environment = {**LAUNCH_ENVIRONMENT, "TERM": "xterm", "FHDPETSC_PROGRESS": "auto"}
    with subprocess.Popen(
        command, env=environment, stdin=subprocess.DEVNULL, text=True, **streams
    ) as process:
        try:
            yield process
        finally:
            kill(process)


def ranks_of(process):
    return [
        child
        for child in psutil.Process(process.pid).children(recursive=True)
        if "fhdpetsc" in child.cmdline()
    ]


def kill(process):
    if process.poll() is None:
        for victim in (*ranks_of(process), process):
            with suppress(psutil.NoSuchProcess):
                victim.kill()
        process.wait()


def wait_for(process, condition, patience=200):
    deadline = time.monotonic() + patience
    while not condition():
        assert process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.005)
