# The C++ declarations that the bindings use.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libcpp cimport bool
from libcpp.vector cimport vector


ctypedef int (*Watcher)(size_t, bool) except -1 nogil
ctypedef int (*AmplitudeCallback)(void*, const uint64_t*, size_t, double*) except -1 nogil


cdef extern from "containers/watch.hpp" namespace "fciqmc" nogil:
    Watcher watcher


cdef extern from "bindings/queries.hpp" namespace "fciqmc" nogil:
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

    cdef struct RoughPairEnergy:
        const uint64_t* origin
        const float* fock
        const float* interaction

    cdef struct HeatBath:
        const TargetTable* targets
        const AliasSlot* slots
        const Move* moves
        uint32_t move_count
        const double* levels
        const uint64_t* full

    cdef struct MoleculeTables:
        PairEnergy energy
        RoughPairEnergy rough
        const int32_t* pair_index
        const int64_t* row_start
        const double* two_body
        const double* one_body
        const double* single_rows
        const double* single_share
        HeatBath heat_bath

    cdef struct ElectronGasTables:
        PairEnergy energy
        RoughPairEnergy rough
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

    cdef struct HeisenbergTables:
        PairEnergy energy
        const double* couplings
        const uint8_t* ends
        int sites
        int bonds

    cdef cppclass SparseVector:
        vector[uint64_t] words
        vector[double] values

    cdef cppclass AnyHamiltonian:
        int words()

    cdef struct Segment:
        pass

    cdef struct Target:
        pass

    cdef struct Targets:
        pass

    cdef struct SpinAdaptedTables:
        PairEnergy energy
        const Segment* segments
        int largest_b
        const int32_t* pair_index
        const int64_t* row_start
        const double* two_body
        const double* one_body
        const double* mean_fields
        const double* exchange_rows
        const Targets* lists
        const Target* targets
        const AliasSlot* slots
        int orbitals
        int singles_in_256
        bool moves_holes

    cdef cppclass AnySubspace:
        size_t size()

    cdef cppclass MatrixRows:
        void build(const AnySubspace&, size_t, size_t, bool) except +
        size_t bytes()
        double multiply(const double*, int, unsigned, double, double*, size_t) except +

    cdef cppclass AnyExpansion:
        double expand(
            const uint64_t*, const double*, size_t, double, double, size_t, int, int, SparseVector&
        ) except +

    double build_alias_table(const double*, const uint16_t*, size_t, AliasSlot*) except +
    AnyHamiltonian* make_molecule(int, const MoleculeTables&) except +
    AnyHamiltonian* make_electron_gas(int, const ElectronGasTables&) except +
    AnyHamiltonian* make_hubbard(int, const HubbardTables&, bool) except +
    AnyHamiltonian* make_heisenberg(int, const HeisenbergTables&) except +
    AnyHamiltonian* make_time_reversal(const AnyHamiltonian&, int) except +
    AnyHamiltonian* make_spin_penalty(const AnyHamiltonian&, double, double) except +
    AnyHamiltonian* make_generalised_space(
        const AnyHamiltonian&, const uint64_t*, const int64_t*, size_t
    ) except +
    AnyHamiltonian* make_spin_adapted(int, const SpinAdaptedTables&) except +
    AnySubspace* make_subspace(const AnyHamiltonian&, const uint64_t*, size_t) except +
    AnyExpansion* make_expansion(const AnyHamiltonian&) except +
    void diagonals(const AnyHamiltonian&, const uint64_t*, size_t, double*) except +
    void elements(const AnyHamiltonian&, const uint64_t*, const uint64_t*, size_t, double*) except +
    void column(const AnyHamiltonian&, const uint64_t*, SparseVector&) except +
    void apply(
        const AnyHamiltonian&, const uint64_t*, const double*, size_t, SparseVector&
    ) except +
    void draws(
        const AnyHamiltonian&, const uint64_t*, const uint64_t*, size_t, SparseVector&
    ) except +
    void blocks(int, const uint64_t*, size_t, int64_t*) except +


cdef extern from "bindings/amplitudes.hpp" namespace "fciqmc" nogil:
    cdef cppclass Amplitudes:
        pass

    cdef cppclass PythonAmplitudes(Amplitudes):
        PythonAmplitudes(AmplitudeCallback, void*) except +

    cdef struct ClusterTables:
        const uint64_t* reference
        const uint32_t* numbers
        const uint64_t* holes
        const uint64_t* particles
        const float* amplitudes
        uint32_t filled
        uint32_t empty
        int largest_cluster
        double terms

    Amplitudes* new_coupled_cluster(int, const ClusterTables&) except +

    cdef struct Hop:
        pass

    cdef struct GutzwillerTables:
        const int32_t* pairs
        const int32_t* singles
        double offset
        const double* orbitals
        const double* angles
        double phase
        const uint64_t* inversions
        const Hop* hops
        int hop_count
        const uint8_t* near
        int near_count
        int sites
        bool only_spins

    cdef struct Integral:
        pass

    cdef struct MoveTables:
        const Integral* strong
        int strong_count
        const Integral* weak
        int weak_count
        const double* weak_sums
        double weak_rate

    cdef struct Random:
        uint64_t a
        uint64_t b
        uint64_t c
        uint64_t counter

    Amplitudes* new_gutzwiller(const AnyHamiltonian&, const GutzwillerTables&) except +
    void wander_all(const Amplitudes&, int, uint64_t*, size_t, int, int, Random) except +
    void measure_all(const Amplitudes&, int, uint64_t*, size_t, bool, double*) except +
    void local_energies(
        const Amplitudes&, int, uint64_t*, size_t, const MoveTables&, Random, double*
    ) except +
    void count_all(
        const Amplitudes&, int, uint64_t*, size_t, const int32_t*, size_t, double*
    ) except +

    void amplitudes_at(
        const Amplitudes&, const AnyHamiltonian&, const uint64_t*, size_t, double*
    ) except +


