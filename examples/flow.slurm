#!/bin/bash
#SBATCH --job-name=flow
#SBATCH --ntasks=128
#SBATCH --cpus-per-task=1
#SBATCH --time=00:30:00
# Trains on a few ranks, then spreads the samples over all. Submit it beside in.flow_lj, after loading
# the modules of your LAMMPS. Arguments go to lmp:  sbatch flow.slurm -var cells 5
set -euo pipefail

prefix=${FLOW_PREFIX:-$HOME/.local} # as given to cmake --install
export LAMMPS_PLUGIN_PATH=$prefix/lib/lammps/plugins
export OMP_NUM_THREADS=1

# Each rank is a partition, with a whole copy of the crystal. The first writes to NAME.0.
run() {
  srun --ntasks="$1" lmp -partition "${1}x1" -log "$2" -pscreen none -in in.flow_lj "${@:3}"
}

# The first -var of a name wins.
run $((SLURM_NTASKS < 8 ? SLURM_NTASKS : 8)) train.log -var tolerance 1e-3 "$@"
run "$SLURM_NTASKS" estimate.log -var steps 0 "$@" -var tolerance 1e-5
grep '^beta F / N' estimate.log.0
