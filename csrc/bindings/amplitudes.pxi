# Bindings of on-demand trial functions. fciqmc_cli/kernel/_baseline.pyi documents them.

cdef class Amplitudes:
    cdef native.Amplitudes* pointer
    cdef object borrowed  # what the C++ object calls, or points into
    cdef readonly int words

    def __init__(self):
        raise TypeError("amplitudes are made by a static method, such as from_function")

    def __dealloc__(self):
        del self.pointer

    @staticmethod
    def from_function(function, int words):
        cdef Amplitudes result = Amplitudes.__new__(Amplitudes)
        result.borrowed, result.words = function, words
        result.pointer = new native.PythonAmplitudes(call_amplitudes, <void*>result)
        return result

    @staticmethod
    def of_clusters(tables, int largest_cluster, double terms):
        cdef Amplitudes result = Amplitudes.__new__(Amplitudes)
        cdef native.ClusterTables own
        own.reference = <uint64_t*>address(tables.reference, np.uint64)
        own.numbers = <uint32_t*>address(tables.numbers, np.uint32)
        own.holes = <uint64_t*>address(tables.holes, np.uint64)
        own.particles = <uint64_t*>address(tables.particles, np.uint64)
        own.amplitudes = <float*>address(tables.amplitudes, np.float32)
        own.filled, own.empty = tables.filled, tables.empty
        own.largest_cluster, own.terms = min(largest_cluster, tables.largest_cluster), terms
        result.borrowed, result.words = tables, len(tables.reference)
        result.pointer = native.new_coupled_cluster(result.words, own)
        return result

    cdef native.Amplitudes* for_use_with(self, Hamiltonian hamiltonian) except NULL:
        if self.words != hamiltonian.words:
            raise ValueError(f"expected amplitudes of determinants of {hamiltonian.words} words")
        return self.pointer

    def at(self, Hamiltonian hamiltonian not None, determinants):
        values = np.empty(len(determinants))
        native.amplitudes_at(
            self.for_use_with(hamiltonian)[0], hamiltonian.pointer[0],
            words_of(determinants, self.words), len(determinants), values_of(values, determinants),
        )
        return values


cdef int call_amplitudes(
    void* owner, const uint64_t* determinants, size_t count, double* values
) except -1 with gil:
    cdef Amplitudes amplitudes = <Amplitudes>owner
    if count == 0:
        return 0
    # A copy, since the function may keep or change what it is given.
    batch = copy_out(determinants, count * amplitudes.words, np.uint64).reshape(count, -1)
    found = np.asarray(amplitudes.borrowed(batch))
    if found.shape != (count,):
        raise ValueError(f"expected {count} amplitudes, not an array of shape {found.shape}")
    found = found.astype(np.float64, order="C", casting="same_kind")
    if not np.isfinite(found).all():
        raise ValueError("an amplitude of the trial function is not finite")
    memcpy(values, address(found, np.float64), count * sizeof(double))
    return 0
