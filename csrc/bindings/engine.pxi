# Bindings of the walker list. fciqmc_cli/kernel/_baseline.pyi documents them.

BLOCKS = native.kFewestBlocks
SPAWNED_PER_OCCUPIED = native.kSpawnedPerOccupied
SMALLEST_GAP = native.kSmallestGap
MOST_GUIDED_DEATH = native.kMostGuidedDeath
REPLICA_SUMS = tuple(native.kReplicaSums.decode("ascii").split(", "))
PAIR_SUMS = tuple(native.kPairSums.decode("ascii").split(", "))
DENSITY_SUMS = tuple(native.kDensitySums.decode("ascii").split(", "))


def blocks(determinants):
    cdef int words = determinants.shape[1]
    result = np.empty(len(determinants), np.int64)
    native.blocks(
        words, words_of(determinants, words), len(determinants), <int64_t*>address(result, np.int64)
    )
    return result


cdef class Mail:
    cdef native.Partition partition
    cdef native.Mailbags bags
    cdef readonly object records, counts, outcomes, replies
    cdef object owners, weights

    def __cinit__(self, owners, int rank, int ranks, int capacity, int words):
        if len(owners).bit_count() != 1:
            raise ValueError("the blocks must number a power of two")
        self.owners = owners
        self.records = np.empty((ranks, capacity, words + 1), np.uint64)
        self.counts = np.zeros(ranks, np.int32)
        self.weights = np.empty((ranks, capacity), np.uint64)
        self.outcomes = np.empty(ranks * capacity, np.uint8)
        self.replies = np.empty((ranks, capacity), np.uint8)
        self.bags.weights = <native.AttemptWeight*>address(self.weights, np.uint64)
        self.partition.owners = <int32_t*>address(owners, np.int32)
        self.partition.blocks = len(owners)
        self.partition.rank, self.partition.ranks = rank, ranks
        self.bags.records = <uint64_t*>address(self.records, np.uint64)
        self.bags.counts = <int32_t*>address(self.counts, np.int32)
        self.bags.capacity = capacity


