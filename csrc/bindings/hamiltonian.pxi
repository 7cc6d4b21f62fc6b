# Bindings of the Hamiltonians. fciqmc_cli/kernel/_baseline.pyi documents them.

MOVE = np.dtype(
    [("first", "u1", 2), ("second", "u1", 2), ("inverse_probability", "f8")], align=True
)
TARGET_TABLE = np.dtype([("offset", "u8"), ("total", "f8"), ("count", "u4"), ("bases", "u2", 2)])
CSF_TARGET = np.dtype([("size", "f4"), ("a", "u1"), ("b", "u1"), ("kind", "u1")], align=True)
CSF_TARGETS = np.dtype([("offset", "u8"), ("total", "f8"), ("count", "u4")], align=True)


def fill_alias_table(const double[::1] values, const uint16_t[::1] labels, uint64_t[::1] slots):
    if not values.shape[0] == labels.shape[0] == slots.shape[0] > 0:
        raise ValueError("values, labels and slots must have one length")
    return native.build_alias_table(
        &values[0], &labels[0], values.shape[0], <native.AliasSlot*>&slots[0]
    )


cdef native.PairEnergy pair_energy(tables) except *:
    cdef native.PairEnergy energy
    energy.reference = <uint64_t*>address(tables.reference, np.uint64)
    energy.fock = <double*>address(tables.fock, np.float64)
    energy.interaction = <double*>address(tables.interaction, np.float64)
    return energy


cdef native.RoughPairEnergy rough_pair_energy(tables) except *:
    cdef native.RoughPairEnergy energy
    energy.origin = <uint64_t*>address(tables.reference, np.uint64)
    energy.fock = <float*>address(tables.fock, np.float32)
    energy.interaction = <float*>address(tables.interaction, np.float32)
    return energy


cdef native.HeatBath heat_bath(tables) except *:
    cdef native.HeatBath result
    result.targets = <native.TargetTable*>address(tables.targets, TARGET_TABLE)
    result.slots = <native.AliasSlot*>address(tables.slots, np.uint64)
    result.moves = <native.Move*>address(tables.moves, MOVE)
    result.move_count = len(tables.moves)
    result.levels = NULL
    if tables.levels is not None:
        result.levels = <double*>address(tables.levels, np.float64)
    result.full = NULL
    if tables.full is not None:
        result.full = <uint64_t*>address(tables.full, np.uint64)
    return result


