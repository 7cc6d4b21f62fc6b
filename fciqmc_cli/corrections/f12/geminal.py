"""Integrals over exp(-g r) and exp(-g r) / r, as sums of PySCF's range-separated ones.

With u = g^2 / 4t^2, exp(-g r) / r is the integral over ln t of 2 u exp(-u) erfc(t r) / r, and
exp(-g r) is minus its derivative in g.
"""

from typing import Any, NamedTuple

import numpy as np

_SPACING = 0.2  # in ln t; the rule's error falls as exp(-pi^2 / 2 spacing)
_TAIL = 1e-8


class Kernels(NamedTuple):
    coulomb: np.ndarray  # 1 / r
    yukawa: np.ndarray  # exp(-g r) / r
    slater: np.ndarray  # exp(-g r)
    slater_squared: np.ndarray


def kernel_integrals(
    molecule: Any, gamma: float, name: str, shells: tuple[int, ...] | None = None
) -> Kernels:
    """`name` is one of PySCF's Coulomb integrals over two, three or four centres."""
    tightest = 2 * max(molecule.bas_exp(shell).max() for shell in range(molecule.nbas))
    # What lies past t is about gamma (exponent)^(3/2) / t^4.
    last = max((gamma * tightest**1.5 / _TAIL) ** 0.25, 200 * gamma)
    coulomb = molecule.intor(name, shls_slice=shells)
    sums = [np.zeros_like(coulomb) for _ in range(3)]
    for t in np.exp(np.arange(np.log(gamma / 10), np.log(last) + _SPACING, _SPACING)):
        with molecule.with_range_coulomb(t):
            short_range = coulomb - molecule.intor(name, shls_slice=shells)
        weights = (_yukawa(gamma, t), _slater(gamma, t), _slater(2 * gamma, t))
        for total, weight in zip(sums, weights, strict=True):
            total += _SPACING * weight * short_range
    return Kernels(coulomb, *sums)


def _yukawa(exponent: float, t: float) -> float:
    u = (exponent / (2 * t)) ** 2
    return 2 * u * np.exp(-u)


def _slater(exponent: float, t: float) -> float:
    u = (exponent / (2 * t)) ** 2
    return 2 * (u - 1) / exponent * _yukawa(exponent, t)
