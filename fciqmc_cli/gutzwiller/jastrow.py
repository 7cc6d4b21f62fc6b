"""The positive factor of a Gutzwiller function: exp of a quadratic form in the occupations.

Pairs of electrons share a parameter if they are as far apart and their spins as alike. Two
electrons on one site have Gutzwiller's own parameter (Phys. Rev. Lett. 10, 159).
"""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli.gutzwiller.sites import Sites

_MOST_KINDS = 64  # of separation, and of site


@dataclass(frozen=True)
class Jastrow:
    classes: np.ndarray  # [p, q] of spin orbitals: the parameter, or -1. The diagonal has singles.
    centring: np.ndarray  # [p, parameter]: it makes each pair's term one of density fluctuations

    @classmethod
    def of(cls, sites: Sites) -> "Jastrow":
        count, separations = sites.count, sites.separations
        is_alike = sites.electrons[0] == sites.electrons[1]
        by_spins = np.kron([[0, 1], [1, 0 if is_alike else 2]], np.ones((count, count), int))
        classes = 3 * np.tile(_kinds(separations), (2, 2)) + by_spins
        own = _kinds(separations.mean(axis=1) + np.pi * sites.one_body.diagonal())
        np.fill_diagonal(
            classes, classes.max() + 1 + np.concatenate([own, own + count * (not is_alike)])
        )
        if sites.has_only_spins:  # the alpha electrons say it all
            classes[count:] = classes[:, count:] = -1
        classes[classes >= 0] = np.unique(classes[classes >= 0], return_inverse=True)[1]

        mean = np.repeat(sites.electrons, count) / count
        p, q = np.nonzero((classes >= 0) & ~np.eye(2 * count, dtype=bool))
        centring = np.zeros((2 * count, classes.max() + 1))
        np.add.at(centring, (p, classes[p, q]), -mean[q])
        return cls(classes, centring)

    @property
    def size(self) -> int:
        return self.centring.shape[1]

    def form(self, parameters: np.ndarray) -> np.ndarray:
        """[p, q]: what each pair of electrons adds to the exponent. The diagonal has singles."""
        return np.append(parameters, 0)[self.classes] + np.diag(self.centring @ parameters)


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
