import os
import pty
import re
import signal
import subprocess

import pytest

import fhdpetsc
from fhdpetsc.io.lock import FolderLock
from tests.cli.background import background, kill, ranks_of, wait_for
from tests.simulation.small import assert_same_results, case_file, contents, small_case

ENDLESS = ("--set", "time.steps=1000000", "--set", "analysis.record_every=1000")


def errors_in(done):
    assert "Traceback" not in done.stderr and "PETSC ERROR" not in done.stderr, done.stderr
    return [line for line in done.stderr.splitlines() if line.startswith("error: ")]


def test_one_seed_gives_one_spectrum_on_1_2_and_5_ranks(cli, tmp_path):
    case = case_file(tmp_path, "inertial", grid__depth=1.0)
    for ranks in (1, 2, 5):
        done = cli("run", case, "-o", tmp_path / str(ranks), ranks=ranks)
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("Solver: fourier") == done.stdout.count("step 14 of 14") == 1
        assert done.stdout.count('"cell" streams') == 1
        assert done.stderr.count("grid.depth") == 1
        assert "\x1b" not in done.stdout
        results = fhdpetsc.read_results(tmp_path / str(ranks))
        assert results.attributes["ranks"] == ranks
        assert_same_results(results, fhdpetsc.read_results(tmp_path / "1"), 1e-8)


