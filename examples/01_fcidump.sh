#!/bin/sh
# The full-CI energy of Ne from an FCIDUMP, known to 0.1 mEh. It needs no input file.
set -e
fcidump=$(dirname "$0")/../inputs/ne.FCIDUMP

fciqmc check "$fcidump"
fciqmc run "$fcidump" --set stop.accuracy=1e-4 --set seed=1 -o neon.h5 --overwrite
