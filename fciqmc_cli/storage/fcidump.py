"""Writes restricted integrals, eightfold or non-Hermitian, as an FCIDUMP."""

from pathlib import Path

import numpy as np

from fciqmc_cli.storage.exports import whole_or_not_at_all
from fciqmc_cli.system.integrals import Integrals

_RECORD = "%23.16e %4d %4d %4d %4d"


def write_fcidump(path: Path, integrals: Integrals, electrons: int, ms2: int = 0) -> None:
    layout = integrals.layout
    labels = ",".join(map(str, layout.irreps[0] + 1))
    pairs = np.column_stack(layout.members[1:]) + 1
    with whole_or_not_at_all(path) as draft, draft.open("w") as file:
        file.write(f"&FCI NORB={integrals.orbitals},NELEC={electrons},MS2={ms2},\n")
        file.write(f" ORBSYM={labels},\n ISYM={int(ms2 == 0)},\n")
        file.write("&END\n" if integrals.is_hermitian else " ST=1,\n&END\n")
        for left, right in layout.stored_pairs():
            rows = np.column_stack([integrals.between(left, right), pairs[left], pairs[right]])
            np.savetxt(file, rows[rows[:, 0] != 0], _RECORD)
        listed = np.abs(integrals.one_body[0]) + np.eye(integrals.orbitals)
        i, j = np.nonzero(np.tril(listed) if integrals.is_hermitian else listed)
        rows = np.column_stack([integrals.one_body[0, i, j], i + 1, j + 1, 0 * i, 0 * i])
        np.savetxt(file, np.vstack([rows, [integrals.constant, 0, 0, 0, 0]]), _RECORD)