cdef class Engine:
    cdef native.Engine* pointer
    cdef Hamiltonian hamiltonian, adjoint
    cdef Amplitudes trial_amplitudes  # which an on-demand trial function points to
    cdef object moves  # which flights point into
    cdef Amplitudes bra  # while cancelled spawns are sampled
    cdef object density_arrays, sums, occupied
    cdef double[::1] measured, gathered_core
    cdef readonly object streams, core_amplitudes
    cdef int replicas

    def __cinit__(
        self, Hamiltonian hamiltonian not None, Hamiltonian adjoint not None, native.Rules rules,
        reference, streams,
    ):
        if streams.shape != (rules.replicas, 4) or not 1 <= rules.replicas <= 2:
            raise ValueError("one or two replicas, each with a stream of four words")
        self.hamiltonian, self.streams, self.replicas = hamiltonian, streams, rules.replicas
        self.adjoint = adjoint
        self.measured = self.sums = np.zeros(
            len(REPLICA_SUMS) * rules.replicas
            + len(PAIR_SUMS + DENSITY_SUMS) * (rules.replicas - 1)
        )
        self.gathered_core = self.core_amplitudes = np.zeros(1)
        self.pointer = new native.Engine(
            hamiltonian.pointer[0], adjoint.pointer[0], rules,
            words_of(reference, hamiltonian.words),
            <uint64_t*>address(streams, np.uint64),
        )

    def __dealloc__(self):
        del self.pointer

    def __len__(self):
        return self.pointer.occupied()

    @property
    def state_columns(self):
        return self.pointer.state_columns()

    @property
    def core_elements(self):
        return self.pointer.core_elements()

    @property
    def trial_terms(self):
        return self.pointer.trial_terms()

    def take_most_rows(self):
        return self.pointer.take_most_rows()

    def determinants(self):
        cdef size_t count = len(self), stride = self.pointer.stride()
        if count == 0:
            return np.empty((0, self.hamiltonian.words), np.uint64)
        rows = np.asarray(<uint64_t[:count, :stride]>self.pointer.rows())
        return rows[:, :self.hamiltonian.words]

    def spawned(self):
        cdef size_t count = len(self), stride = self.pointer.stride()
        if count == 0:
            return np.empty(0)
        rows = np.asarray(<double[:count, :stride]><double*>self.pointer.rows())
        return rows[:, self.hamiltonian.words]

    def state(self, int column):
        if not 0 <= column < self.state_columns:
            raise IndexError("no such column")
        cdef size_t count = len(self)
        return np.asarray(<double[:count]>self.pointer.state(column)) if count else np.empty(0)

    def add(self, determinants, states):
        if states.shape != (len(determinants), self.state_columns):
            raise ValueError("one value for each determinant and column")
        self.pointer.add(
            words_of(determinants, self.hamiltonian.words), <double*>address(states, np.float64),
            len(determinants),
        )

    def find(self, determinants):
        positions = np.empty(len(determinants), np.int64)
        self.pointer.find(
            words_of(determinants, self.hamiltonian.words), len(determinants),
            <int64_t*>address(positions, np.int64),
        )
        return positions

    def set_core(self, core, size_t first, size_t last, int share=0, int shares=0):
        self.gathered_core = self.core_amplitudes = np.zeros(len(core) * self.replicas)
        cdef uint64_t* words = words_of(core, self.hamiltonian.words)
        cdef size_t size = len(core)
        with nogil:  # long calls let the lock's heartbeat run
            self.pointer.set_core(words, size, first, last, share, shares)

    def set_core_snapshot(self, own):
        self.pointer.set_core_snapshot(<double*>address(own, np.float64), len(own))

    def begin_listed_trial(self, determinants, amplitudes):
        self.pointer.begin_listed_trial(
            words_of(determinants, self.hamiltonian.words), values_of(amplitudes, determinants),
            len(determinants),
        )

    def add_to_listed_trial(self, determinants, values, bint multiply):
        cdef uint64_t* words = words_of(determinants, self.hamiltonian.words)
        cdef double* numbers = values_of(values, determinants)
        cdef size_t size = len(determinants)
        with nogil:
            self.pointer.add_to_listed_trial(words, numbers, size, multiply)

    def finish_listed_trial(self):
        return self.pointer.finish_listed_trial()

    def correct_listed_trial(self, double energy, double least, double most):
        with nogil:
            self.pointer.correct_listed_trial(energy, least, most)

    def set_summed_trial(self, determinants, amplitudes, is_own):
        if len(is_own) != len(determinants):
            raise ValueError("one flag for each determinant")
        self.pointer.set_summed_trial(
            words_of(determinants, self.hamiltonian.words), values_of(amplitudes, determinants),
            len(determinants), <uint8_t*>address(is_own, np.bool_),
        )

    def set_outer_trial(self, determinants, amplitudes):
        self.pointer.set_outer_trial(
            words_of(determinants, self.hamiltonian.words), values_of(amplitudes, determinants),
            len(determinants),
        )

    def drop_trial(self):
        self.pointer.drop_trial()

    def set_on_demand_trial(self, Amplitudes amplitudes not None, double scale):
        cdef native.Amplitudes* function = amplitudes.for_use_with(self.hamiltonian)
        self.trial_amplitudes = amplitudes
        with nogil:
            self.pointer.set_on_demand_trial(function[0], scale)

    def set_gutzwiller_trial(self, Gutzwiller function not None, double power):
        self.pointer.set_gutzwiller_trial(
            function.for_use_with(self.hamiltonian)[0], power, NULL, NULL
        )
        self.trial_amplitudes = function

    def set_flights(self, Gutzwiller function not None, moves, lifts):
        cdef native.MoveTables t = move_tables(moves)
        cdef double[2] own = [lifts[0], lifts[len(lifts) - 1]]
        self.pointer.set_gutzwiller_trial(function.for_use_with(self.hamiltonian)[0], 1, &t, own)
        self.trial_amplitudes, self.moves = function, moves

    def core_energy(self):
        return self.pointer.core_energy()

    def guide(self):
        cdef double* values = self.pointer.guides()
        cdef size_t count = len(self)
        if not values:
            return None
        return np.asarray(<double[:count]>values) if count else np.empty(0)

    def set_trial_correction(self, determinants, amplitudes):
        self.pointer.set_trial_correction(
            words_of(determinants, self.hamiltonian.words), values_of(amplitudes, determinants),
            len(determinants),
        )

    def set_density(self, layout, norm, changes, one_body, two_body, many_body):
        cdef native.DensityTables t
        t.pair_index = <int32_t*>address(layout.pair_index, np.int32)
        t.pair_members = <uint16_t*>address(layout.pair_members, np.uint16)
        t.pair_blocks = <native.DensityBlock*>address(layout.pair_blocks, np.uint32)
        t.row_start = <int64_t*>address(layout.row_start, np.int64)
        t.orbitals = <uint16_t*>address(layout.orbitals, np.uint16)
        t.orbital_blocks = <native.DensityBlock*>address(layout.orbital_blocks, np.uint32)
        t.norm = <double*>address(norm, np.float64)
        t.changes = <double*>address(changes, np.float64)
        t.one_body = <double*>address(one_body, np.float64)
        t.two_body = <double*>address(two_body, np.float64)
        t.many_body = <double*>address(many_body, np.float64)
        t.transposed = layout.transposed
        self.density_arrays = layout, norm, changes, one_body, two_body, many_body
        self.pointer.set_density(t)

    def mark_occupied(self, uint64_t[::1] words not None):
        self.pointer.mark_occupied(&words[0], len(words))

    def begin_spawning(
        self, int replica, native.Rates rates, double time_step, double energy,
        uint64_t[::1] occupied=None,
    ):
        self.occupied = occupied
        if occupied is None:
            self.pointer.begin_spawning(replica, rates, time_step, energy, NULL, 0)
        else:
            self.pointer.begin_spawning(
                replica, rates, time_step, energy, &occupied[0], len(occupied)
            )

    def begin_density_spawning(self, int replica, native.Rates rates):
        self.pointer.begin_density_spawning(replica, rates)

    def begin_cancelled_spawning(
        self, Amplitudes bra not None, double attempts, double least_square, native.Random random
    ):
        cdef native.CancelledPass one_pass
        one_pass.bra, self.bra = bra.for_use_with(self.hamiltonian), bra
        one_pass.attempts, one_pass.least_square, one_pass.random = attempts, least_square, random
        self.pointer.begin_cancelled_spawning(one_pass)

    def finish_cancelled_spawning(self):
        cdef native.CancelledSums sums = self.pointer.finish_cancelled_spawning()
        self.bra = None
        return sums.cancelled, sums.overlap, sums.unaccepted

    def spawn(self, Mail mail not None):
        cdef bint done
        with nogil:
            done = self.pointer.spawn(mail.partition, mail.bags)
        return done

    def receive(self, spawns, Mail mail not None):
        self.pointer.receive(
            words_of(spawns, self.hamiltonian.words + 1), len(spawns),
            <uint8_t*>address(mail.outcomes, np.uint8),
        )

    def add_replies(self, Mail mail not None):
        cdef uint8_t* replies = <uint8_t*>address(mail.replies, np.uint8)
        cdef size_t rank, start
        for rank in range(<size_t>mail.partition.ranks):
            start = rank * mail.bags.capacity
            self.pointer.add_accepted(
                mail.bags.weights + start, replies + start, mail.bags.counts[rank]
            )

    def copy_core(self):
        self.pointer.copy_core(&self.gathered_core[0])

    def multiply_core(self):
        cdef double[::1] products = np.zeros(len(self.gathered_core))
        with nogil:
            self.pointer.multiply_core(&self.gathered_core[0], &products[0])
        return products.base

    def project_core(self, double time_step, products=None):
        cdef double* own = NULL
        if products is not None:
            own = <double*>address(products, np.float64)
        self.pointer.project_core(&self.gathered_core[0], own, time_step)

    def add_exact_density(self, const double[::1] reference, double adapted_share):
        with nogil:
            self.pointer.add_exact_density(&self.gathered_core[0], &reference[0], adapted_share)

    def flush_density(self):
        with nogil:
            self.pointer.flush_density()

    def transition_probes(
        self, int replica, size_t first, size_t last, double per_walker, native.Random random
    ):
        cdef vector[uint64_t] words
        self.pointer.transition_probes(replica, first, last, per_walker, random, words)
        probes = copy_out(words.data(), words.size(), np.uint64)
        return probes.reshape(-1, self.hamiltonian.words + 2)

    def receive_probes(self, int replica, probes, double[:, ::1] sums):
        if not sums.shape[0] == sums.shape[1] == 64 * self.hamiltonian.words:
            raise ValueError("one sum for each two bits")
        self.pointer.receive_probes(
            replica, words_of(probes, self.hamiltonian.words + 2), len(probes), &sums[0, 0]
        )

    def measure(self, double time_step, double energy):
        self.pointer.measure(time_step, energy, &self.measured[0])
        return self.sums

    def measure_with_trial_of(self, Engine other not None, double time_step, double lift):
        cdef double[:, ::1] sums = np.zeros((self.replicas, len(REPLICA_SUMS)))
        self.pointer.measure_with_trial_of(other.pointer[0], time_step, lift, &sums[0, 0])
        return sums.base

    def overlaps(self, Engine other not None):
        if other.replicas != self.replicas:
            raise ValueError("both need as many replicas")
        cdef double[::1] sums = np.zeros(self.replicas)
        self.pointer.overlaps(other.pointer[0], &sums[0])
        return sums.base

    def settle(self, double time_step, list controls):
        cdef native.Update updates[2]
        cdef int r
        for r in range(self.replicas):
            updates[r].time_step = time_step
            updates[r].shift, updates[r].offset, updates[r].scale = controls[r]
        self.pointer.settle(updates)
