# The C++ declarations that the bindings use.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libcpp cimport bool
from libcpp.vector cimport vector


cdef extern from "queries.hpp" namespace "fciqmc":
    cdef struct AliasSlot:
        pass

    cdef struct TargetTable:
        pass

    cdef struct Move:
        pass

    cdef struct PairEnergy:
        const uint64_t* reference
        const double* fock
        const double* interaction

    cdef struct HeatBath:
        const TargetTable* targets
        const AliasSlot* slots
        const Move* moves
        uint32_t move_count

    cdef struct MoleculeTables:
        PairEnergy energy
        const int32_t* pair_index
        const int64_t* row_start
        const double* two_body
        const double* one_body
        const double* single_rows
        const double* single_share
        HeatBath heat_bath

    cdef struct ElectronGasTables:
        PairEnergy energy
        const double* coulomb
        int orbitals
        HeatBath heat_bath

    cdef struct HubbardTables:
        PairEnergy energy
        const double* hopping
        const uint8_t* neighbours
        const uint8_t* sums
        const uint8_t* differences
        double interaction
        int sites
        int coordination

    cdef cppclass SparseRows:
        vector[int64_t] starts
        vector[int32_t] columns
        vector[double] values

    cdef cppclass SparseVector:
        vector[uint64_t] words
        vector[double] values

    cdef cppclass AnyHamiltonian:
        int words()

    cdef cppclass AnySubspace:
        void rows(size_t, size_t, SparseRows&) except +

    double build_alias_table(const double*, const uint16_t*, size_t, AliasSlot*) except +
    AnyHamiltonian* make_molecule(int, const MoleculeTables&) except +
    AnyHamiltonian* make_electron_gas(int, const ElectronGasTables&) except +
    AnyHamiltonian* make_hubbard(int, const HubbardTables&, bool) except +
    AnyHamiltonian* make_time_reversal(const AnyHamiltonian&, int) except +
    AnySubspace* make_subspace(const AnyHamiltonian&, const uint64_t*, size_t) except +
    void diagonals(const AnyHamiltonian&, const uint64_t*, size_t, double*) except +
    void elements(const AnyHamiltonian&, const uint64_t*, const uint64_t*, size_t, double*) except +
    void column(const AnyHamiltonian&, const uint64_t*, SparseVector&) except +
    void apply(
        const AnyHamiltonian&, const uint64_t*, const double*, size_t, const uint8_t*, SparseVector&
    ) except +
    void draws(
        const AnyHamiltonian&, const uint64_t*, const uint64_t*, size_t, SparseVector&
    ) except +
    void hashes(int, const uint64_t*, size_t, uint64_t*) except +


cdef extern from "engine.hpp" namespace "fciqmc":
    const int kDiagonal, kAmplitude, kReplicaSums
    const uint32_t kBlocks "fciqmc::Partition::kBlocks"
    uint32_t block "fciqmc::Partition::block"(uint64_t)

    cdef struct Rules:
        int replicas
        bool integer
        bool coherent
        double initiator_threshold
        double spawn_cutoff

    cdef struct SpawnPlan:
        double time_step
        double core_attempts
        double attempts
        bool skip_reference

    cdef struct Partition:
        const int32_t* owners
        int rank
        int ranks

    cdef struct Mailbags:
        uint64_t* records
        int32_t* counts
        int32_t capacity

    cdef cppclass AnyEngine:
        size_t residents()
        size_t stride()
        uint64_t* rows()
        double* column(int)
        void add(const uint64_t*, const double*, size_t) except +
        size_t set_core(const uint64_t*, size_t, size_t, size_t) except +
        void begin_spawning(const SpawnPlan&)
        bool spawn(const Partition&, const Mailbags&) except +
        uint64_t attempts_made()
        void receive(const uint64_t*, size_t) except +
        void copy_core(double*)
        void project_core(const double*, double)
        void measure(double*)
        void settle(double, const double*) except +

    AnyEngine* make_engine(const AnyHamiltonian&, const Rules&, const uint64_t*, uint64_t*) except +
