"""Compiling petsc4py and mpi4py from PyPI's sources, and PETSc too unless the site has one. Needs no root."""

import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fhdpetsc.doctor.diagnosis import OLDEST_PETSC, series_of
from fhdpetsc.installation import debian, pip
from fhdpetsc.installation.environment import PREFIX, PROGRAMS, SITE, Closed, Plan, has_own, say
from fhdpetsc.installation.requirements import has_numpy_2, installed, numpy_1_in_words
from fhdpetsc.progress import task

Series = tuple[int, ...]

# Every package has an upper bound, as a new Cython or setuptools often breaks the sources that precede it.
_PETSC = (3, 26)
_MPI4PY = "mpi4py>=4,<4.2"
_MPICH = "mpich>=4,<5.1"
# SciPy's build suits any processor. Its later versions rename their symbols, so PETSc cannot link to them.
_OPENBLAS = "scipy-openblas32==0.3.23.293.2"
_PACKING_TOOLS = ("wheel<0.49", "patchelf<0.20; platform_system == 'Linux'")
# By the first series of petsc4py that they suit.
_TOOLS = {
    (3, 24): ("cython>=3.1,<3.4", "setuptools>=77,<85"),
    (3, 20): ("cython>=3.0.1,<3.1", "setuptools>=64,<76"),
    (3, 18): ("cython==0.29.36", "setuptools>=64,<76"),
}
_FIRST_WITH_NUMPY_2 = (3, 22)
# No -march=native: a cluster's login and compute nodes often differ.
_CONFIGURE = "--with-fc=0 --with-cxx=0 --with-cudac=0 --with-x=0 COPTFLAGS=-O2"
_LOG = PREFIX / "build.log"


def everything() -> Plan:
    """A part that is already there is kept, so an interrupted build carries on."""
    _require_tools()
    packages = installed()
    # They would point the build at another PETSc.
    variables = {name: value for name, value in os.environ.items() if name not in ("PETSC_DIR", "PETSC_ARCH")}
    mpicc = None if "mpich" in packages else _site_compiler()
    variables["MPICC"] = mpicc or str(PROGRAMS / "mpicc")
    options = os.environ.get("PETSC_CONFIGURE_OPTIONS", "")
    blas = "" if "blas" in options or "petsc" in packages else _site_blas(mpicc or "cc")
    wheels = [_MPICH, _MPI4PY] * (mpicc is None) + [_OPENBLAS] * (blas is None)
    series = series_of(packages["petsc"].version) if "petsc" in packages else _PETSC
    sources = [_MPI4PY] * (mpicc is not None and not has_own("mpi4py"))
    if not has_own("petsc4py"):
        sources += [_of_series("petsc", series)] * ("petsc" not in packages) + [
            _of_series("petsc4py", series)
        ]
    elif not mpicc:
        raise Closed("mpi4py must be compiled with the mpicc of this petsc4py: load that MPI, or set MPICC")

    def carry_out() -> None:
        with _undone_unless_petsc_is_built():
            if wheels:
                pip.install(wheels)
            library = blas
            if library is None:
                library = f"--with-blaslapack-lib={min(SITE.glob('scipy_openblas32/**/libopenblas*.so'))}"
            variables["PETSC_CONFIGURE_OPTIONS"] = f"{_CONFIGURE} {library} {options}"
            for requirement in sources:
                _compile(requirement, variables, series)

    items = [f"{', '.join(map(_name, sources))}, compiled with {variables['MPICC']}: up to half an hour"]
    if mpicc is None:
        items.append(
            "MPICH and mpi4py from PyPI, as no mpicc works (on a cluster, load the site's MPI first)"
        )
    if blas is None:
        items.append("OpenBLAS from PyPI, as no BLAS is found")
    return Plan(items, carry_out)


def bindings_for_site() -> Plan:
    """For the PETSc in $PETSC_DIR, as a cluster's module sets it."""
    folder = os.environ.get("PETSC_DIR", "")
    if not folder:
        raise Closed("PETSC_DIR is not set")
    if Path(folder).resolve().is_relative_to(debian.PETSC_FOLDER):
        raise Closed("PETSC_DIR is Debian's, whose petsc4py needs no compiling")
    series = _site_series(Path(folder))
    _require_tools()
    if (mpicc := _site_compiler()) is None:
        raise Closed(f"the PETSc in {folder} needs its mpicc: load that MPI, or set MPICC")
    sources = [each for each in (_MPI4PY, _of_series("petsc4py", series)) if not has_own(_name(each))]
    packages = installed()
    needs_numpy_1 = series < _FIRST_WITH_NUMPY_2 and has_numpy_2(packages)

    def carry_out() -> None:
        if needs_numpy_1:
            pip.go_back_to_numpy_1()
        with _undone_unless_petsc_is_built():
            for requirement in sources:
                _compile(requirement, {**os.environ, "MPICC": mpicc}, series)

    items = [f"{', '.join(map(_name, sources))}, compiled for {folder} with {mpicc}: a few minutes"]
    return Plan([*items, numpy_1_in_words(packages)] if needs_numpy_1 else items, carry_out)


