"""The numbers that every step records, and their passage from rows to columns."""

import numpy as np

# In the order of ReplicaSum in csrc/measuring.hpp.
REPLICA_SUMS = (
    "population",
    "determinants",
    "initiators",
    "projected_numerator",
    "projected_denominator",
)
_COUNTS = ("step", "determinants", "initiators")

Columns = dict[str, np.ndarray]


def columns_from_rows(rows: list[list[float]], replicas: int, reference_energy: float) -> Columns:
    """A row is step, time step, seconds, the shifts, then each replica's sums.

    Rows are relative to the reference energy; columns hold total energies.
    """
    table = np.array(rows)
    columns = dict(zip(("step", "time_step", "seconds"), table.T, strict=False))
    columns["shift"] = table[:, 3 : 3 + replicas] + reference_energy
    sums = table[:, 3 + replicas :].reshape(len(rows), replicas, -1)
    columns |= {name: sums[:, :, n] for n, name in enumerate(REPLICA_SUMS)}
    columns["projected_numerator"] += reference_energy * columns["projected_denominator"]
    return columns | {name: columns[name].astype(np.int64) for name in _COUNTS}
