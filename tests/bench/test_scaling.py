import csv

import pytest

from fhdpetsc.bench.resizing import scaled_case
from fhdpetsc.bench.scaling import launcher_command
from fhdpetsc.bench.scaling_report import Row, efficiency
from fhdpetsc.case import load_case
from fhdpetsc.doctor.local import usable_cores

STUDY = ("bench", "--scaling", "--set", "grid.cells=[32,4,32]", "--steps", "2")


def test_weak_scaling_keeps_the_spacing_and_the_cells_of_a_rank():
    case = load_case("gradflex")
    grown = scaled_case(case, "weak", 6)
    assert tuple(grown.grid.cells) == (768, 64, 512)
    assert grown.grid.spacing == pytest.approx(case.grid.spacing)
    assert tuple(scaled_case(load_case("earth"), "weak", 4).grid.cells) == (512, 128)


@pytest.mark.parametrize(("kind", "expected"), [("strong", 0.5), ("weak", 2)])
def test_efficiency(kind, expected):
    first, later = (Row(kind, "measured", ranks, "", "", seconds, 0) for ranks, seconds in ((2, 1), (8, 0.5)))
    assert efficiency(later, first) == expected


def test_study_labels_its_model_and_keeps_earlier_results(cli, tmp_path):
    command = (*STUDY, "--kind", "strong", "--ranks", "1", "--count-ranks", "2,3", "-o", tmp_path)
    done = cli(*command)
    assert done.returncode == 0, done.stderr
    assert "NOT measured" in done.stdout and "ranks  nodes" in done.stdout
    table = (tmp_path / "scaling.csv").read_text(encoding="utf-8")
    rows = [
        (row["source"], int(row["ranks"]), int(row["nodes"])) for row in csv.DictReader(table.splitlines())
    ]
    assert rows == [
        ("measured", 1, 1),
        *(("model", 2**power, max(1, 2**power // 64)) for power in range(1, 11)),
    ]
    counted = csv.DictReader((tmp_path / "traffic.csv").read_text(encoding="utf-8").splitlines())
    halos = 10 * 2 * 22 * 7 * 8
    assert [(int(row["ranks"]), int(row["bytes"])) for row in counted] == [(2, 2 * halos), (3, 3 * halos)]
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")

    again = cli(*command)
    assert again.returncode == 2 and "--force" in again.stderr
    assert (tmp_path / "scaling.csv").read_text(encoding="utf-8") == table


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--ranks", "1;2"), "commas"),
        (("--ranks", str(usable_cores() + 1)), "would measure nothing"),
        (("--ranks", "2048", "--launcher", "srun"), "too many ranks"),
        (("--count-ranks", "0", "--launcher", "no-such-launcher"), "cannot start the launcher"),
    ],
)
def test_bad_requests_are_refused(cli, tmp_path, options, cause):
    done = cli(*STUDY, *options, "-o", tmp_path)
    assert done.returncode == 2 and cause in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("ranks", "nodes"), [(1, 1), (48, 1), (49, 2), (96, 2), (97, 3), (112, 3), (200, 3)])
def test_srun_is_held_to_the_fewest_nodes(monkeypatch, ranks, nodes):
    monkeypatch.setenv("SLURM_TASKS_PER_NODE", "16,48(x2)")
    count = ["-n", str(ranks)]
    assert launcher_command("/bin/srun -l", ranks) == ["/bin/srun", f"--nodes={nodes}", "-l", *count]
    assert launcher_command("mpiexec", ranks) == ["mpiexec", *count]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("traffic.csv", (), "--force"),
        ("scaling.png", (), "--force"),
        ("traffic.csv", ("--force", "--launcher", "no-such-launcher"), "cannot start"),
        ("scaling.csv", ("--force", "--launcher", "sh -c 'shift; exec \"$@\"'"), "-n 2 and started 1"),
    ],
)
def test_a_refused_study_leaves_the_earlier_one(cli, tmp_path, name, options, cause):
    (tmp_path / name).write_text("an hour on 1,024 ranks")
    ranks = "2" if options else "1"
    done = cli(*STUDY, "--ranks", ranks, "--count-ranks", "0", *options, "-o", tmp_path)
    assert done.returncode == 2 and cause in done.stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == ["an hour on 1,024 ranks"]