@contextmanager
def _undone_unless_petsc_is_built() -> Iterator[None]:
    """An MPI that is left over from a failed build would be in the way of every other route."""
    before = installed().keys()
    try:
        yield
    finally:
        now = installed().keys()
        if (added := sorted((now - before) & {"mpich", "mpi4py", "scipy-openblas32"})) and not now & {
            "petsc",
            "petsc4py",
        }:
            say(f"removing {', '.join(added)} again")
            pip.pip(["uninstall", "--yes", *added], to_the_end=True)


def _site_series(folder: Path) -> Series:
    """Refuses a PETSc that fhdpetsc could not use, before minutes go into compiling for it."""
    headers = [folder / "include/petscversion.h", folder / "include/petscconf.h"]
    headers.append(folder / os.environ.get("PETSC_ARCH", "") / "include/petscconf.h")
    text = "".join(header.read_text(errors="replace") for header in headers if header.is_file())
    defined = dict(re.findall(r"^#\s*define\s+PETSC_(\w+)[ \t]+(\S+)", text, re.MULTILINE))
    if "VERSION_MINOR" not in defined or "ARCH" not in defined:
        raise Closed(f"PETSC_DIR={folder} holds no configured PETSc with its headers; check PETSC_ARCH too")
    series = int(defined["VERSION_MAJOR"]), int(defined["VERSION_MINOR"])
    faults = {
        "is too old": series < OLDEST_PETSC,
        "is built for complex numbers": "USE_COMPLEX" in defined,
        "is not in double precision": "USE_REAL_DOUBLE" not in defined,
        "is built without MPI": "HAVE_MPIUNI" in defined,
    }
    for fault, applies in faults.items():
        if applies:
            raise Closed(f"the PETSc in {folder} {fault}")
    return series


def _require_tools() -> None:
    # PETSc's build hands these paths to a shell as they are.
    for folder in (PREFIX, tempfile.gettempdir()):
        if re.search(r"[^\w/.+@=~-]", str(folder)):
            raise Closed(
                f"PETSc cannot be compiled under {folder}: choose a path with no space or punctuation"
            )
    for tool in ("cc", "make"):
        if not shutil.which(tool):
            raise Closed(f"compiling needs '{tool}': install a C compiler and make, or load their module")
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise Closed("compiling needs Python's headers: install them (python3-dev), or use another Python")


def _site_compiler() -> str | None:
    """A wrapper can be on PATH without its headers and libraries, as Debian's openmpi-bin leaves it."""
    named = os.environ.get("MPICC")
    mpicc = shutil.which(named or "mpicc")
    if mpicc and _links(mpicc, "#include <mpi.h>", "MPI_Init(0, 0)"):
        return mpicc
    if named:
        raise Closed(f"MPICC={named} cannot compile an MPI program")
    return None


def _site_blas(compiler: str) -> str | None:
    """PETSc's option for the machine's BLAS and LAPACK."""
    for libraries in (["-lopenblas"], ["-lflexiblas"], ["-llapack", "-lblas"]):
        if _links(compiler, "void dgemm_(void), dgeev_(void);", "dgemm_(); dgeev_()", libraries):
            return f"--with-blaslapack-lib=[{','.join(libraries)}]"
    return f"--with-blaslapack-dir={root}" if (root := os.environ.get("MKLROOT")) else None


def _links(compiler: str, heading: str, call: str, libraries: Sequence[str] = ()) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "trial.c")
        source.write_text(f"{heading}\nint main(void) {{ {call}; return 0; }}\n")
        command = [compiler, str(source), "-o", str(source.with_suffix("")), *libraries]
        return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).returncode == 0


def _compile(requirement: str, variables: dict[str, str], series: Series) -> None:
    """The tools go in a temporary folder. pip's own isolation would take their newest versions."""
    name = _name(requirement)
    era = series if name == "petsc4py" else _PETSC
    tools = next(tools for first, tools in _TOOLS.items() if era >= first)
    say(f"compiling {requirement} (log: {_LOG})")
    with task(f"compiling {name}"), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        pip.pip(["install", f"--target={folder}/tools", *tools, *_PACKING_TOOLS], log=_LOG)
        variables = {**variables, "TMPDIR": folder}
        # It would override PETSc's make variables with those given to `make setup`.
        variables.pop("MAKEFLAGS", None)
        for variable, first in ("PATH", f"{folder}/tools/bin:{PROGRAMS}"), ("PYTHONPATH", f"{folder}/tools"):
            variables[variable] = os.pathsep.join(filter(None, [first, variables.get(variable)]))
        if name == "petsc4py":
            # It is one huge file of glue, which higher optimisation only makes slow to compile.
            variables["CFLAGS"] = f"{variables.get('CFLAGS', '')} -O1 -g0"
        # pip's cache would hand back a wheel that was linked to another MPI.
        fresh = ["--no-cache-dir", f"--no-binary={name}", "--no-build-isolation", "--no-deps"]
        pip.pip(["wheel", "--verbose", *fresh, f"--wheel-dir={folder}", requirement], variables, _LOG)
        pip.install_wheels(Path(folder))


def _of_series(name: str, series: Series) -> str:
    return f"{name}=={series[0]}.{series[1]}.*"


def _name(requirement: str) -> str:
    return re.split("[<=>]", requirement)[0]
