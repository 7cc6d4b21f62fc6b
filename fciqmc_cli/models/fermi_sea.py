"""The first guess of the reference of a model in plane waves."""

from dataclasses import replace

import numpy as np

from fciqmc_cli.system.occupation import given_reference
from fciqmc_cli.system.search import Search
from fciqmc_cli.system.sector_settings import SectorSettings
from fciqmc_cli.system.system import Model, System


def plane_wave_system(
    model: Model, settings: SectorSettings, electrons: tuple[int, int], note: str
) -> System:
    """Fills the band. Of degenerate fillings: the fewest open shells, then no total momentum."""
    reference = given_reference(settings, model.orbitals)
    if reference is not None:
        return System(model, reference, notes=(note,))
    energy, symmetry = model.diagonal_energy(), model.symmetry()
    band = energy.linear[: model.orbitals]
    rank = np.argsort(np.argsort(band.round(9), kind="stable"))
    sea = rank < np.array(electrons)[:, None]
    if not any(
        0 < row.sum() < len(row) and band[~row].min() - band[row].max() < 1e-9 for row in sea
    ):
        return System(model, sea, notes=(note,))

    free = replace(energy, interaction=0 * energy.interaction)
    search = Search(free, symmetry, 0 * symmetry.total(sea), abs(electrons[0] - electrons[1]))
    at_rest = search.descend(sea)
    reference = at_rest if free.of(at_rest) < free.of(sea) + 1e-9 else sea
    return System(model, reference, notes=(note,), prefers_singlet=False)