cdef class Hamiltonian:
    cdef native.AnyHamiltonian* pointer
    cdef object borrowed  # what the C++ object points into
    cdef readonly int words

    def __dealloc__(self):
        del self.pointer

    @staticmethod
    cdef Hamiltonian adopt(native.AnyHamiltonian* pointer, borrowed):
        cdef Hamiltonian result = Hamiltonian.__new__(Hamiltonian)
        result.pointer, result.borrowed, result.words = pointer, borrowed, pointer.words()
        return result

    @staticmethod
    def molecule(tables):
        cdef native.MoleculeTables t
        t.energy = pair_energy(tables.energy)
        t.pair_index = <int32_t*>address(tables.pair_index, np.int32)
        t.row_start = <int64_t*>address(tables.row_start, np.int64)
        t.two_body = <double*>address(tables.two_body, np.float64)
        t.one_body = <double*>address(tables.one_body, np.float64)
        t.single_rows = <double*>address(tables.single_rows, np.float64)
        t.single_share = <double*>address(tables.single_share, np.float64)
        t.rough = rough_pair_energy(tables.rough)
        t.heat_bath = heat_bath(tables.heat_bath)
        return Hamiltonian.adopt(native.make_molecule(len(tables.energy.reference), t), tables)

    @staticmethod
    def electron_gas(tables):
        cdef native.ElectronGasTables t
        t.energy = pair_energy(tables.energy)
        t.coulomb = <double*>address(tables.coulomb, np.float64)
        t.orbitals = len(tables.coulomb)
        t.rough = rough_pair_energy(tables.rough)
        t.heat_bath = heat_bath(tables.heat_bath)
        return Hamiltonian.adopt(native.make_electron_gas(len(tables.energy.reference), t), tables)

    @staticmethod
    def hubbard(tables):
        cdef native.HubbardTables t
        t.energy = pair_energy(tables.energy)
        t.hopping = <double*>address(tables.hopping, np.float64)
        t.neighbours = <uint8_t*>address(tables.neighbours, np.uint8)
        t.sums = <uint8_t*>address(tables.sums, np.uint8)
        t.differences = <uint8_t*>address(tables.differences, np.uint8)
        t.interaction = tables.interaction
        t.sites, t.coordination = tables.neighbours.shape
        cdef int words = len(tables.energy.reference)
        return Hamiltonian.adopt(native.make_hubbard(words, t, tables.momentum), tables)

    @staticmethod
    def heisenberg(tables):
        cdef native.HeisenbergTables t
        t.energy = pair_energy(tables.energy)
        t.couplings = <double*>address(tables.couplings, np.float64)
        t.ends = <uint8_t*>address(tables.ends, np.uint8)
        t.sites, t.bonds = len(tables.couplings), len(tables.ends)
        return Hamiltonian.adopt(native.make_heisenberg(len(tables.energy.reference), t), tables)

    @staticmethod
    def spin_adapted(tables):
        cdef native.SpinAdaptedTables t
        t.energy = pair_energy(tables.energy)
        t.segments = <native.Segment*>address(tables.segments, np.float64)
        t.largest_b = len(tables.segments) - 1
        t.pair_index = <int32_t*>address(tables.pair_index, np.int32)
        t.row_start = <int64_t*>address(tables.row_start, np.int64)
        t.two_body = <double*>address(tables.two_body, np.float64)
        t.one_body = <double*>address(tables.one_body, np.float64)
        t.mean_fields = <double*>address(tables.mean_fields, np.float64)
        t.exchange_rows = <double*>address(tables.exchange_rows, np.float64)
        t.lists = <native.Targets*>address(tables.lists, CSF_TARGETS)
        t.targets = <native.Target*>address(tables.targets, CSF_TARGET)
        t.slots = <native.AliasSlot*>address(tables.slots, np.uint64)
        t.orbitals, t.moves_holes = len(tables.pair_index), tables.moves_holes
        t.singles_in_256 = tables.singles_in_256
        return Hamiltonian.adopt(native.make_spin_adapted(len(tables.energy.reference), t), tables)

    def with_time_reversal(self, int sign):
        return Hamiltonian.adopt(native.make_time_reversal(self.pointer[0], sign), self)

    def with_spin_penalty(self, double strength, double spin_squared):
        penalised = native.make_spin_penalty(self.pointer[0], strength, spin_squared)
        return Hamiltonian.adopt(penalised, self)

    def within(self, masks, limits):
        if limits.shape != (len(masks), 2):
            raise ValueError("two limits for each mask")
        confined = native.make_generalised_space(
            self.pointer[0], words_of(masks, self.words), <int64_t*>address(limits, np.int64),
            len(masks),
        )
        return Hamiltonian.adopt(confined, self)

    def diagonal(self, determinants):
        result = np.empty(len(determinants))
        native.diagonals(
            self.pointer[0], words_of(determinants, self.words), len(determinants),
            <double*>address(result, np.float64),
        )
        return result

    def elements(self, bras, ket):
        result = np.empty(len(bras))
        native.elements(
            self.pointer[0], words_of(bras, self.words), words_of(ket, self.words), len(bras),
            <double*>address(result, np.float64),
        )
        return result

    def column(self, ket):
        cdef native.SparseVector result
        native.column(self.pointer[0], words_of(ket, self.words), result)
        return copy_sparse(result, self.words)

    def apply(self, determinants, amplitudes):
        cdef native.SparseVector result
        cdef uint64_t* words = words_of(determinants, self.words)
        cdef double* values = values_of(amplitudes, determinants)
        cdef size_t size = len(determinants)
        with nogil:
            native.apply(self.pointer[0], words, values, size, result)
        return copy_sparse(result, self.words)

    def draw(self, ket, uniforms):
        cdef native.SparseVector result
        native.draws(
            self.pointer[0], words_of(ket, self.words), <uint64_t*>address(uniforms, np.uint64),
            len(uniforms), result,
        )
        return copy_sparse(result, self.words)


cdef class Subspace:
    cdef native.AnySubspace* pointer
    cdef Hamiltonian hamiltonian

    def __cinit__(self, Hamiltonian hamiltonian not None, determinants):
        self.hamiltonian = hamiltonian
        self.pointer = native.make_subspace(
            hamiltonian.pointer[0], words_of(determinants, hamiltonian.words), len(determinants)
        )

    def __dealloc__(self):
        del self.pointer


cdef class MatrixRows:
    cdef native.MatrixRows rows
    cdef size_t first, size

    def __cinit__(self, Subspace space not None, size_t first, size_t last, bint mirrored):
        self.first, self.size = first, space.pointer.size()
        if first >= self.size:
            raise IndexError("no such row")
        with nogil:
            self.rows.build(space.pointer[0], first, min(last, self.size), mirrored)

    @property
    def nbytes(self):
        return self.rows.bytes()

    def add_products(self, const double[:, ::1] vectors, double[:, ::1] products):
        cdef Py_ssize_t n, count = vectors.shape[0], size = self.size
        if not (vectors.shape[1] == products.shape[1] == size and products.shape[0] == count):
            raise ValueError("one value for each vector and determinant")
        with nogil:
            for n in range(count):
                self.rows.multiply(&vectors[n, 0], 1, 1, 1.0, &products[n, self.first], 1)


cdef class Expansion:
    cdef native.AnyExpansion* pointer
    cdef Hamiltonian hamiltonian

    def __cinit__(self, Hamiltonian hamiltonian not None):
        self.hamiltonian = hamiltonian
        self.pointer = native.make_expansion(hamiltonian.pointer[0])

    def __dealloc__(self):
        del self.pointer

    def expand(
        self, determinants, const double[::1] amplitudes, double energy, double threshold,
        size_t wanted, int share=0, int shares=1,
    ):
        cdef size_t size = len(determinants)
        if not 0 < size == <size_t>amplitudes.shape[0]:
            raise ValueError("one value for each determinant")
        cdef uint64_t* words = words_of(determinants, self.hamiltonian.words)
        cdef native.SparseVector result
        cdef double second_order
        with nogil:
            second_order = self.pointer.expand(
                words, &amplitudes[0], size, energy, threshold, wanted, share, shares, result
            )
        return (second_order, *copy_sparse(result, self.hamiltonian.words))
