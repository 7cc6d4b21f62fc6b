"""A model is one section of keys that builds a system, and one line that names it."""

import subprocess
import sys
from pathlib import Path
from shutil import copytree, ignore_patterns

import numpy as np
import pytest

import fciqmc_cli
from tests.support import oracle

MODEL = '''
"""An open chain with hopping, on-site repulsion and repulsion between neighbours."""

import numpy as np

from fciqmc_cli.input.fields import Count, Number
from fciqmc_cli.system.from_arrays import checked_integrals
from fciqmc_cli.system.from_integrals import IntegralSource, molecular_system
from fciqmc_cli.system.source_settings import SourceSettings


class ChainSettings(SourceSettings):
    sites: Count
    u: Number
    v: Number = 0

    @property
    def orbital_kind(self):
        return f"the sites of a chain of {self.sites}"

    @property
    def energy_unit(self):
        return "hoppings"

    def build(self, sector, known_orbitals=None):
        same = np.eye(self.sites)
        bonds = np.eye(self.sites, k=1) + np.eye(self.sites, k=-1)
        two_body = np.einsum("pq,pr,rs->pqrs", same, self.u * same + self.v * bonds, same)
        integrals = checked_integrals(-bonds, two_body, 0, None)
        source = IntegralSource("the chain", integrals, self.sites, None, None, (), ())
        return molecular_system(source, sector)
'''
IMPORT = "from fciqmc_cli.models.chain import ChainSettings\n"
LINE = "    chain: ChainSettings | None = None\n"
INPUT = """
system: {chain: {sites: 4, u: 3, v: 0.7}}
walkers: {target: 2000}
semistochastic: {size: 10}
trial: {size: 10}
stop: {steps: 3000}
seed: 1
"""


def lowest_energy(sites, u, v):
    """From the model's definition, one term at a time."""
    bonds = np.eye(sites, k=1) + np.eye(sites, k=-1)
    determinants = oracle.all_determinants(sites, sites // 2, sites // 2)
    matrix = oracle.hubbard_sites(-bonds, u).matrix(determinants)
    for n, determinant in enumerate(determinants):
        filling = np.bincount(np.array(oracle.occupied(determinant)) % sites, minlength=sites)
        matrix[n, n] += v * filling[:-1] @ filling[1:]
    return np.linalg.eigvalsh(matrix)[0]


def with_the_model(*arguments):
    """Python finds the copy in the working folder before the installed package."""
    words = [sys.executable, "-m", "fciqmc_cli", *arguments]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    return done.stdout + done.stderr


def test_one_file_and_one_line_add_a_model(in_scratch_folder):
    package = Path("fciqmc_cli")
    copytree(Path(fciqmc_cli.__file__).parent, package, ignore=ignore_patterns("*.cpp"))
    (package / "models/chain.py").write_text(MODEL)
    schema, last = package / "settings/system.py", "    hubbard: "
    schema.write_text(IMPORT + schema.read_text().replace(last, LINE + last))
    Path("chain.yaml").write_text(INPUT)
    exact = lowest_energy(4, 3, 0.7)

    assert "Energy: " in with_the_model("run", "chain.yaml")
    energy = fciqmc_cli.open_result("chain.h5").energy
    assert 0 < energy.error < 3e-3
    assert energy.value == pytest.approx(exact, abs=3 * energy.error)
    assert "hoppings" in with_the_model("analyse", "chain.h5", "chain.h5", "--table")
    mistyped = with_the_model("check", "chain.yaml", "--set", "system.chain.site=4")
    assert "Did you mean system.chain.sites?" in mistyped
