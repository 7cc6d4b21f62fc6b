"""Results as CSV."""

from pathlib import Path

import numpy as np

from fciqmc_cli.storage.exports import exporting
from fciqmc_cli.storage.result import Result


def write_csv(files: list[list[Result]], path: Path) -> None:
    """Numbers only. Replicas get the suffixes _1 and _2. Several results or states get a column."""
    tables = []
    for number, states in enumerate(files, 1):
        for state, result in enumerate(states, 1):
            labels = {"result": number} if len(files) > 1 else {}
            labels |= {"state": state} if max(map(len, files)) > 1 else {}
            table = {name: np.full(result.steps, label) for name, label in labels.items()}
            tables.append(table | _flat_columns(result))
    names = list(dict.fromkeys(name for table in tables for name in table))
    with exporting(path) as draft, draft.open("w") as file:
        print(",".join(names), file=file)
        for table in tables:
            missing = np.full(len(table["step"]), np.nan)
            rows = np.column_stack([table.get(name, missing) for name in names])
            np.savetxt(file, rows, "%.17g", ",")


def _flat_columns(result: Result) -> dict[str, np.ndarray]:
    flat = {"step": np.arange(1, result.steps + 1)}
    for name, values in result.columns.items():
        if values.ndim == 1 or values.shape[1] == 1:
            flat[name] = values.ravel()
        else:
            flat |= {f"{name}_{number}": column for number, column in enumerate(values.T, 1)}
    return flat
