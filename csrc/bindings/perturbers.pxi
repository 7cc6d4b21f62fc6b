# The binding of NEVPT2's projections. fciqmc_cli/kernel/_baseline.pyi documents it.

cdef extern from "rdm/perturbers.hpp" namespace "fciqmc" nogil:
    const int kLanes

    cdef struct PerturberTables:
        int orbitals, words, creators, annihilators
        size_t size
        const uint64_t* determinants
        const double* amplitudes
        const double* one_body
        const int64_t* starts
        const int32_t* partners
        const double* values

    cdef cppclass NativePerturbers "fciqmc::Perturbers":
        NativePerturbers(const PerturberTables&) except +
        void project(const uint64_t*, size_t, const int64_t*, size_t, double*, double*) except +


PERTURBER_LANES = kLanes


cdef class Perturbers:
    cdef NativePerturbers* pointer
    cdef object tables, strings

    def __cinit__(self, tables, int creators, int annihilators, strings):
        cdef PerturberTables t
        t.orbitals, t.words = len(tables.one_body), tables.determinants.shape[1]
        t.creators, t.annihilators, t.size = creators, annihilators, len(tables.determinants)
        if creators not in (0, 1) or annihilators not in (1, 2):
            raise ValueError("at most one creator, and one or two annihilators")
        if tables.amplitudes.shape != (t.size, kLanes):
            raise ValueError("one amplitude for each determinant and lane")
        if strings.shape[1] != 3 or strings.min() < 0 or strings.max() >= t.orbitals:
            raise ValueError("three spin orbitals for each string")
        t.determinants = words_of(tables.determinants, t.words)
        t.amplitudes = <double*>address(tables.amplitudes, np.float64)
        t.one_body = <double*>address(tables.one_body, np.float64)
        t.starts = <int64_t*>address(tables.starts, np.int64)
        t.partners = <int32_t*>address(tables.partners, np.int32)
        t.values = <double*>address(tables.values, np.float64)
        self.tables, self.strings = tables, strings
        self.pointer = new NativePerturbers(t)

    def __dealloc__(self):
        del self.pointer

    def project(self, bras):
        plain, commuted = np.empty((2, kLanes, len(bras), len(self.strings)))
        self.pointer.project(
            words_of(bras, self.tables.determinants.shape[1]), len(bras),
            <int64_t*>address(self.strings, np.int64), len(self.strings),
            <double*>address(plain, np.float64), <double*>address(commuted, np.float64),
        )
        return plain, commuted
