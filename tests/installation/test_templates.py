import os
import subprocess
import tomllib
from pathlib import Path

from fhdpetsc.cli.main import main
from fhdpetsc.installation.environment import PROGRAMS
from fhdpetsc.installation.templates import PATTERNS

ROOT = Path(__file__).parents[2]


def test_a_wheel_holds_the_files_that_are_written_out():
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["data-files"]
    assert sorted(each for patterns in folders.values() for each in patterns) == sorted(PATTERNS)
    assert all(f"share/fhdpetsc/{Path(each).parent}" == name for name in folders for each in folders[name])


def test_a_changed_file_is_replaced_only_by_force(tmp_path, capsys):
    words = ["templates", str(tmp_path)]
    assert main(words) == main(words) == 0
    edited, removed = tmp_path / "jobs/run.sbatch", tmp_path / "solvers/sparse-direct.opts"
    edited.write_text("mine")
    removed.unlink()
    assert main(words) == 2 and str(edited) in capsys.readouterr().err
    assert edited.read_text() == "mine" and not removed.exists()
    assert main([*words, "--force"]) == 0
    for file in (edited, removed):
        assert file.read_bytes() == (ROOT / file.relative_to(tmp_path)).read_bytes()


def test_the_scripts_find_their_parts_and_the_command_outside_the_checkout(tmp_path):
    folder = tmp_path / "Ann's runs"
    assert main(["templates", str(folder)]) == 0
    variables = {"PATH": os.defpath, "SLURM_JOB_ID": "1"}
    shell = ["bash", "-c", 'source jobs/common.sh; realpath "$FHDPETSC"; jobs/paper/panel.sh']
    done = subprocess.run(shell, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.stdout == f"{(PROGRAMS / 'fhdpetsc').resolve()}\n" and done.stderr.startswith("usage")
