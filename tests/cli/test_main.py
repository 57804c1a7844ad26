"""What is settled before MPI or PETSc starts."""

import argparse
import os
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fhdpetsc
from fhdpetsc.cli.main import COMMANDS, main
from fhdpetsc.cli.petsc import check_options
from fhdpetsc.cli.progress import TimeLeft, duration
from fhdpetsc.cli.run import wall_seconds


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))


def test_version_and_help_print_once_under_a_launcher(cli, capsys):
    assert cli("--version", ranks=2).stdout.split() == ["fhdpetsc", fhdpetsc.__version__]
    assert main(["--help"]) == 0
    assert set(COMMANDS) <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "COMMAND"),
        (["rn"], "invalid choice"),
        (["run"], "CASE"),
        (["run", "earth", "--max-wall", "nan"], "0 or more"),
        (["run", "earth", "--max-wall=-1"], "0 or more"),
        (["run", "earth", "-o", ""], "empty"),
        (["run", "earth", "-log_view"], "follow --"),
    ],
)
def test_a_bad_command_line_is_one_line_and_exit_2(capsys, words, cause):
    assert main(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ") and cause in line


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-options_file missing.opts", "cannot read .* missing.opts"),
        ("-options_file .", "directory"),
        ("-options_file -log_view", "needs the name"),
        ("-options_file", "needs the name"),
        ("-options_file prose.opts", "line 3 of prose.opts"),
        ("log_view", "not a PETSc option"),
        ("-stokes_ksp_type gmres cg", "'cg' is not"),
        ("-stokes_ksp_type=gmres", "write -stokes_ksp_type gmres"),
        ("-log_view --force", "before the --"),
        ("-log_view :missing/log.txt", "cannot write"),
    ],
)
def test_bad_petsc_options_are_refused(tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prose.opts").write_text("# a comment\n-log_view\nstokes_ksp_type cg\n")
    check_options(["-log_view", ":log.txt", "-shift", "-1e-3", "-info"])
    with pytest.raises(fhdpetsc.InputError, match=cause):
        check_options(options.split())


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("cp1252", "\r")]
)
def test_petsc_reads_an_options_file_however_it_was_saved(python, tmp_path, encoding, line_end):
    path = tmp_path / "my.opts"
    path.write_bytes(line_end.join(["# 20 °C", "-stokes_ksp_max_it 7", ""]).encode(encoding))
    script = tmp_path / "read.py"
    script.write_text(
        "from fhdpetsc.cli.petsc import petsc_session\n"
        f"with petsc_session(['-options_file', {str(path)!r}]):\n"
        "    from petsc4py import PETSc\n"
        "    print(PETSc.Options().getInt('stokes_ksp_max_it'))\n"
    )
    assert python(script).stdout == "7\n"


@given(st.integers(1, 10**7))
def test_a_printed_duration_reads_back(seconds):
    assert wall_seconds(duration(seconds)) == wall_seconds(str(seconds)) == seconds


@given(st.text("0123456789:.-e naif", max_size=9))
def test_a_wall_time_is_not_negative_or_refused(text):
    try:
        assert wall_seconds(text) >= 0
    except argparse.ArgumentTypeError as error:
        assert text in str(error)


def test_time_left_leaves_out_start_up():
    clock = TimeLeft()
    assert clock.estimate(now=100.0, ticks_left=50) is None
    assert clock.estimate(now=105.0, ticks_left=40) == 20.0


def test_help_calls_a_default_a_default(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    for name in COMMANDS:
        assert main([name, "--help"]) == 0
    text = capsys.readouterr().out
    assert re.findall(r" \((?!default: )[^()]*\)$", text, re.MULTILINE) == []
    assert all(f"(default: {each})" in text for each in ("results/NAME-theory", "2,8,16", "both"))
    assert "(seconds, or H:MM:SS)" in text and "default: None" not in text
