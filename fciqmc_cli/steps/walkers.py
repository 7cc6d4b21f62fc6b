"""The wave function, spread over ranks by a hash of the determinant."""

from collections.abc import Iterator

import numpy as np

from fciqmc_cli.core import native
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.input.settings import Settings
from fciqmc_cli.parallel.serial import Communicator

_CHUNK = 1 << 18
# Spawns that a rank collects before an exchange: few enough to stay in cache.
_MAIL_SPAWNS = 1 << 15
_SMALLEST_MAILBAG = 1024


def fresh_streams(seed: int, rank: int, replicas: int, step: int = 0) -> np.ndarray:
    """An independent generator state for each replica of this rank."""
    seeds = (np.random.SeedSequence(seed, spawn_key=(step, rank, r)) for r in range(replicas))
    return np.array([np.random.SFC64(sequence).state["state"]["state"] for sequence in seeds])


class Walkers:
    def __init__(
        self,
        hamiltonian: Hamiltonian,
        settings: Settings,
        communicator: Communicator,
        streams: np.ndarray,
    ) -> None:
        self.hamiltonian, self.communicator = hamiltonian, communicator
        self.replicas = settings.walkers.replicas
        initiator = settings.initiator
        rules = {
            "replicas": self.replicas,
            "integer": settings.walkers.amplitudes == "integer",
            "coherent": bool(initiator and initiator.coherent),
            "initiator_threshold": initiator.threshold if initiator else -1.0,
            "spawn_cutoff": settings.walkers.spawn_cutoff,
        }
        self.engine = native.Engine(hamiltonian.compiled, rules, hamiltonian.reference, streams)
        ranks = communicator.size
        self._mail = native.Mail(
            np.arange(native.BLOCKS, dtype=np.int32) % ranks,
            communicator.rank,
            ranks,
            max(_MAIL_SPAWNS // ranks, _SMALLEST_MAILBAG),
            hamiltonian.compiled.words,
        )
        self.core = hamiltonian.reference[None][:0]
        self._core_counts = np.zeros(ranks, np.int64)
        self._core_covers_reference = False
        self.add(hamiltonian.reference[None], np.zeros((1, self.replicas)))

    def owners(self, functions: np.ndarray) -> np.ndarray:
        return self._mail.owners[native.blocks(functions)]

    def add(self, functions: np.ndarray, amplitudes: np.ndarray) -> None:
        """Every rank is given all of them, and keeps its own."""
        own = self.owners(functions) == self.communicator.rank
        self.engine.add(functions[own], amplitudes[own])

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Copies of this rank's functions and amplitudes, a bounded piece at a time."""
        for start in range(0, len(self.engine), _CHUNK):
            piece = slice(start, start + _CHUNK)
            amplitudes = [self.engine.amplitudes(r)[piece] for r in range(self.replicas)]
            yield self.engine.determinants()[piece].copy(), np.column_stack(amplitudes)

    def reference_amplitudes(self) -> np.ndarray:
        amplitudes = np.zeros(self.replicas)
        if self.owners(self.hamiltonian.reference[None])[0] == self.communicator.rank:
            amplitudes[:] = [self.engine.amplitudes(r)[0] for r in range(self.replicas)]
        return self.communicator.sum(amplitudes)

    def most_populated(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Over all ranks and replicas: functions and mean amplitudes, largest first."""

        def largest(*lists: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
            functions, values = (np.concatenate(part) for part in zip(*lists, strict=True))
            order = np.argsort(-np.abs(values), kind="stable")[:count]
            return functions[order], values[order]

        best = (self.core[:0], np.zeros(0))
        for functions, amplitudes in self.chunks():
            values = amplitudes.mean(axis=1)
            worthy = np.abs(values) > (abs(best[1][-1]) if len(best[1]) == count else 0)
            best = largest(best, (functions[worthy], values[worthy]))
        return largest(*self.communicator.gather_all(best))

    def set_core(self, functions: np.ndarray) -> None:
        """The reference always belongs to it. Each rank builds the rows that it owns."""
        reference = self.hamiltonian.reference
        core = bits.union(reference[None], functions)
        owners = self.owners(core)
        self.core = core[np.argsort(owners, kind="stable")]
        counts = np.bincount(owners, minlength=self.communicator.size)
        last = counts[: self.communicator.rank + 1].sum()
        self.engine.set_core(self.core, last - counts[self.communicator.rank], last)
        self._core_counts = counts * self.replicas
        connections, _ = self.hamiltonian.compiled.column(reference)
        self._core_covers_reference = bool(np.isin(bits.keys(connections), bits.keys(core)).all())

    def spawn(self, time_step: float, core_attempts: float, attempts: float) -> None:
        """Spawns and exchanges in rounds, so that the buffers stay small."""
        engine, mail = self.engine, self._mail
        engine.begin_spawning(time_step, core_attempts, attempts, self._core_covers_reference)
        done = False
        while not done:
            done = engine.spawn(mail)
            if self.communicator.size > 1:
                arrived, done = self.communicator.exchange(mail.records, mail.counts, done)
                engine.receive(arrived)

    def project_core(self, time_step: float) -> None:
        if len(self.core):
            self.engine.copy_core()
            self.communicator.complete(self.engine.core_amplitudes, self._core_counts)
            self.engine.project_core(time_step)

    def measure(self) -> list[float]:
        return self.communicator.sum(self.engine.measure()).tolist()
