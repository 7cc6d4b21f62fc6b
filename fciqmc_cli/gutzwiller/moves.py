"""A molecule's H off its diagonal, as csrc/spaces/guided_moves.hpp wants it.

In local orbitals a few integrals carry nearly all of H. They are listed for every determinant, and
the many weak ones are drawn at random. Nothing is left out.
"""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli.orbitals.dense import DenseIntegrals
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import System

_INTEGRAL = np.dtype("u1,u1,u1,u1,i4,f8")
_CHOICES_OF_SPIN = 4
# The weak integrals' sum, over the rate of a walker's moves. Under a lift it is smaller, since a
# large draw would turn a walker's sign, and nothing would cancel that walker.
_WEAK_SHARE, _WEAK_SHARE_IF_LIFTED = 0.03, 0.002
_DRAWS_PER_MOVE, _DRAWS_PER_MOVE_IF_LIFTED = 2, 8


@dataclass(frozen=True)
class Moves:
    strong: np.ndarray
    weak: np.ndarray
    weak_sums: np.ndarray
    weak_rate: float


def moves_of(system: System, rate: float, is_lifted: bool) -> Moves:
    """`rate` is that of a walker's moves. A lattice needs only its bonds, and gets empty lists."""
    model = system.model
    terms = _integrals(model) if isinstance(model, Integrals) else np.empty(0, _INTEGRAL)
    terms = terms[np.argsort(np.abs(terms["f5"]), kind="stable")]
    sums = np.abs(terms["f5"]).cumsum()
    share = _WEAK_SHARE_IF_LIFTED if is_lifted else _WEAK_SHARE
    count = int(np.searchsorted(sums, share * rate / _CHOICES_OF_SPIN))
    draws = _DRAWS_PER_MOVE_IF_LIFTED if is_lifted else _DRAWS_PER_MOVE
    return Moves(terms[count:].copy(), terms[:count], sums[:count], draws * rate * bool(count))


def _integrals(model: Integrals) -> np.ndarray:
    dense = DenseIntegrals.of(model)
    p, a = np.triu_indices(dense.orbitals, 1)
    # A hop's element depends on the other electrons. Its size is 0 only if the element always is.
    coulomb, exchange = np.einsum("pakk->pak", dense.two), np.einsum("pkka->pak", dense.two)
    usual = dense.one + (coulomb - exchange / 2).sum(axis=2)
    sizes = np.abs(usual) + np.abs(coulomb).max(axis=2) + np.abs(exchange).max(axis=2)
    hops = np.rec.fromarrays([p, a, p, a, np.ones_like(p), sizes[p, a]], _INTEGRAL)
    first, second = np.triu_indices(len(p))
    orbitals = p[first], a[first], p[second], a[second]
    doubles = np.rec.fromarrays([*orbitals, 0 * first, dense.two[orbitals]], _INTEGRAL)
    terms = np.concatenate([hops, doubles]).view(_INTEGRAL, np.ndarray)
    return terms[terms["f5"] != 0]
