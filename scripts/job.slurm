#!/bin/bash
# Runs an input to its end, over as many jobs as that takes:  sbatch job.slurm input.yaml
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

# Load the site's MPI module and activate the environment that holds fciqmc here.

# The signal comes ten minutes before --time, and ends the job with a checkpoint and status 75.
srun fciqmc run "${1:?give the input file}" --restart
status=$?
if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
