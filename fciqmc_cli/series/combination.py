"""A weighted sum of results' full-CI energies."""

import collections
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from fciqmc_cli.api import open_result
from fciqmc_cli.errors import InputError
from fciqmc_cli.input.elements import GHOST, element_in, standard_label
from fciqmc_cli.limit.full_ci import FullCI
from fciqmc_cli.series.expression import Terms
from fciqmc_cli.series.propagation import weighted_sum
from fciqmc_cli.series.stored import StoredSystem

_ROUNDING = 1e-6  # of weights such as 1/3


@dataclass(frozen=True)
class Term:
    file: Path
    weight: float
    full_ci: FullCI
    reference_energy: float
    state: str
    unit: str
    run_id: str
    keys: dict[str, Any]  # the input's `system`
    system: StoredSystem
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, file: Path, weight: float) -> Self:
        analysis = open_result(file)
        result, limit = analysis.result, replace(analysis.full_ci, value=analysis.best_value)
        if not math.isfinite(limit.value):
            raise InputError(f"{file} has no energy yet. Continue its run with --restart.")
        return cls(
            file,
            weight,
            limit,
            result.reference_energy,
            analysis.state.name if analysis.state else "",
            result.energy_unit,
            result.run_id,
            result.settings.get("system", {}),
            StoredSystem.of(file),
            tuple(analysis.warnings),
        )

    @property
    def elements(self) -> list[str]:
        labels = [str(standard_label(name)) for name, _ in self.system.molecule.get("atom", ())]
        return [element_in(label) for label in labels if not label.startswith(GHOST)]

    def as_json(self) -> dict[str, Any]:
        own = {"value": self.full_ci.value, "uncertainty": self.full_ci.uncertainty}
        return {"file": str(self.file), "weight": self.weight, "full_ci": own}


@dataclass(frozen=True)
class Combination:
    terms: tuple[Term, ...]
    remarks: tuple[str, ...] = ()
    constant: float = 0.0  # without uncertainty, as reference energies are
    formula: float | None = None  # the uncertainty of a basis-set extrapolation's own form

    def __post_init__(self) -> None:
        for term in (x for x in self.terms if x.unit != self.unit):
            raise InputError(
                f"{self.terms[0].file} is in units of {self.unit}, and {term.file} of {term.unit}. "
                "Combine results of one kind."
            )

    @property
    def unit(self) -> str:
        return self.terms[0].unit

    @property
    def sampled(self) -> FullCI:
        """A copy, or a rerun with the same seed, has the same errors as its original."""
        weights: dict[tuple[float, float], float] = collections.defaultdict(float)
        originals: dict[tuple[float, float], Term] = {}
        for term in self.terms:
            key = (term.full_ci.value, term.full_ci.statistical)
            weights[key] += term.weight
            originals.setdefault(key, term)
        total = weighted_sum(weights.values(), [x.full_ci for x in originals.values()])
        # Two stages of one run share an unknown part of their noise.
        noises: dict[str, float] = collections.defaultdict(float)
        for key, term in originals.items():
            noises[term.run_id] += abs(weights[key]) * term.full_ci.statistical
        return replace(total, statistical=math.hypot(*noises.values()))

    @property
    def value(self) -> float:
        return self.sampled.value + self.constant

    @property
    def uncertainty(self) -> float | None:
        sampled = self.sampled.uncertainty
        return None if sampled is None else sampled + (self.formula or 0)

    @property
    def warnings(self) -> list[str]:
        own = [f"{term.file}: {text}" for term in self.terms for text in term.warnings]
        return list(dict.fromkeys([*self.remarks, *own]))

    def as_json(self) -> dict[str, Any]:
        parts = {"full_ci": self.sampled.uncertainty, "basis_set": self.formula}
        return {
            "value": self.value,
            "uncertainty": self.uncertainty,
            "unit": self.unit,
            "uncertainty_from": parts,
            "terms": [term.as_json() for term in self.terms],
            "warnings": self.warnings,
        }


def combine(weights: Terms) -> Combination:
    terms = tuple(Term.of(file, weight) for file, weight in weights.items())
    return Combination(terms, tuple(_doubts_on_a_reaction(terms)))


def _doubts_on_a_reaction(terms: tuple[Term, ...]) -> list[str]:
    """The atoms should balance, and so should what was left out of each energy."""
    balance: dict[str, float] = collections.defaultdict(float)
    for term in terms:
        for element in term.elements:
            balance[element] += term.weight
    if not all(x.elements for x in terms):
        return []
    if left := ", ".join(f"{n:+g} {name}" for name, n in balance.items() if abs(n) > _ROUNDING):
        is_reaction = min(x.weight for x in terms) < 0 < max(x.weight for x in terms)
        return [f"The atoms do not balance: {left}. Check the weights."] * is_reaction
    doubts = [
        f"The results differ in system.molecule.{key}, so their difference shows that as well."
        for key in ("basis", "ecp", "relativity", "cartesian")
        if len({str(x.keys["molecule"].get(key) or "none").lower() for x in terms}) > 1
    ]
    if abs(sum(x.weight * x.system.frozen for x in terms)) > _ROUNDING:
        doubts.append("The two sides correlate different electrons: their frozen orbitals differ.")
    return doubts
