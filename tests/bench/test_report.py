import re

import pytest


@pytest.mark.parametrize("ranks", [1, 2])
def test_bench_prints_the_step_by_phase_with_memory_and_the_yardstick(cli, tmp_path, ranks):
    finished = cli("bench", "--set", "grid.cells=[16,8,12]", "--steps", 4, ranks=ranks, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert len(re.findall(r"^yardstick: [\d.]+ s", finished.stdout, flags=re.MULTILINE)) == 1
    assert "memory a rank" in finished.stdout
    step = float(re.search(r"step at 16×8×12: (\S+) s", finished.stdout)[1])
    phases = dict(re.findall(r"^  (\w+) +(-?[\d.]+) +-?\d+%", finished.stdout, flags=re.MULTILINE))
    assert {"Noise", "FFT", "Sweeps", "Advection", "Analysis"} <= phases.keys()
    assert ("Transpose" in phases) == (ranks > 1)
    assert float(phases["other"]) >= 0, "no time may be counted twice"
    assert sum(map(float, phases.values())) == pytest.approx(1e3 * step, rel=0.05)
    assert list(tmp_path.iterdir()) == []


def test_an_unknown_part_is_refused(cli):
    finished = cli("bench", "--only", "step,erth")
    assert finished.returncode == 2
    assert "erth" in finished.stderr