def test_petsc_options_reach_the_solvers_and_a_misspelt_one_is_named(cli, tmp_path):
    options = ["-log_view", "-stokes_ksp_type", "fgmres", "-stokes_ksp_view", "-stoks_ksp_rtol", "1e-3"]
    done = cli("run", case_file(tmp_path), "--", *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "type: fgmres" in done.stdout
    assert re.search(r"^KSPSolve .*^Checkpoint ", done.stdout, re.DOTALL | re.MULTILINE)
    assert re.findall(r"PETSc option (\S+) had no effect", done.stderr) == ["-stoks_ksp_rtol"]
    assert_same_results(fhdpetsc.read_results(tmp_path / "results/small"), fhdpetsc.run(small_case()), 1e-7)


@pytest.mark.parametrize(
    ("ranks", "arguments", "words"),
    [
        (1, [], "already holds results"),
        (2, ["--force", "--set", "fluid.viscosity=1"], "kinematic_viscosity"),
        (2, ["--force", "--", "-concentration_ksp_type", "nonsense"], "KSP type nonsense"),
        (1, ["--force", "--set", "grid.cells=[400000,400000]"], "memory"),
        (3, ["--force", "--set", "grid.cells=[2,8]"], "ranks"),
        (2, ["--resume", "--set", "fluid.density=3"], "fluid.density"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_changes_nothing(cli, tmp_path, ranks, arguments, words):
    case = case_file(tmp_path, analysis__modes=None, analysis__max_lag=None)
    fhdpetsc.run(case, tmp_path)
    before = contents(tmp_path)
    done = cli("run", case, "-o", tmp_path, *arguments, ranks=ranks)
    (message,) = errors_in(done)
    assert done.returncode == 2 and words in message
    assert contents(tmp_path) == before


def test_serial_copies_are_refused(cli, tmp_path):
    done = cli("run", case_file(tmp_path), cwd=tmp_path, env={"MV2_COMM_WORLD_SIZE": "2"})
    assert done.returncode == 2 and "serial copies" in errors_in(done)[0]
    assert not (tmp_path / "results").exists()


def test_a_blow_up_exits_1_with_one_message(cli, tmp_path):
    wild = {"initial__velocity": [300, 0], "fluid__kinematic_viscosity": 1e-6, "time__steps": 1000}
    done = cli("run", case_file(tmp_path, time__scheme="inertial", **wild), "-o", tmp_path, ranks=2)
    (message,) = errors_in(done)
    assert done.returncode == 1 and re.search(r"at step \d+: .*blown up.*time\.step", message)
    assert not fhdpetsc.read_results(tmp_path).attributes["complete"]


def test_a_failure_on_one_rank_ends_all(python, tmp_path):
    script = """
import sys
from mpi4py import MPI
from fhdpetsc.cli.main import main
from fhdpetsc.simulation.member import Member
def step(self):
    raise MemoryError
if MPI.COMM_WORLD.rank == 1:
    Member.step = step
sys.exit(main())
"""
    done = python("-c", script, "run", case_file(tmp_path), "-o", tmp_path, ranks=2)
    assert done.returncode == 1 and "out of memory on rank 1" in errors_in(done)[0]


def test_an_interrupt_during_start_up_spares_what_force_would_remove(tmp_path):
    case = case_file(tmp_path)
    fhdpetsc.run(case, tmp_path)
    before = contents(tmp_path)
    # Holding the folder's lock keeps the run in its start-up until it has the signal.
    lock = FolderLock(tmp_path)
    with background("run", case, "-o", tmp_path, "--force") as process:
        assert "10 x 6 cells" in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        lock.release()
        assert "earlier results" in process.communicate(timeout=100)[0]
    assert process.returncode == 1 and contents(tmp_path) == before


def test_one_command_serves_every_submission(cli, tmp_path):
    command = ("run", case_file(tmp_path, time__steps=3, analysis__skip=0), "-o", tmp_path, "--resume")
    first, second, third = cli(*command, "--max-wall", "0"), cli(*command), cli(*command)
    assert [done.returncode for done in (first, second, third)] == [75, 0, 0]
    assert "No checkpoint yet" in first.stdout and "wall-time limit at step 1 of 3" in first.stdout
    assert "Resuming from the checkpoint at step 1" in second.stdout
    assert "Already finished" in third.stdout


@pytest.mark.parametrize(
    ("ranks", "target", "number"),
    [(1, "process", signal.SIGINT), (2, "process", signal.SIGUSR1), (2, "last rank", signal.SIGTERM)],
)
def test_a_signal_gives_a_checkpoint_and_exit_75(tmp_path, ranks, target, number):
    with background("run", case_file(tmp_path), "-o", tmp_path, *ENDLESS, ranks=ranks) as process:
        wait_for(process, (tmp_path / "results.h5").exists)
        (process if target == "process" else ranks_of(process)[-1]).send_signal(number)
        output = process.communicate(timeout=100)[0]
    assert process.returncode == 75, output
    step = int(re.search(rf"Stopped by {number.name} at step (\d+)", output)[1])
    assert (tmp_path / f"checkpoints/realization_0000_step_{step:08d}.h5").exists()


def test_a_run_killed_as_it_writes_resumes_to_the_same_results(tmp_path):
    def newest():
        return max(tmp_path.glob("checkpoints/realization*"), default=None)

    case = small_case("inertial", time__steps=300, output__snapshot_every=50)
    path = case_file(
        tmp_path, "inertial", time__steps=300, output__snapshot_every=50, output__checkpoint_seconds=0
    )
    for ranks in (1, 2):
        before = newest()
        with background("run", path, "-o", tmp_path, "--resume", ranks=ranks) as process:
            wait_for(process, lambda before=before: newest() != before)
            wait_for(process, lambda: list(tmp_path.glob("checkpoints/.*partial")))
            kill(process)
        assert not fhdpetsc.read_results(tmp_path).attributes["complete"]
    assert_same_results(fhdpetsc.run(case, tmp_path, resume=True), fhdpetsc.run(case), 1e-7)
    assert not list(tmp_path.rglob("*partial"))


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path, ranks):
    screen, terminal = pty.openpty()
    seen = b""
    command = ("run", case_file(tmp_path), "-o", tmp_path, *ENDLESS, "--max-wall", 100)
    with background(*command, ranks=ranks, stdout=terminal, stderr=subprocess.DEVNULL):
        os.close(terminal)
        while not re.search(rb"\d:\d\d:\d\d left", seen):
            seen += os.read(screen, 4096)
    os.close(screen)
    assert b"/1000000" in seen and b"\x1b[2K" in seen and b"elapsed" not in seen
