"""The properties of orbitals, as functions of the sampled correlations."""

import numpy as np

from fciqmc_cli.steps.correlations import Correlations
from fciqmc_cli.steps.two_orbitals import two_orbital_matrices

Arrays = dict[str, np.ndarray]


def orbital_properties(sampled: Correlations) -> Arrays:
    alpha, beta = sampled.one.diagonal(axis1=1, axis2=2)
    count, electrons = len(alpha), alpha + beta
    direct, exchange = sampled.direct[:count, :count], sampled.exchange[:count, :count]
    double = direct.diagonal() / 2
    fillings = np.array([1 - electrons + double, alpha - double, beta - double, double])
    entropies = _entropy(fillings.T)
    found = {
        "occupations": electrons,
        "spin_densities": alpha - beta,
        "natural_occupations": np.linalg.eigvalsh(sampled.one.sum(axis=0))[::-1],
        "entropies": entropies,
        "spin_correlations": spin_products(electrons, direct, exchange),
        "charge_correlations": charge_covariances(electrons, direct),
    }
    if len(sampled.pairs) == count * (count - 1) // 2 and np.isfinite(sampled.pairs).all():
        found["mutual_information"] = _mutual_information(sampled.pairs, entropies)
    return found


def spin_products(electrons: np.ndarray, direct: np.ndarray, exchange: np.ndarray) -> np.ndarray:
    """<S_A . S_B>, by Dirac's identity s_1 . s_2 = P_12 / 2 - 1/4."""
    return 3 / 4 * np.diag(electrons) - exchange / 2 - direct / 4


def charge_covariances(electrons: np.ndarray, direct: np.ndarray) -> np.ndarray:
    return np.diag(electrons) + direct - np.outer(electrons, electrons)


def _mutual_information(pairs: np.ndarray, entropies: np.ndarray) -> np.ndarray:
    i, j = np.triu_indices(len(entropies), 1)
    joint = _entropy(np.linalg.eigvalsh(two_orbital_matrices(pairs)))
    upper = np.zeros((len(entropies),) * 2)
    upper[i, j] = entropies[i] + entropies[j] - joint
    return upper + upper.T


def _entropy(weights: np.ndarray) -> np.ndarray:
    """-sum w ln |w|. Noise about a weight of zero then cancels, which clipping would prevent."""
    return -(weights * np.log(np.maximum(np.abs(weights), 1e-300))).sum(axis=-1)
