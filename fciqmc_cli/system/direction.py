"""Chooses between a non-Hermitian Hamiltonian and its transpose.

Both have the same energies, but the walkers sample the right eigenvector, which is compact for only
one of them.
"""

from dataclasses import replace

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import Asymmetry, System

_SMALLEST_GAP = 0.5


def with_direction(system: System, bra: str) -> System:
    integrals = system.model
    if not isinstance(integrals, Integrals) or integrals.is_hermitian:
        if bra != "auto":
            raise InputError(
                "system.bra is for non-Hermitian integrals, and these are not. Remove it."
            )
        return system
    models = {"ik": integrals, "jl": integrals.transposed()}
    sizes = {name: _first_order_size(system, model) + 1e-12 for name, model in models.items()}
    why = "as system.bra says"
    if bra == "auto":
        bra = "ik" if sizes["ik"] < sizes["jl"] else "jl"
        why = "which gives the more compact right vector; system.bra overrides it"
    scale = float(sum(sizes.values()) / sizes[bra] - 1) ** 0.5
    note = f"Non-Hermitian: {bra[0]} and {bra[1]} of each record are taken as the bra, {why}"
    asymmetry = Asymmetry(bra == "jl", scale, sizes[bra])
    return replace(system, model=models[bra], asymmetry=asymmetry, notes=(*system.notes, note))


def _first_order_size(system: System, integrals: Integrals) -> float:
    """The sum of <D|H|reference>^2 / gap, with Fock gaps and without exchange among the doubles."""
    filled, levels = system.reference, system.diagonal_energy.fock(system.reference).reshape(2, -1)
    spin, a, i = np.nonzero(~filled[:, :, None] & filled[:, None])
    gaps, pairs = levels[spin, a] - levels[spin, i], integrals.layout.index[spin, a, i]
    fock = integrals.one_body[spin, a, i] + integrals.mean_fields(spin, a, i)[:, filled].sum(axis=1)
    size = (fock**2 / np.maximum(gaps, _SMALLEST_GAP)).sum()
    for pair, gap in zip(pairs, gaps, strict=True):
        size += (
            integrals.between(pair, pairs) ** 2 / np.maximum(gap + gaps, _SMALLEST_GAP)
        ).sum() / 2
    return float(size)
