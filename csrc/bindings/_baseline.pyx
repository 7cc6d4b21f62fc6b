# The core for any processor, and the test of whether this one can run the faster build.
include "arrays.pxi"
include "hamiltonian.pxi"
include "amplitudes.pxi"
include "strings.pxi"
include "perturbers.pxi"
include "spin_free.pxi"
include "engine.pxi"
include "watch.pxi"

cdef extern from *:
    """
    static bool processor_has_avx2() {
    #ifdef __x86_64__
      return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") &&
             __builtin_cpu_supports("bmi2") && __builtin_cpu_supports("popcnt");
    #else
      return false;
    #endif
    }
    """
    bint processor_has_avx2()


def supports_avx2():
    return processor_has_avx2()
