import pytest

from fhdpetsc import kernel_cache
from fhdpetsc.doctor.diagnosis import judge_launch, judge_library
from fhdpetsc.doctor.probes import Outcome, probe

HEALTHY = {
    "binding": "3.18.1",
    "version": "3.18.5",
    "scalar": "float64",
    "index": "int32",
    "numpy": "1.26.4",
    "mpi_libraries": ["/usr/lib/libmpi.so.40"],
    "mpi_ranks": 2,
    "petsc_ranks": 2,
}


def test_this_installation_is_healthy(cli):
    done = cli("doctor")
    assert done.returncode == 0, done.stdout
    assert "2 ranks see each other" in done.stdout and "No problem found" in done.stdout
    assert f"kernels are compiled in {kernel_cache.folders()[0].parent}" in done.stdout


def test_under_a_launcher_that_launch_is_checked_and_reported_once(cli):
    done = cli("doctor", "--quick", ranks=2)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("2 ranks see each other") == 1


def test_serial_copies_are_refused_by_run_and_named_by_doctor(cli, tmp_path):
    # Of the two launchers' variables, the one that this MPI does not read.
    foreign = "PMI_SIZE" if probe("mpi", 120).answers[0]["vendor"] == "Open MPI" else "OMPI_COMM_WORLD_SIZE"
    run = cli("run", "gradflex", "--set", "grid.cells=[8,4,8]", "-o", tmp_path / "out", env={foreign: "2"})
    assert run.returncode == 2 and "2 serial copies" in run.stderr
    assert not (tmp_path / "out").exists()
    doctor = cli("doctor", "--quick", env={foreign: "2"})
    assert doctor.returncode == 1 and "belongs to another MPI" in doctor.stdout


@pytest.mark.parametrize(
    ("change", "cause", "remedy"),
    [
        ({"scalar": "complex128"}, "complex numbers", "--with-scalar-type=real"),
        ({"scalar": "float32"}, "single precision", "--with-precision=double"),
        ({"binding": "3.19.0"}, "does not match PETSc 3.18.5", "PETSC_DIR"),
        ({"binding": "3.9.0", "version": "3.9.4"}, "too old", "3.18"),
        ({"mpi_libraries": ["/a/libmpi.so.12", "/b/libmpi.so.40"]}, "different MPIs", "MPICC"),
    ],
)
def test_unfit_builds_of_petsc(change, cause, remedy):
    assert judge_library("petsc", Outcome([HEALTHY])).status == "ok"
    finding = judge_library("petsc", Outcome([HEALTHY | change]))
    assert finding.status == "problem" and cause in finding.text and remedy in finding.remedy


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ("ValueError: numpy.dtype size changed, may indicate binary incompatibility", "another NumPy"),
        ("ImportError: libpetsc.so.3.20: cannot open shared object file", "does not match the PETSc"),
        ("ImportError: /x/petsc4py/lib/PETSc.so: undefined symbol: DMStagSetUp", "does not match the PETSc"),
        ("ImportError: /x/petsc4py/lib/PETSc.so: undefined symbol: ompi_mpi_int", "another MPI"),
        ("ModuleNotFoundError: No module named 'petsc4py'", "missing"),
    ],
)
def test_failed_imports_are_explained_and_quoted(message, cause):
    output = f"Traceback (most recent call last):\n  ...\n{message}\n"
    finding = judge_library("petsc", Outcome([], "failed", output))
    assert finding.status == "problem" and cause in finding.text and message in finding.text


def test_a_petsc_without_mpi_is_found():
    finding = judge_launch(Outcome([HEALTHY | {"petsc_ranks": 1}]), "mpiexec", 2)
    assert finding.status == "problem" and "built without" in finding.text


@pytest.mark.parametrize(
    ("library", "seconds", "cause"),
    [
        ("import os; os.kill(os.getpid(), 9)", 120, "crashed"),
        ("import time; time.sleep(600)", 0.3, "hung for 0.3 s"),
        ("raise SystemExit", 120, "gave no answer"),
    ],
)
def test_a_library_that_takes_its_process_down_is_a_finding(monkeypatch, tmp_path, library, seconds, cause):
    (tmp_path / "h5py.py").write_text(library)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    finding = judge_library("hdf5", probe("hdf5", seconds))
    assert finding.status == "problem" and cause in finding.text and finding.remedy
