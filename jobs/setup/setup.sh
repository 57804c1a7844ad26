#!/usr/bin/env bash
# `make setup`: installs the checkout into a virtual environment, and has `fhdpetsc setup` give that its PETSc.
# Usage: [VENV=.venv] [ROUTE=auto|existing|debian|source] [PYTHON=python3] setup.sh [EXTRA...]
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

venv=${VENV:-.venv}
[[ $venv == /* ]] || venv=$PWD/$venv
state=$venv/fhdpetsc-setup
route=${ROUTE:-auto}
debian_python=/usr/bin/python3

fail() { echo "setup: $*" >&2; exit 1; }
can() { "$1" -c "import sys; assert sys.version_info >= (3, 11); $2" 2>/dev/null; }

# Debian compiles its petsc4py for its own Python, so that one is best if PETSc is to come from there.
suits_debian() {
    [[ -z ${PYTHON:-} || $(command -v "$PYTHON") -ef $debian_python ]] || return 1
    case $route in
    source) return 1 ;;
    auto | existing) [[ -z ${PETSC_DIR:-} ]] && ! can "${PYTHON:-python3}" 'import petsc4py' || return 1 ;;
    esac
    can "$debian_python" 'from fhdpetsc.installation.debian import *; assert can_provide(PETSC)'
}

create() {
    local python candidates=(python3 python3.{14,13,12,11})
    [[ ! -e $venv || -e $venv/pyvenv.cfg || -z $(find "$venv/" ! -type d -print -quit) ]] ||
        fail "$venv is not a virtual environment, and is left as it is. Choose another place with VENV="
    [[ -z ${PYTHON:-} ]] || candidates=("$PYTHON")
    if suits_debian; then
        [[ $route == existing ]] || "$debian_python" -m fhdpetsc.installation.debian python3-venv || true
        candidates=("$debian_python" "${candidates[@]}")
    fi
    for python in "${candidates[@]}"; do
        if can "$python" 'import ensurepip, venv'; then
            "$python" -m venv "$venv"
            return
        fi
    done
    fail "Python 3.11 or newer with its venv module is needed. Install one or load its module, or name it: make setup PYTHON=/path/to/python"
}

[[ $route =~ ^(auto|existing|debian|source)$ ]] || fail "ROUTE is auto, existing, debian or source, not '$route'"
# Two set-ups at once take turns, where the file system has locks.
exec 9<pyproject.toml
flock 9 2>/dev/null || true

[[ -e $venv/bin/python || -L $venv/bin/python ]] || create
# An interrupted creation leaves no pip.
can "$venv/bin/python" 'import pip' || "$venv/bin/python" -m ensurepip >/dev/null ||
    fail "the Python of $venv does not work. Load its module, or remove that folder to start again."

fingerprint=$({ pwd && cat pyproject.toml; } | cksum)
for part in core "$@"; do
    [[ ! -x $venv/bin/fhdpetsc || $(cat "$state/$part" 2>/dev/null) != "$fingerprint" ]] || continue
    extras=$(IFS=, && echo "${*:+[$*]}")
    echo "setup: installing fhdpetsc$extras and what it needs from PyPI into $venv"
    "$venv/bin/python" -m pip install --quiet --editable ".$extras" ||
        fail "pip failed, as it says above. Run this again to carry on."
    mkdir -p "$state"
    for installed in "$@" core; do
        echo "$fingerprint" >"$state/$installed"
    done
done
"$venv/bin/fhdpetsc" setup --yes --route "$route" ${PYTHON:+--python "$PYTHON"} ||
    fail "run this again to carry on, or remove $venv to start afresh, as with another PYTHON"
