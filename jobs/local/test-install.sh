#!/usr/bin/env bash
# `make test-install`: installs the last commit from a built wheel and from a git URL, and runs each on two ranks
# outside the checkout. Each new environment borrows the set-up one's libraries, so that PETSc is not compiled again.
set -euo pipefail

python=$(cd "${VENV:-.venv}/bin" && pwd)/python
checkout=$PWD
url=$("$python" -c 'import pathlib; print(pathlib.Path.cwd().as_uri())')
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH
export PATH=${python%/*}:$PATH

# try NAME REQUIREMENT
try() {
    local site
    echo "== from $1"
    "$python" -m venv "$1"
    site=$("$1/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    "$python" -c 'import sys; print(*sys.path[1:], sep="\n")' | grep -E '/(site|dist)-packages$' >"$site/borrowed.pth"
    "$1/bin/python" -m pip install --quiet --ignore-installed --no-deps "$2"
    [[ $("$1/bin/python" -c 'import fhdpetsc; print(fhdpetsc.__file__)') == "$site"/* ]]
    "$1/bin/python" -m fhdpetsc.doctor.local -n 2 \
        "$1/bin/fhdpetsc" run gradflex --set "grid.cells=[32,16,32]" --set time.steps=20 -o "results/$1"
    "$1/bin/fhdpetsc" plot "results/$1"
    [[ -s results/$1/results.h5 ]]
}

git clone --quiet "$checkout" source
"$python" -m pip wheel --quiet --no-deps --wheel-dir dist ./source
rm -rf source
try wheel dist/fhdpetsc-*.whl
try git "git+$url"
echo "Both installations ran."
