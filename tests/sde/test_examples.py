import re
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


@pytest.fixture
def example(python, tmp_path):
    """Run a script at a small size, and return each `value ± error` that it prints, with all its output."""

    def run(name, paths, steps):
        figure = tmp_path / "figure.png"
        arguments = ("--paths", paths, "--steps", steps, "--output", figure)
        done = python(EXAMPLES / name, *arguments, env={"MPLBACKEND": "Agg"})
        assert done.returncode == 0, done.stderr
        assert figure.read_bytes().startswith(b"\x89PNG")
        return [tuple(map(float, pair)) for pair in re.findall(r"(\S+) ± (\S+)", done.stdout)], done.stdout

    return run


def test_the_particle_near_a_wall(example):
    (*kinetic, (wrong, wrong_error)), output = example("particle_near_wall.py", paths=1000, steps=1500)
    exact = float(re.search(r"Gibbs-Boltzmann +mean gap (\S+)", output)[1])
    assert len(kinetic) == 2
    assert all(abs(gap - exact) < 4 * error for gap, error in kinetic)
    assert exact - wrong > 4 * wrong_error


def test_burgers(example):
    ((explicit, explicit_error), _, *implicit), _ = example("burgers.py", paths=50, steps=400)
    assert len(implicit) == 2
    assert all(abs(value - 1) < 4 * error for value, error in implicit)
    assert 1 - explicit > 4 * explicit_error
