#!/bin/bash
# Runs an input to its end, over as many jobs as that takes:  sbatch job.slurm input.yaml
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# Load the site's MPI module and activate the environment that holds fciqmc here.

# A little under --time. The job then ends by itself, with a checkpoint and status 75.
WALL_TIME=11:50:00

srun fciqmc run "${1:?give the input file}" --restart --set "stop.wall_time=$WALL_TIME"
status=$?
if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
