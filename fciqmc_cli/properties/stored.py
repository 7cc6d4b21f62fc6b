"""What a result holds for the properties of one state."""

import json
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from fciqmc_cli.analysis.summary import Analysis, analyse
from fciqmc_cli.errors import InputError
from fciqmc_cli.molecules.atoms import atom_projectors
from fciqmc_cli.steps.correlations import Correlations
from fciqmc_cli.storage.files import load_orbitals, reading, state_group
from fciqmc_cli.storage.result import Result, read_result
from fciqmc_cli.system.system import Orbitals


@dataclass(frozen=True)
class StoredState:
    analysis: Analysis
    batches: np.ndarray  # rows of `Correlations`; an earlier release left only their sum
    active: np.ndarray  # the input's orbitals, from 0
    frozen: np.ndarray
    input_orbitals: int
    molecule: Orbitals | None
    digest: str

    @property
    def atoms(self) -> int:
        return len(json.loads(self.molecule.molecule)["atom"]) if self.molecule else 0

    @property
    def initiator_error(self) -> float:
        """The weight on non-initiators is the part of the state that is in doubt. Taken as a 95%
        bound on any property's bias, it is two standard errors."""
        for rung in self.analysis.full_ci.rungs[-1:]:
            return ((rung.non_initiators if rung.unrounded is None else rung.unrounded) or 0) / 2
        return 0.0

    def correlations(self, row: np.ndarray) -> Correlations:
        return Correlations.from_row(row, len(self.active), len(self.active) + self.atoms)


def read_state(path: Path, state: int) -> StoredState:
    """`state` counts from 0, in order of energy."""
    result = read_result(path)
    _refuse_unfit(result)
    states = analyse(result).states
    if not 0 <= state < len(states):
        raise InputError(f"{path} holds {len(states)} states, counted from 0, so not {state}.")
    with reading(path, "result") as file:
        group = state_group(file, states[state].result.index).get("rdm")
        if group is None:
            raise InputError(
                f"{path} holds no density matrices yet. They are stored when a job ends that has "
                "sampled them: let it end, or continue it with --restart and more stop.steps."
            )
        frozen, deleted = group.attrs["frozen"][0] - 1, group.attrs.get("deleted", np.zeros(0)) - 1
        count = len(group["one"]) + len(frozen) + len(deleted)
        active, molecule = np.setdiff1d(np.arange(count), [*frozen, *deleted]), load_orbitals(file)
        batches = group["batches"][()] if "batches" in group else _whole(group, molecule, active)
        digest = file.attrs.get("hamiltonian_digest", "")
    return StoredState(states[state], batches, active, frozen, count, molecule, digest)


def _refuse_unfit(result: Result) -> None:
    if not result.settings.get("rdm"):
        raise InputError(
            f"{result.path} was run without density matrices. Add `rdm: true` to its input, and "
            "run that again with --restart."
        )
    if result.left_scale is not None:
        raise InputError(
            f"{result.path} is of a non-Hermitian Hamiltonian, whose density matrices are not "
            "those of the physical state. Run the Hamiltonian without its transformation."
        )
    if "rdm_energy_numerator" in result.columns and "spin_squared_numerator" not in result.columns:
        raise InputError(
            f"{result.path} has other orbitals for each spin, so no orbital has an entropy or a "
            "spin. Run integrals over restricted orbitals."
        )


def _whole(group: h5py.Group, molecule: Orbitals | None, active: np.ndarray) -> np.ndarray:
    """One batch, from the matrices themselves."""
    unit = np.eye(len(active))
    projectors = unit[:, :, None] * unit[:, None, :]
    if molecule:
        projectors = np.concatenate([projectors, atom_projectors(molecule, active)])
    direct, exchange = np.zeros((2, len(projectors), len(projectors)))
    for p, slab in enumerate(group["two"]):
        direct += projectors[:, p] @ np.tensordot(slab, projectors, ((1, 2), (1, 2)))
        exchange += projectors[:, p] @ np.tensordot(slab, projectors, ((0, 1), (1, 2)))
    one = np.array([group["one_a"], group["one_b"]])
    return Correlations(one, direct, exchange, np.zeros(0)).as_row(1.0)[None]
