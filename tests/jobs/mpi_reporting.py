"""A pytest plugin for runs under mpiexec: rank 0 reports, and a failure on any rank ends them all."""

import os
import sys
import time

from mpi4py import MPI

WORLD = MPI.COMM_WORLD

if WORLD.rank != 0:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

_errors = os.dup(sys.stderr.fileno())


def pytest_runtest_logreport(report):
    if not report.failed:
        return
    # Where all ranks fail alike, rank 0 has ended the job by then and the failure is shown once.
    time.sleep(2 * WORLD.rank)
    captured = "".join(f"\n--- {title}\n{text}" for title, text in report.sections)
    where = f"FAILED {report.nodeid} on rank {WORLD.rank} of {WORLD.size}"
    os.write(_errors, f"\n{report.longreprtext}{captured}\n{where}\n".encode(errors="replace"))
    # MPICH's launcher drops output that it has not passed on by the time of an abort.
    time.sleep(0.5)
    # The other ranks may be waiting for this one in a collective call.
    WORLD.Abort(1)


pytest_collectreport = pytest_runtest_logreport
