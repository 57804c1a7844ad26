"""The job scripts against stand-ins for the commands of SLURM. `make test-slurm` uses the real ones."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

JOBS = Path(__file__).parents[2] / "jobs"
STAND_INS = {
    "srun": 'printf "%s\\n" "$@" >>srun.log; ${CANCEL:+kill $PPID}; exit "${STATUS:-0}"',
    "scontrol": 'echo "$*" >>scontrol.log',
    "squeue": 'echo "${END:-$(($(date +%s) + 86400))}"',
}


@pytest.fixture
def submit(tmp_path):
    for name, body in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    shutil.copy(JOBS / "common.sh", tmp_path)  # away from any site.sh

    def run(script, *arguments, **variables):
        environment = {
            "PATH": f"{tmp_path}:{os.environ['PATH']}",
            "FHDPETSC_JOBS": str(tmp_path),
            "FHDPETSC": "fhdpetsc",
            "SLURM_JOB_ID": "41",
        }
        done = subprocess.run(["bash", JOBS / script, *arguments], cwd=tmp_path, env=environment | variables)
        logs = (tmp_path / f"{name}.log" for name in ("srun", "scontrol"))
        return done.returncode, *(log.read_text().splitlines() if log.exists() else [] for log in logs)

    return run


@pytest.mark.parametrize(
    ("variables", "requeued"),
    [
        ({"STATUS": "75"}, True),
        ({"STATUS": "0"}, False),
        ({"STATUS": "1"}, False),
        ({"STATUS": "2"}, False),
        ({"STATUS": "75", "CANCEL": "yes"}, False),
        ({"STATUS": "75", "SLURM_RESTART_COUNT": "100"}, False),
    ],
)
def test_only_an_early_stop_is_requeued(submit, variables, requeued):
    status, words, requests = submit("requeue.sbatch", "my case.toml", **variables)
    assert status == int(variables["STATUS"])
    assert words[-2:] == ["--resume", "my case.toml"]
    assert requests == ["requeue 41"] * requeued


def test_a_run_stops_before_the_time_limit(submit):
    _, words, _ = submit("run.sbatch", "gradflex", "--", "-log_view")
    assert words[:3] == ["fhdpetsc", "run", "--max-wall"] and words[4:] == ["gradflex", "--", "-log_view"]
    assert 80_000 < int(words[3]) <= 86_400 - 300


def test_a_job_without_a_time_limit_has_no_deadline(submit):
    assert submit("run.sbatch", "gradflex", END="NONE") == (0, ["fhdpetsc", "run", "gradflex"], [])


def test_an_array_task_has_its_own_seed_and_requeues_only_itself(submit):
    task = {"SLURM_ARRAY_JOB_ID": "41", "SLURM_ARRAY_TASK_ID": "7", "STATUS": "75"}
    _, words, requests = submit("ensemble.sbatch", "my runs", "gradflex", **task)
    assert words[-5:] == ["-o", "my runs/seed-7", "--set", "noise.seed=7", "gradflex"]
    assert requests == ["requeue 41_7"]


def test_a_missing_argument_launches_nothing(submit):
    assert submit("ensemble.sbatch", "gradflex") == (2, [], [])