cdef extern from "bindings/engine.hpp" namespace "fciqmc" nogil:
    const double kSmallestGap, kMostGuidedDeath
    const size_t kSpawnedPerOccupied
    const char* kReplicaSums "fciqmc::ReplicaSums::kNames"
    const char* kPairSums "fciqmc::PairSums::kNames"
    const char* kDensitySums "fciqmc::DensityTraces::kNames"
    const uint32_t kFewestBlocks "fciqmc::Partition::kFewestBlocks"

    cdef struct Rules:
        int replicas
        bool integer
        bool coherent
        bool any_two
        bool adaptive
        bool preconditioned
        double initiator_threshold
        double spawn_cutoff
        double smallest_gap
        size_t spawn_list_allowance

    cdef struct Rates:
        double core
        double rest
        double most
        bool skip_reference

    cdef struct CancelledSums:
        double cancelled
        double overlap
        double unaccepted

    cdef struct CancelledPass:
        const Amplitudes* bra
        double attempts
        double least_square
        Random random

    cdef struct Update:
        double time_step
        double shift
        double offset
        double scale

    cdef struct Partition:
        const int32_t* owners
        uint32_t blocks
        int rank
        int ranks

    cdef struct AttemptWeight:
        pass

    cdef struct Mailbags:
        uint64_t* records
        AttemptWeight* weights
        int32_t* counts
        int32_t capacity

    cdef struct DensityBlock:
        pass

    cdef struct DensityTables:
        const int32_t* pair_index
        const uint16_t* pair_members
        const DensityBlock* pair_blocks
        const int64_t* row_start
        const uint16_t* orbitals
        const DensityBlock* orbital_blocks
        double* norm
        double* changes
        double* one_body
        double* two_body
        double* many_body
        int64_t transposed

    cdef cppclass Engine:
        Engine(
            const AnyHamiltonian&, const AnyHamiltonian&, const Rules&, const uint64_t*, uint64_t*
        ) except +
        size_t occupied()
        size_t take_most_rows()
        size_t core_elements()
        size_t trial_terms()
        size_t stride()
        uint64_t* rows()
        int state_columns()
        double* state(int)
        void add(const uint64_t*, const double*, size_t) except +
        void find(const uint64_t*, size_t, int64_t*)
        void set_core(const uint64_t*, size_t, size_t, size_t, int, int) except +
        void set_core_snapshot(const double*, size_t) except +
        void begin_listed_trial(const uint64_t*, const double*, size_t) except +
        void add_to_listed_trial(const uint64_t*, const double*, size_t, bool) except +
        double finish_listed_trial() except +
        void correct_listed_trial(double, double, double) except +
        void set_summed_trial(const uint64_t*, const double*, size_t, const uint8_t*) except +
        void set_outer_trial(const uint64_t*, const double*, size_t) except +
        void drop_trial()
        void set_on_demand_trial(const Amplitudes&, double) except +
        void set_gutzwiller_trial(
            const Amplitudes&, double, const MoveTables*, const double*
        ) except +
        double* guides()
        double core_energy()
        void set_trial_correction(const uint64_t*, const double*, size_t) except +
        void set_density(const DensityTables&) except +
        void mark_occupied(uint64_t*, uint32_t)
        void begin_spawning(int, const Rates&, double, double, uint64_t*, uint32_t)
        void begin_density_spawning(int, const Rates&) except +
        void begin_cancelled_spawning(const CancelledPass&) except +
        CancelledSums finish_cancelled_spawning() except +
        bool spawn(const Partition&, const Mailbags&) except +
        void receive(const uint64_t*, size_t, uint8_t*) except +
        void add_accepted(const AttemptWeight*, const uint8_t*, size_t)
        void copy_core(double*)
        void multiply_core(const double*, double*) except +
        void project_core(const double*, const double*, double) except +
        void add_exact_density(const double*, const double*, double) except +
        void flush_density()
        void transition_probes(
            int, size_t, size_t, double, const Random&, vector[uint64_t]&
        ) except +
        void receive_probes(int, const uint64_t*, size_t, double*)
        void measure(double, double, double*)
        void measure_with_trial_of(const Engine&, double, double, double*) except +
        void overlaps(const Engine&, double*) except +
        void settle(const Update*) except +
