"""Which state a calculation is of."""

from dataclasses import asdict, dataclass
from typing import Any, Self

from fciqmc_cli.system.centres import Centres

_MULTIPLETS = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")


@dataclass(frozen=True)
class LowerState:
    energy: float  # estimated by selected CI
    how: str  # the keys that reach it
    name: str


@dataclass(frozen=True)
class CloseState:
    """A near state of the same spin and symmetry, as selected CI estimates it."""

    gap: float
    uncertainty: float  # of the gap
    effect: float  # the most that it may add to the error of the energy; 0 if it is run too


@dataclass(frozen=True)
class StateName:
    irrep: int | None  # in the input's own labels
    ms2: int
    spin_squared: float | None = None  # None: unknown, or without meaning
    symmetry: str = ""  # in words: irrep, Lz or momentum
    lower: LowerState | None = None
    close: tuple[CloseState, ...] = ()
    centres: Centres | None = None  # of a cluster
    term: str | None = None  # of a linear molecule, such as Sigma_g+, where it is known

    @property
    def multiplicity(self) -> int | None:
        return None if self.spin_squared is None else round((4 * self.spin_squared + 1) ** 0.5)

    @property
    def name(self) -> str:
        if (multiplicity := self.multiplicity) is None:
            spin = f"ms2 {self.ms2}, total spin not known"
        else:
            is_named = multiplicity <= len(_MULTIPLETS)
            spin = _MULTIPLETS[multiplicity - 1] if is_named else f"multiplicity {multiplicity}"
        return ", ".join(filter(None, (spin, self.symmetry, self.term)))

    def lines(self, title: str = "State") -> list[str]:
        lower = self.lower
        lines = [f"{title}: {self.name}", *(self.centres.lines() if self.centres else ())]
        if lower:
            lines.append(
                f"Lower state: {lower.name}, at about {lower.energy:.7f}, with {lower.how}"
            )
        return lines

    def as_json(self) -> dict[str, Any]:
        close, centres = [asdict(x) for x in self.close], self.centres and self.centres.as_json()
        return asdict(self) | {"name": self.name, "close": close, "centres": centres}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        lower = stored["lower"] and LowerState(**stored["lower"])
        close = tuple(CloseState(**each) for each in stored.get("close", ()))
        named = (stored[key] for key in ("irrep", "ms2", "spin_squared", "symmetry"))
        irrep, ms2, spin_squared, symmetry = named
        centres = Centres.from_json(stored["centres"]) if stored.get("centres") else None
        return cls(irrep, ms2, spin_squared, symmetry, lower, close, centres, stored.get("term"))


def spin_squared_of(multiplicity: int | None) -> float | None:
    return None if multiplicity is None else (multiplicity**2 - 1) / 4
