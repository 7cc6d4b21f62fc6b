#!/bin/sh
# A rough energy first, and then a better one from where that run ended.
# The same option continues a job that was killed or ran out of time.
set -e
input=$(dirname "$0")/02_molecule.yaml

fciqmc run "$input" --set stop.accuracy=5e-3 -o water.h5 --overwrite
fciqmc run "$input" --set stop.accuracy=1e-4 -o water.h5 --restart
