#!/usr/bin/env bash
# `make run`: runs a case on this machine's cores, draws it, and compares it with theory.
# Usage: [VENV=.venv] [CASE=gradflex] [OUTPUT=results/NAME] [RANKS=all cores] run.sh [OPTION OF fhdpetsc run...]
set -euo pipefail

bin=${VENV:-.venv}/bin
case=${CASE:-gradflex}
output=${OUTPUT:-results/$(basename "$case" .toml)}

resume=()
if [[ " $* " != *" --force "* && -n $(ls -A "$output" 2>/dev/null) ]]; then
    echo "$output holds an earlier run, which is kept and carried on. To start afresh: make run ARGS=--force"
    resume=(--resume)
fi
"$bin/python" -m fhdpetsc.doctor.local ${RANKS:+-n "$RANKS"} \
    "$bin/fhdpetsc" run "$case" -o "$output" "${resume[@]}" "$@"
printf '\nFigures:\n'
"$bin/fhdpetsc" plot "$output"
printf '\n%s against theory:\n' "$output/results.h5"
"$bin/fhdpetsc" compare "$output"
