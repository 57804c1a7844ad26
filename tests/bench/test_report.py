import re
from types import SimpleNamespace

import pytest

from fhdpetsc.doctor.local import usable_cores
from tests.support import small_case


def milliseconds(report):
    """By phase."""
    rows = re.findall(r"^  (\w+) +(-?[\d.]+) +-?\d+%", report, flags=re.MULTILINE)
    return {name: float(time) for name, time in rows}


@pytest.mark.parametrize("ranks", [1, 2])
def test_bench_prints_the_step_by_phase_with_memory_and_the_yardstick(cli, tmp_path, ranks):
    finished = cli("bench", "--set", "grid.cells=[16,8,12]", "--steps", 4, ranks=ranks, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert len(re.findall(r"^yardstick: [\d.]+ s", finished.stdout, flags=re.MULTILINE)) == 1
    assert "memory a rank" in finished.stdout
    phases = milliseconds(finished.stdout)
    assert {"Noise", "FFT", "Sweeps", "Advection", "Analysis"} <= phases.keys()
    assert ("Transpose" in phases) == (ranks > 1)
    assert phases["other"] >= 0, "no time may be counted twice"
    assert list(tmp_path.iterdir()) == []


def test_each_moment_of_a_step_is_counted_once_in_its_own_phase(monkeypatch, capsys):
    """The clock moves only where this test moves it."""
    from mpi4py import MPI

    from fhdpetsc.bench.report import Report
    from fhdpetsc.integrators import Integrator
    from fhdpetsc.profiling import phase

    clock, step = SimpleNamespace(now=0.0), Integrator.step

    def slow_step(integrator):
        clock.now += 0.001
        with phase("Stokes"):
            clock.now += 0.002
            for _ in range(2):
                with phase("FFT"):
                    clock.now += 0.004
        step(integrator)

    monkeypatch.setattr(Integrator, "step", slow_step)
    monkeypatch.setattr("fhdpetsc.bench.machine.yardstick", lambda: 0.5)
    for module in ("profiling", "bench.step"):
        monkeypatch.setattr(f"fhdpetsc.{module}.perf_counter", lambda: clock.now)
    Report(MPI.COMM_SELF, small_case(), steps=27).step()
    report = capsys.readouterr().out
    assert "step at 4×3×5: 0.011 s = 0.022 yardsticks" in report
    assert milliseconds(report) == {"FFT": 8, "Stokes": 2, "other": 1}


def test_an_unknown_part_is_refused(cli):
    finished = cli("bench", "--only", "step,erth")
    assert finished.returncode == 2
    assert "erth" in finished.stderr


@pytest.mark.skipif(usable_cores() < 2, reason="it times two ranks")
def test_bench_sets_two_ranks_against_two_halves_for_both_streams(cli):
    finished = cli("bench", "--only", "ranks", "--set", "grid.cells=[16,8,12]", "--steps", 1, ranks=2)
    assert finished.returncode == 0, finished.stderr
    rows = re.findall(r"^ +(cell|mode) +([12]) +(\S+) +\S+ +(\S+)", finished.stdout, flags=re.MULTILINE)
    # Only halos are messages: two planes of each of ten fields, or of seven with no force.
    assert [(streams, ranks, sent) for streams, ranks, _, sent in rows] == [
        ("cell", "1", "0"),
        ("cell", "2", f"{10 * 2 * 16 * 8 * 8:,}"),
        ("mode", "1", "0"),
        ("mode", "2", f"{7 * 2 * 16 * 8 * 8:,}"),
    ]
    verdicts = re.findall(r"at once take (\S+) s a step, so two ranks reach (\S+)%", finished.stdout)
    for (_, _, seconds, _), (halves, share) in zip(rows[1::2], verdicts, strict=True):
        assert float(share) == pytest.approx(100 * float(halves) / float(seconds), rel=2e-3, abs=0.1)


@pytest.mark.parametrize(("cells", "half"), [([16, 8, 13], (16, 8, 7)), ([17, 8], (9, 8))])
def test_a_half_is_the_larger_of_two_ranks_blocks(cells, half):
    from fhdpetsc.bench.halves import half_of

    case = small_case(cells)
    assert tuple(half_of(case).grid.cells) == half
    assert half_of(case).grid.spacing == pytest.approx(case.grid.spacing)
