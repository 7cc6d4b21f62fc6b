"""What the ranks of a ladder must tell each other."""

from pathlib import Path

from fciqmc_cli.storage.result import read_result
from tests.support.program import INPUTS, assert_same_columns, patched

FILTER = "from fciqmc_cli.steps.walkers import Walkers, np\nWalkers.occupied_filter = lambda *_: {}"


def test_the_filter_keeps_spawns_onto_the_other_ranks_determinants():
    keys = ["walkers={spawn_cutoff: 0, attempts: 6}", "semistochastic.size=200", "seed=1"]
    keys += ["stop={accuracy: 1e-6, steps: 8}"]

    def columns(lines):
        arguments = ("run", INPUTS / "ne.FCIDUMP", "-o", "job.h5", "--overwrite")
        done = patched(lines, *arguments, *(f"--set={key}" for key in keys), ranks=2)
        assert done.returncode == 0, done.stderr
        return read_result(Path("job.h5")).columns

    filtered, emptied = columns(""), columns(FILTER.format("np.zeros(1, np.uint64)"))
    assert (emptied["population"] != filtered["population"]).any(), "the filter is not in use"
    assert_same_columns(columns(FILTER.format(None)), filtered)
