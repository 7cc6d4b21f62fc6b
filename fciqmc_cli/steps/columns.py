"""The numbers that every step records, and their passage from rows to columns."""

import numpy as np

from fciqmc_cli.kernel import native
from fciqmc_cli.method.method import Method
from fciqmc_cli.system.state_name import spin_squared_of
from fciqmc_cli.system.system import System

REPLICA_SUMS, PAIR_SUMS, DENSITY_SUMS = native.REPLICA_SUMS, native.PAIR_SUMS, native.DENSITY_SUMS
# Columns that measure the first replica's initiator error, and the kernel's name for each
# (csrc/estimators/non_initiators.hpp).
INITIATOR_SAMPLES = {
    "pt2_sum": "non_initiator_energy",
    "squared_norm": "squared_norm",
    "non_initiator_norm": "non_initiator_norm",
    "unrounded_norm": "unrounded_norm",
    "outside_energy": "outside_numerator",
    "outside_overlap": "outside_denominator",
}
# Their ratio is the coupled-cluster correction to the energy. Both are zero in a step that has
# none.
CORRECTION_SAMPLES = ("correction_sum", "correction_overlap")

Columns = dict[str, np.ndarray]


def mixed_trial(other: int) -> str:
    """The stem of the columns of a state's walkers with another state's trial function."""
    return f"trial_of_{other + 1}"


def columns_from_rows(rows: list[list[float]], method: Method, system: System) -> Columns:
    """A row is step, time step, seconds, CORRECTION_SAMPLES, the shifts, then the engine's sums.

    Rows are relative to the reference energy; columns hold total energies.
    """
    replicas, reference_energy = method.replicas, system.reference_energy
    head, shifts, singly, jointly = np.split(
        np.array(rows),
        np.cumsum([3 + len(CORRECTION_SAMPLES), replicas, replicas * len(REPLICA_SUMS)]),
        axis=1,
    )
    sums = dict(
        zip(REPLICA_SUMS, singly.reshape(len(rows), replicas, -1).transpose(2, 0, 1), strict=True)
    )
    columns = {
        "step": head[:, 0].astype(np.int64),
        "time_step": head[:, 1],
        "seconds": head[:, 2],
        "shift": shifts + reference_energy,
        "population": sums["population"],
    }
    columns |= {
        name: sums[name].astype(np.int64) for name in ("determinants", "initiators", "attempts")
    }
    if method.initiator:
        columns |= {name: sums[own][:, 0] for name, own in INITIATOR_SAMPLES.items()}
    if method.is_ladder or method.wants_correction:
        columns |= dict(zip(CORRECTION_SAMPLES, head[:, 3:].T, strict=True))

    def add(name: str, numerator: np.ndarray, denominator: np.ndarray, zero: float) -> None:
        columns[f"{name}_numerator"] = numerator + zero * denominator
        columns[f"{name}_denominator"] = denominator

    right_vectors = replicas if system.is_hermitian else 1
    for name in ("projected", "trial") if method.trial else ("projected",):
        parts = (sums[f"{name}_{x}"][:, :right_vectors] for x in ("numerator", "denominator"))
        add(name, next(parts), next(parts), reference_energy)
    if any(method.lifts):  # the replicas then have different Hamiltonians
        return columns | {"lift": np.tile(method.lifts, (len(rows), 1))}
    if replicas < 2:
        return columns
    pair = dict(zip(PAIR_SUMS + DENSITY_SUMS, jointly.T, strict=True))
    if system.is_hermitian:
        add("variational", pair["energy"], pair["overlap"], reference_energy)
        add("variance", pair["square"], pair["overlap"], 0)
    if system.is_hermitian and not method.shift.adaptive:  # PT2 would count its correction twice
        add("variational_pt2", pair["energy"] + pair["pt2"], pair["overlap"], reference_energy)
        add("preconditioned", pair["improved_energy"], pair["improved_overlap"], reference_energy)
    if method.rdm:
        excess = (
            pair["trace_spin"] - (spin_squared_of(system.multiplicity) or 0) * pair["spin_norm"]
        )
        energy = pair["trace_energy"] - system.spin_penalty * excess
        add("rdm_energy", energy, pair["norm"], reference_energy)
        if system.spins_alike:
            add("spin_squared", pair["trace_spin"], pair["spin_norm"], 0)
    return columns
