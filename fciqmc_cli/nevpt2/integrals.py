"""A molecule's integrals over core, active and virtual spin orbitals."""

from typing import Any

import numpy as np

from fciqmc_cli.resources import require_memory

_COPIES = 2  # while PySCF transforms them


class SpinIntegrals:
    """Spin orbital p + orbitals * spin. At most one of an electron's two may be virtual."""

    def __init__(self, casci: Any, coefficients: np.ndarray) -> None:
        from pyscf import ao2mo

        self.orbitals = count = coefficients.shape[1]
        core, filled = casci.ncore, casci.ncore + casci.ncas
        self.core, self.active, self.virtual = (
            np.r_[part, part + count] for part in np.split(np.arange(count), [core, filled])
        )
        require_memory(_COPIES * 8 * (count * filled) ** 2, "Transforming NEVPT2's integrals")
        sides = (coefficients, coefficients[:, :filled]) * 2
        if fitted := getattr(casci, "with_df", None):
            two_body = fitted.ao2mo(sides, compact=False)
        else:
            stored = casci._scf._eri
            two_body = ao2mo.general(casci.mol if stored is None else stored, sides, compact=False)
        self._two_body = two_body.reshape(count, filled, count, filled)
        empty = np.zeros((casci.ncas,) * 2)
        self._one_body = coefficients.T @ casci.get_fock(coefficients, casdm1=empty) @ coefficients

    def one(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """With the field of the core."""
        (s, p), (t, q) = divmod(p, self.orbitals), divmod(q, self.orbitals)
        return self._one_body[p, q] * (s == t)

    def one_of_holes(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Its counterpart where a filled active space is the vacuum."""
        field = sum(self.two(p, r, q, r) for r in self.active)
        return -self.one(p, q) - field

    def two(self, p: np.ndarray, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
        """<pq||rs>."""
        return self._coulomb(p, r, q, s) - self._coulomb(p, s, q, r)

    def _coulomb(self, *indices: np.ndarray) -> np.ndarray:
        spins, (p, q, r, s) = zip(*(divmod(x, self.orbitals) for x in indices), strict=True)
        places = np.maximum(p, q), np.minimum(p, q), np.maximum(r, s), np.minimum(r, s)
        return self._two_body[places] * ((spins[0] == spins[1]) & (spins[2] == spins[3]))

    def core_to_virtual_energy(self, energies: np.ndarray) -> float:
        """Of the perturbers that leave the active space alone. It has the form of MP2."""
        core, first = len(self.core) // 2, self._two_body.shape[1]
        gaps, total = energies[first:, None] - energies[:core], 0.0
        for i in range(core):
            direct = self._two_body[first:, i, first:, :core]  # (ri|sj)
            exchanged = direct.swapaxes(0, 1)
            total -= (direct * (2 * direct - exchanged) / (gaps[:, i, None, None] + gaps)).sum()
        return float(total)
