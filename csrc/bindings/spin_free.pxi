# Bindings of the spin-free density matrices. fciqmc_cli/kernel/_baseline.pyi documents them.

cdef extern from "rdm/spin_free.hpp" nogil:
    cdef struct NativeSpinFreeSums "fciqmc::SpinFreeSums":
        double* one
        double* two
        double* many
        size_t orbitals

    void add_spin_free_pairs "fciqmc::add_spin_free_pairs"(
        const native.AnyHamiltonian&, const uint64_t*, const uint64_t*, const double*, size_t,
        NativeSpinFreeSums,
    ) except +
    void add_spin_free_space "fciqmc::add_spin_free_space"(
        const native.AnyHamiltonian&, const uint64_t*, size_t, size_t, size_t, const double*,
        const double*, NativeSpinFreeSums,
    ) except +
    void propose_each "fciqmc::propose_each"(
        const native.AnyHamiltonian&, const uint64_t*, const uint64_t*, size_t, uint64_t*, double*
    ) except +


cdef class SpinFreeSums:
    cdef NativeSpinFreeSums sums
    cdef Hamiltonian hamiltonian
    cdef readonly object one, two, many

    def __cinit__(self, Hamiltonian hamiltonian not None, int orbitals):
        self.hamiltonian, self.sums.orbitals = hamiltonian, orbitals
        self.one, self.two = np.zeros((orbitals,) * 2), np.zeros((orbitals,) * 4)
        self.many = np.zeros((3, orbitals, orbitals))
        self.sums.many = <double*>address(self.many, np.float64)
        self.sums.one = <double*>address(self.one, np.float64)
        self.sums.two = <double*>address(self.two, np.float64)

    def add_pairs(self, bras, kets, weights):
        cdef int words = self.hamiltonian.words
        if len(bras) != len(kets):
            raise ValueError("one bra for each ket")
        add_spin_free_pairs(
            self.hamiltonian.pointer[0], words_of(bras, words), words_of(kets, words),
            values_of(weights, kets), len(kets), self.sums,
        )

    def add_space(self, functions, left, right, size_t first, size_t last):
        add_spin_free_space(
            self.hamiltonian.pointer[0], words_of(functions, self.hamiltonian.words),
            len(functions), first, min(last, len(functions)), values_of(left, functions),
            values_of(right, functions), self.sums,
        )


def propose(Hamiltonian hamiltonian not None, kets, uniforms):
    if len(kets) != len(uniforms):
        raise ValueError("one uniform for each ket")
    bras, probabilities = np.zeros_like(kets), np.zeros(len(kets))
    propose_each(
        hamiltonian.pointer[0], words_of(kets, hamiltonian.words),
        <uint64_t*>address(uniforms, np.uint64), len(kets), words_of(bras, hamiltonian.words),
        <double*>address(probabilities, np.float64),
    )
    return bras, probabilities
