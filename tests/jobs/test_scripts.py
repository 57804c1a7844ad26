import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support import small_case

ROOT = Path(__file__).parents[2]


def test_every_script_passes_shellcheck():
    scripts = [ROOT / ".ci/run", *ROOT.glob("jobs/**/*.sh"), *ROOT.glob("jobs/*.sbatch")]
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    command = [shutil.which("shellcheck", path=path), "-x", *(s for s in scripts if s.name != "site.sh")]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_setup_leaves_a_folder_that_is_no_environment(tmp_path):
    (tmp_path / "thesis.tex").write_text("four years")
    environment = {**os.environ, "VENV": str(tmp_path), "ROUTE": "source", "PYTHON": sys.executable}
    done = subprocess.run(
        ["bash", ROOT / "jobs/setup/setup.sh"], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 1 and "not a virtual environment" in done.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_failure_on_one_rank_is_shown_and_ends_the_others(python, tmp_path):
    test = tmp_path / "test_lonely.py"
    test.write_text(
        "from mpi4py import MPI\n"
        "def test_it():\n"
        "    assert MPI.COMM_WORLD.rank == 0\n"
        "    MPI.COMM_WORLD.Barrier()\n"
    )
    plugins = ("-p", "tests.jobs.mpi_reporting", "-p", "no:cacheprovider")
    done = python(
        "-m", "pytest", *plugins, test, ranks=2, cwd=ROOT, env={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    )
    assert done.returncode != 0
    assert "test_it on rank 1 of 2" in done.stderr and "assert 1 == 0" in done.stderr


def options_of_make_run(folder, case, *options):
    """What `fhdpetsc run` is given, by an environment whose commands only note it."""
    (folder / "bin").mkdir(exist_ok=True)
    python = f'[[ $1 != -c ]] || exec {shlex.quote(sys.executable)} "$@"\nprintf "%s\\n" "$@" >noted'
    for name, text in ("python", python), ("fhdpetsc", ""):
        (folder / "bin" / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (folder / "bin" / name).chmod(0o755)
    environment = {**os.environ, "VENV": str(folder), "CASE": case, "OUTPUT": "out"}
    subprocess.run(["bash", ROOT / "jobs/local/run.sh", *options], cwd=folder, env=environment, check=True)
    noted = (folder / "noted").read_text().split()
    return " ".join(noted[noted.index("out") + 1 :])


def test_make_run_draws_by_mode_unless_the_case_or_the_earlier_run_has_its_own_streams(tmp_path):
    (tmp_path / "own.toml").write_text(small_case(noise__streams="rank").to_toml())
    assert options_of_make_run(tmp_path, "own.toml") == ""
    assert options_of_make_run(tmp_path, "gradflex") == "--set noise.streams=mode"
    for own in ("noise.streams=cell", "fluid.temperature=300+x"):
        assert options_of_make_run(tmp_path, "gradflex", "--set", own) == f"--set {own}"
    (tmp_path / "out").mkdir()
    (tmp_path / "out/results.h5").touch()
    assert options_of_make_run(tmp_path, "gradflex") == "--resume"
    assert options_of_make_run(tmp_path, "gradflex", "--force") == "--set noise.streams=mode --force"
