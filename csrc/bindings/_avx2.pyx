# The same core, compiled for x86 processors with AVX2 and BMI2.
include "arrays.pxi"
include "hamiltonian.pxi"
include "amplitudes.pxi"
include "strings.pxi"
include "perturbers.pxi"
include "spin_free.pxi"
include "engine.pxi"
include "watch.pxi"
