# The binding of the product over strings. fciqmc_cli/kernel/_baseline.pyi documents it.

cdef extern from "spaces/string_product.hpp" namespace "fciqmc" nogil:
    cdef struct StringList:
        const uint64_t* words
        const int64_t* starts
        const int64_t* kinds

    cdef cppclass NativeStringProduct "fciqmc::StringProduct":
        NativeStringProduct(
            const native.AnyHamiltonian&, int, size_t, StringList, StringList, double*
        ) except +
        size_t size()
        void add(const double*, double*) except +


cdef StringList string_list(strings, int words) except *:
    cdef StringList result
    if strings.starts[len(strings.starts) - 1] != len(strings.words):
        raise ValueError("the blocks must hold all strings")
    result.words = words_of(strings.words, words)
    result.starts = <int64_t*>address(strings.starts, np.int64)
    result.kinds = <int64_t*>address(strings.kinds, np.int64)
    return result


cdef class StringProduct:
    cdef NativeStringProduct* pointer
    cdef readonly object diagonal

    def __cinit__(self, Hamiltonian hamiltonian not None, alpha, beta):
        self.diagonal = np.empty(np.diff(alpha.starts) @ np.diff(beta.starts))
        self.pointer = new NativeStringProduct(
            hamiltonian.pointer[0], len(alpha.kinds), len(alpha.starts) - 1,
            string_list(alpha, hamiltonian.words), string_list(beta, hamiltonian.words),
            <double*>address(self.diagonal, np.float64),
        )

    def __dealloc__(self):
        del self.pointer

    def add(self, const double[::1] vector, double[::1] product):
        if not <size_t>vector.shape[0] == <size_t>product.shape[0] == self.pointer.size():
            raise ValueError("one value for each determinant")
        with nogil:
            self.pointer.add(&vector[0], &product[0])
