#!/usr/bin/env bash
# `make run`: runs a case on this machine's cores, draws it, and compares it with theory.
# Usage: [VENV=.venv] [CASE=gradflex] [OUTPUT=results/NAME] [RANKS=all cores] run.sh [OPTION OF fhdpetsc run...]
set -euo pipefail

bin=${VENV:-.venv}/bin
case=${CASE:-gradflex}
output=${OUTPUT:-results/$(basename "$case" .toml)}

# "mode" streams, unless the case names its own or cannot use them. A bad case is for the run to report.
suits_mode='
import argparse, sys
from fhdpetsc.case.planning.streams import mode_obstacles
from fhdpetsc.cli.arguments import add_case_arguments, case_from
add_case_arguments(parser := argparse.ArgumentParser(add_help=False))
case = case_from(parser.parse_known_args()[0])
sys.exit("streams" in case.noise.model_fields_set or bool(mode_obstacles(case)))'
options=()
if "$bin/python" -c "$suits_mode" "$case" "$@" 2>/dev/null; then
    options=(--set noise.streams=mode)
fi
if [[ " $* " != *" --force "* || " $* " == *" --resume "* ]] && [[ -n $(ls -A "$output" 2>/dev/null) ]]; then
    echo "$output holds an earlier run, which is kept and carried on. To start afresh: make run ARGS=--force"
    # A resume keeps the streams that the run has.
    if [[ -e $output/results.h5 || -n $(ls -A "$output/checkpoints" 2>/dev/null) ]]; then
        options=()
    fi
    options+=(--resume)
fi
"$bin/python" -m fhdpetsc.doctor.local ${RANKS:+-n "$RANKS"} \
    "$bin/fhdpetsc" run "$case" -o "$output" "${options[@]}" "$@"
printf '\nFigures:\n'
"$bin/fhdpetsc" plot "$output"
printf '\n%s against theory:\n' "$output/results.h5"
"$bin/fhdpetsc" compare "$output"
