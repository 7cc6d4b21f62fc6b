"""What a scan's points show together."""

import itertools
from dataclasses import dataclass, field
from typing import Any

from fciqmc_cli.series.bond import Bond, bond_of
from fciqmc_cli.series.following import breaks_between
from fciqmc_cli.series.point import Point
from fciqmc_cli.series.scan import Scan
from fciqmc_cli.series.spin_ladder import Coupling, coupling_of
from fciqmc_cli.series.stored import StoredSystem
from fciqmc_cli.series.variation import Variation


@dataclass
class Findings:
    variation: Variation
    points: list[Point]
    bond: Bond | None = None
    coupling: Coupling | None = None
    notes: list[str] = field(default_factory=list)  # why there is no fit
    warnings: list[str] = field(default_factory=list)

    @property
    def finished(self) -> list[Point]:
        return [point for point in self.points if point.energies]

    @property
    def unit(self) -> str:
        return self.finished[0].unit if self.finished else "Eh"

    @property
    def has_nevpt2(self) -> bool:
        return any(point.energies[0].nevpt2 for point in self.finished)

    @property
    def level(self) -> str:
        return "NEVPT2" if self.has_nevpt2 else "Full CI"

    def as_json(self) -> dict[str, Any]:
        bond, coupling = self.bond, self.coupling
        return {
            "vary": self.variation.name,
            "points": [point.as_json() for point in self.points],
            "r_e": bond and bond.length.as_json() | {"unit": bond.unit},
            "omega_e": bond and bond.frequency.as_json() | {"unit": "1/cm"},
            "j": coupling and coupling.j.as_json() | {"unit": self.unit},
            "notes": self.notes,
            "warnings": self.warnings,
        }


def findings_of(scan: Scan) -> Findings:
    findings = Findings(scan.variation, scan.points)
    if scan.variation.is_variable:
        findings.warnings += scan.followed.warnings if scan.followed else []
        _add_bond(findings)
    elif scan.variation.key == "system.multiplicity":
        _add_coupling(findings)
    findings.warnings += [f"{x.label}: {text}" for x in scan.points for text in x.warnings]
    return findings


def _add_bond(findings: Findings) -> None:
    """A fit takes only the stretch of the curve that is of one piece with its lowest point."""
    points = sorted(findings.finished, key=lambda point: point.value)
    pieces = [points[:1]]
    for before, after in itertools.pairwise(points):
        if breaks := breaks_between(before, after):
            findings.warnings += [f"From {before.label} to {after.label}, {x}" for x in breaks]
            pieces.append([])
        pieces[-1].append(after)
    if points:
        bond = bond_of(min(pieces, key=lambda piece: min(x.total.value for x in piece)))
        findings.bond = bond if isinstance(bond, Bond) else None
        findings.notes += [f"No r_e or omega_e: {bond}"] * isinstance(bond, str)


def _add_coupling(findings: Findings) -> None:
    coupling = coupling_of(findings.finished)
    findings.coupling = coupling if isinstance(coupling, Coupling) else None
    findings.notes += [f"No J: {coupling}"] * isinstance(coupling, str)
    system = findings.points[0].settings.system
    if system.active_space and system.active_space.atomic_orbitals:
        _compare_spaces(findings)
    if not system.molecule or system.optimises_orbitals:
        return
    if system.active_space:
        findings.warnings.append(
            "Each spin has the active space of its own Hartree-Fock orbitals, which may favour "
            "one of them. Set system.active_space.optimise."
        )
    elif system.frozen_core:
        findings.notes.append("Each spin freezes its own core orbitals, which shifts small gaps.")


def _compare_spaces(findings: Findings) -> None:
    sizes = {}
    for point in findings.finished:
        identity = StoredSystem.of(point.file).identity
        sizes[point.label] = f"({identity['electrons']}e, {identity['orbitals']}o)"
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{size} for {label}" for label, size in sizes.items())
        findings.coupling = None
        findings.warnings.append(
            f"AVAS selects {listed}, so the gaps mean little. Add the shells that the higher "
            "spins open, such as 4s, to system.active_space.atomic_orbitals."
        )
