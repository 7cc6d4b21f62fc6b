"""Geminal integrals against quadrature in momentum space."""

import numpy as np
from pyscf import gto
from pyscf.gto.ft_ao import ft_ao, ft_aopair
from scipy.integrate import lebedev_rule

from fciqmc_cli.corrections.f12.geminal import kernel_integrals


def transforms(gamma, k):
    """Of the Yukawa kernel, the Slater kernel and its square."""
    yukawa = 4 * np.pi / (k**2 + gamma**2)
    return yukawa, *(8 * np.pi * g / (k**2 + g**2) ** 2 for g in (gamma, 2 * gamma))


def quadrature(gamma, left, right, order, logarithms):
    """The integral of left*(k) kernel(k) right(k) / (2 pi)^3, over shells of |k|."""
    directions, weights = lebedev_rule(order)
    total = 0
    for k in np.exp(np.arange(*logarithms, 0.08)):
        first, second = (side(k * directions.T).reshape(len(weights), -1) for side in (left, right))
        shell = ((first.conj().T * weights) @ second).real
        total = total + np.multiply.outer(transforms(gamma, k), shell) * 0.08 * k**3
    return total / (2 * np.pi) ** 3


def assert_matches(kernels, expected):
    for found, wanted in zip(kernels[1:], expected, strict=True):
        np.testing.assert_allclose(found.reshape(wanted.shape), wanted, rtol=2e-6, atol=2e-7)


def test_tight_and_diffuse_functions_up_to_g():
    gamma = 0.6
    shells = [
        [0, [2e4, 1]],
        [0, [0.01, 1]],
        [1, [300, 1]],
        [2, [0.05, 1]],
        [3, [9, 1]],
        [4, [1, 1]],
    ]
    atom = gto.M(atom="He", basis={"He": shells})

    def products(k):
        return ft_aopair(atom, k)

    expected = quadrature(gamma, products, products, 17, (-9, 8.5))
    assert_matches(kernel_integrals(atom, gamma, "int2e"), expected)


def test_three_centres():
    shells = [[0, [1.1, 1]], [1, [0.3, 1]], [2, [0.8, 1]], [3, [0.5, 1]]]
    molecule = gto.M(atom="He 0 0 0; He 0.3 0.2 1.1; He 0.9 0 0", unit="bohr", basis={"He": shells})
    expected = quadrature(
        2.44, lambda k: ft_aopair(molecule, k), lambda k: ft_ao(molecule, k), 29, (-6.5, 2.6)
    )
    assert_matches(kernel_integrals(molecule, 2.44, "int3c2e"), expected)
