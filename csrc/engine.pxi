# Bindings of the walker list. fciqmc_cli/core/_baseline.pyi documents them.

BLOCKS = native.kBlocks


def blocks(functions):
    cdef int words = functions.shape[1]
    result = np.empty(len(functions), np.uint64)
    cdef uint64_t* values = <uint64_t*>address(result, np.uint64)
    native.hashes(words, words_of(functions, words), len(functions), values)
    cdef size_t i
    for i in range(<size_t>len(functions)):
        values[i] = native.block(values[i])
    return result.view(np.int64)


cdef class Mail:
    cdef native.Partition partition
    cdef native.Mailbags bags
    cdef readonly object owners, records, counts

    def __cinit__(self, owners, int rank, int ranks, int capacity, int words):
        if len(owners) != BLOCKS:
            raise ValueError("every block needs an owner")
        self.owners = owners
        self.records = np.empty((ranks, capacity, words + 1), np.uint64)
        self.counts = np.zeros(ranks, np.int32)
        self.partition.owners = <int32_t*>address(owners, np.int32)
        self.partition.rank, self.partition.ranks = rank, ranks
        self.bags.records = <uint64_t*>address(self.records, np.uint64)
        self.bags.counts = <int32_t*>address(self.counts, np.int32)
        self.bags.capacity = capacity


cdef class Engine:
    cdef native.AnyEngine* pointer
    cdef Hamiltonian hamiltonian
    cdef double[::1] measured, gathered_core
    cdef readonly object streams, sums, core_amplitudes
    cdef readonly int replicas
    cdef size_t first_core

    def __cinit__(self, Hamiltonian hamiltonian not None, native.Rules rules, reference, streams):
        if streams.shape != (rules.replicas, 4) or not 1 <= rules.replicas <= 2:
            raise ValueError("one or two replicas, each with a stream of four words")
        self.hamiltonian, self.streams, self.replicas = hamiltonian, streams, rules.replicas
        self.measured = self.sums = np.zeros(native.kReplicaSums * rules.replicas)
        self.gathered_core = self.core_amplitudes = np.zeros(0)
        self.pointer = native.make_engine(
            hamiltonian.pointer[0], rules, words_of(reference, hamiltonian.words),
            <uint64_t*>address(streams, np.uint64),
        )

    def __dealloc__(self):
        del self.pointer

    def __len__(self):
        return self.pointer.residents()

    def determinants(self):
        cdef size_t count = len(self), stride = self.pointer.stride()
        if count == 0:
            return np.empty((0, self.hamiltonian.words), np.uint64)
        rows = np.asarray(<uint64_t[:count, :stride]>self.pointer.rows())
        return rows[:, :self.hamiltonian.words]

    def amplitudes(self, int replica):
        if not 0 <= replica < self.replicas:
            raise IndexError("no such replica")
        cdef size_t count = len(self)
        if count == 0:
            return np.empty(0)
        return np.asarray(<double[:count]>self.pointer.column(native.kAmplitude + replica))

    def add(self, functions, amplitudes):
        if amplitudes.shape != (len(functions), self.replicas):
            raise ValueError("one amplitude for each function and replica")
        self.pointer.add(
            words_of(functions, self.hamiltonian.words), <double*>address(amplitudes, np.float64),
            len(functions),
        )

    def set_core(self, core, size_t first, size_t last):
        self.first_core = first
        self.gathered_core = self.core_amplitudes = np.zeros(len(core) * self.replicas)
        return self.pointer.set_core(words_of(core, self.hamiltonian.words), len(core), first, last)

    def begin_spawning(
        self, double time_step, double core_attempts, double attempts, bint skip_reference
    ):
        cdef native.SpawnPlan plan
        plan.time_step, plan.skip_reference = time_step, skip_reference
        plan.core_attempts, plan.attempts = core_attempts, attempts
        self.pointer.begin_spawning(plan)

    def spawn(self, Mail mail not None):
        return self.pointer.spawn(mail.partition, mail.bags)

    @property
    def attempts_made(self):
        return self.pointer.attempts_made()

    def receive(self, spawns):
        self.pointer.receive(words_of(spawns, self.hamiltonian.words + 1), len(spawns))

    def copy_core(self):
        self.pointer.copy_core(&self.gathered_core[0] + self.first_core * self.replicas)

    def project_core(self, double time_step):
        self.pointer.project_core(&self.gathered_core[0], time_step)

    def measure(self):
        self.pointer.measure(&self.measured[0])
        return self.sums

    def settle(self, double time_step, list shifts):
        cdef double values[2]
        cdef int replica
        for replica in range(self.replicas):
            values[replica] = shifts[replica]
        self.pointer.settle(time_step, values)
