"""What a result says of its molecule and its orbitals."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from fciqmc_cli.storage.files import load_orbitals, reading
from fciqmc_cli.system.system import Orbitals


@dataclass(frozen=True)
class StoredSystem:
    identity: dict[str, Any]
    orbitals: Orbitals | None

    @classmethod
    def of(cls, result: Path) -> Self:
        with reading(result, "result") as file:
            return cls(json.loads(file.attrs["system"]), load_orbitals(file))

    @property
    def molecule(self) -> dict[str, Any]:
        """The arguments of PySCF's Mole; none for an FCIDUMP or a model."""
        return dict(json.loads(self.orbitals.molecule)) if self.orbitals else {}

    @property
    def frozen(self) -> int:
        return int(self.identity.get("frozen_core") or 0)

    @property
    def deleted(self) -> list[int]:
        return list(self.identity.get("deleted") or ())
