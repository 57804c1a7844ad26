#!/bin/bash
# The time of a step on one grid, on 1, 2, 4, ... of the tasks: a table and a figure.
# Usage: sbatch jobs/strong-scaling.sbatch [OPTION OF fhdpetsc bench...]
#SBATCH --job-name=fhd-strong
#SBATCH --ntasks=1024
#SBATCH --time=01:00:00
#SBATCH --exclusive

# shellcheck source=jobs/common.sh
source "${FHDPETSC_JOBS:-jobs}/common.sh" || exit 2
scaling strong "$@"
