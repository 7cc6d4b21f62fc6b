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


cdef void* address_or_null(array, dtype) except? NULL:
    return NULL if array is None else address(array, dtype)


cdef native.MoveTables move_tables(moves) except *:
    cdef native.MoveTables t
    t.strong = <native.Integral*>address(moves.strong, "u1,u1,u1,u1,i4,f8")
    t.weak = <native.Integral*>address(moves.weak, "u1,u1,u1,u1,i4,f8")
    t.strong_count, t.weak_count = len(moves.strong), len(moves.weak)
    t.weak_sums, t.weak_rate = <double*>address(moves.weak_sums, np.float64), moves.weak_rate
    return t


cdef native.Random seeded(seed) except *:
    cdef native.Random random
    random.a, random.b, random.c, random.counter = np.random.SFC64(seed).state["state"]["state"]
    return random


cdef class Gutzwiller(Amplitudes):
    def __init__(self, Hamiltonian hamiltonian not None, tables):
        cdef native.GutzwillerTables t
        t.pairs = <int32_t*>address(tables.pairs, np.int32)
        t.singles = <int32_t*>address(tables.singles, np.int32)
        t.orbitals = <double*>address_or_null(tables.orbitals, np.float64)
        t.angles = <double*>address_or_null(tables.angles, np.float64)
        t.inversions = <uint64_t*>address_or_null(tables.inversions, np.uint64)
        t.hops = <native.Hop*>address_or_null(tables.hops, "i4,i4,f8,f8")
        t.hop_count = 0 if tables.hops is None else len(tables.hops)
        t.near, t.near_count = <uint8_t*>address(tables.near, np.uint8), len(tables.near)
        t.offset, t.phase = tables.offset, tables.phase
        t.sites, t.only_spins = tables.sites, tables.only_spins
        self.borrowed, self.words = (hamiltonian, tables), hamiltonian.words
        self.pointer = native.new_gutzwiller(hamiltonian.pointer[0], t)

    def wander(self, determinants, int moves, int power, seed):
        native.wander_all(
            self.pointer[0], self.words, words_of(determinants, self.words), len(determinants),
            moves, power, seeded(seed),
        )

    def measure(self, determinants, bint with_elements=True):
        rows = np.empty((2 + with_elements, len(determinants)))
        native.measure_all(
            self.pointer[0], self.words, words_of(determinants, self.words), len(determinants),
            with_elements, <double*>address(rows, np.float64),
        )
        return rows

    def local_energies(self, determinants, moves, seed):
        energies = np.empty(len(determinants))
        native.local_energies(
            self.pointer[0], self.words, words_of(determinants, self.words), len(determinants),
            move_tables(moves), seeded(seed), <double*>address(energies, np.float64),
        )
        return energies

    def count_pairs(self, determinants, classes):
        if classes.shape != (64 * self.words,) * 2:
            raise ValueError("one class for each two bits")
        counts = np.zeros((len(determinants), classes.max() + 1))
        native.count_all(
            self.pointer[0], self.words, words_of(determinants, self.words), len(determinants),
            <int32_t*>address(classes, np.int32), counts.shape[1],
            <double*>address(counts, np.float64),
        )
        return counts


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
