"""The magnetic centres of a cluster: groups of open shells, whose spins couple weakly."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, Self

Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Centres:
    orbitals: tuple[tuple[int, ...], ...]  # each one's open shells among the run's, from 0
    input_orbitals: tuple[tuple[int, ...], ...]  # from 1, if as many lie mostly within it
    couplings: tuple[float, ...]  # J for each of the `pairs`, in H = sum of J S_A . S_B
    correlations: Rows  # <S_A . S_B>, and S_A (S_A + 1) on the diagonal
    # If not, each centre points up or down, and the interval covers the energy of recoupling them.
    are_recoupled: bool
    # The lowest energy that another filling of the shells may have. The interval reaches so far.
    rivals_from: float | None = None

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(len(self.orbitals)), 2))

    @property
    def spins(self) -> list[float]:
        return [math.sqrt(max(row[n], 0) + 0.25) - 0.5 for n, row in enumerate(self.correlations)]

    def lines(self) -> list[str]:
        lines = [
            f"Centre {n + 1}: {len(own)} open shells, local spin {self.spins[n]:.2f}"
            + f", mostly input orbitals {', '.join(map(str, given))}" * bool(given)
            for n, (own, given) in enumerate(zip(self.orbitals, self.input_orbitals, strict=True))
        ]
        if not self.are_recoupled:
            return [
                *lines,
                "The walkers leave these spins uncoupled, which the interval allows for.",
            ]
        return lines + [
            f"Centres {a + 1} and {b + 1}: <S_A . S_B> = {self.correlations[a][b]:.2f}, "
            f"J about {round(coupling, 7) + 0:.2g}"
            for (a, b), coupling in zip(self.pairs, self.couplings, strict=True)
        ]

    def as_json(self) -> dict[str, Any]:
        return {
            "orbitals": [[p + 1 for p in own] for own in self.orbitals],
            "input_orbitals": [list(each) for each in self.input_orbitals],
            "spins": self.spins,
            "spin_correlations": [list(x) for x in self.correlations]
            if self.are_recoupled
            else None,
            "couplings": list(self.couplings),
            "recoupled": self.are_recoupled,
            "rivals_from": self.rivals_from,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        spins = list(enumerate(stored["spins"]))
        alone = [[spin * (spin + 1) * (a == b) for b, _ in spins] for a, spin in spins]
        return cls(
            tuple(tuple(p - 1 for p in own) for own in stored["orbitals"]),
            tuple(map(tuple, stored["input_orbitals"])),
            tuple(stored["couplings"]),
            tuple(map(tuple, stored["spin_correlations"] or alone)),
            stored["recoupled"],
            stored["rivals_from"],
        )
