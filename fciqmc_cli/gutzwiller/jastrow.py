"""The positive factor of a Gutzwiller function: exp of a quadratic form in the occupations.

Pairs of electrons share a parameter if they are as far apart and their spins as alike. Two
electrons on one site have Gutzwiller's own parameter (Phys. Rev. Lett. 10, 159).
"""

import math
from dataclasses import dataclass

import numpy as np

from fciqmc_cli.gutzwiller.sites import Sites

_MOST_KINDS = 64  # of separation, and of site


@dataclass(frozen=True)
class Jastrow:
    # [layer, p, q] of spin orbitals: the parameter, or -1. A pair has one in each layer, and the
    # first layer's diagonal has the singles.
    classes: np.ndarray
    centring: np.ndarray  # [p, parameter]: it makes each pair's term one of density fluctuations

    @classmethod
    def of(cls, sites: Sites) -> "Jastrow":
        count, is_alike = sites.count, sites.electrons[0] == sites.electrons[1]
        by_spins = np.kron([[0, 1], [1, 0 if is_alike else 2]], np.ones((count, count), int))
        classes = 3 * np.tile(_kinds_of_pair(sites), (2, 2)) + by_spins
        own = _kinds(sites.separations.mean(axis=1) + np.pi * sites.one_body.diagonal())
        singles = classes.max() + 1 + np.concatenate([own, own + count * (not is_alike)])
        classes[:, np.eye(2 * count, dtype=bool)] = -1
        np.fill_diagonal(classes[0], singles)
        if sites.has_only_spins:  # the alpha electrons say it all
            classes[:, count:] = classes[:, :, count:] = -1
        classes[classes >= 0] = np.unique(classes[classes >= 0], return_inverse=True)[1]

        mean = np.repeat(sites.electrons, count) / count
        layer, p, q = np.nonzero((classes >= 0) & ~np.eye(2 * count, dtype=bool))
        centring = np.zeros((2 * count, classes.max() + 1))
        np.add.at(centring, (p, classes[layer, p, q]), -mean[q])
        return cls(classes, centring)

    @property
    def size(self) -> int:
        return self.centring.shape[1]

    def first_guess(self, sites: Sites) -> np.ndarray:
        """The long-ranged parts, which an optimisation would be slow to find."""
        pairs = np.kron(np.eye(2), _of_free_electrons(sites)) + np.tile(_of_charges(sites), (2, 2))
        classes = self.classes[0]
        is_pair = (classes >= 0) & ~np.eye(len(pairs), dtype=bool)
        counts = np.bincount(classes[is_pair], minlength=self.size).clip(1)
        return np.bincount(classes[is_pair], pairs[is_pair], self.size) / counts

    def form(self, parameters: np.ndarray) -> np.ndarray:
        """[p, q]: what each pair of electrons adds to the exponent. The diagonal has singles."""
        pairs = np.append(parameters, 0)[self.classes].sum(axis=0)
        return pairs + np.diag(self.centring @ parameters)


def _of_free_electrons(sites: Sites) -> np.ndarray:
    """On a ring their determinant is a Vandermonde product of chords, and on a chain nearly so."""
    if not (path := sites.chain) or sites.has_only_spins:
        return np.zeros((sites.count,) * 2)
    places, length = np.argsort(path), sites.count * (2 if sites.is_open_chain else 1)
    return np.log(np.sin(np.pi * np.abs(places[:, None] - places).clip(1) / length))


def _of_charges(sites: Sites) -> np.ndarray:
    """For a molecule, -g x repulsion, in which a hop has its first-order amplitude."""
    if sites.coulomb is None or sites.u <= 0 or not sites.bonds.any():
        return np.zeros((sites.count,) * 2)
    return -math.asinh(sites.u / np.abs(sites.bonds).max() / 4) / sites.u * sites.coulomb


def _kinds_of_pair(sites: Sites) -> np.ndarray:
    """[layer, site, site]. On an open chain a site also feels the other's image in an end."""
    if not (sites.chain and sites.is_open_chain):
        return _kinds(sites.separations)[None]
    count, places = sites.count, np.argsort(sites.chain)
    steps, sums = np.abs(places[:, None] - places), places[:, None] + places
    direct = np.where(steps == 1, count + sums, steps)  # bonds alternate, so each has its own
    return np.array([direct, 3 * count + np.minimum(sums, 2 * count - 2 - sums)])


def _kinds(values: np.ndarray) -> np.ndarray:
    """Numbers the distinct values. Of too many, those that lie closest share a number."""
    distinct, places = np.unique(values.round(5), return_inverse=True)
    gaps = np.diff(distinct)
    is_break = np.zeros(len(gaps), bool)
    if len(distinct) <= _MOST_KINDS:
        is_break[:] = True
    else:  # half at the widest gaps, and half evenly
        is_break[np.argsort(-gaps, kind="stable")[: _MOST_KINDS // 2]] = True
        is_break[:: 2 * len(gaps) // _MOST_KINDS + 1] = True
    return np.append(0, is_break.cumsum())[places].reshape(values.shape)
