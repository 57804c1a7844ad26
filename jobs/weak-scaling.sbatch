#!/bin/bash
# The time of a step with 64×64×64 cells a rank, on 1, 2, 4, ... of the tasks: a table and a figure.
# Usage: sbatch jobs/weak-scaling.sbatch [OPTION OF fhdpetsc bench...]; a case or grid given here is that of one rank.
#SBATCH --job-name=fhd-weak
#SBATCH --ntasks=1024
#SBATCH --time=01:00:00
#SBATCH --exclusive

# shellcheck source=jobs/common.sh
source "${FHDPETSC_JOBS:-jobs}/common.sh" || exit 2
(($#)) || set -- --set "grid.cells=[64,64,64]" --set "grid.size=[0.1,0.1,0.1]"
scaling weak "$@"
