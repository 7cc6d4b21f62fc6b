"""Damaged input is read or refused; it never crashes a reader."""

import contextlib
from pathlib import Path

import h5py
import numpy as np
import pytest

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.popsfile import read_popsfile
from fciqmc_cli.settings.build import build_system
from fciqmc_cli.settings.loader import load_settings
from tests.support.integrals import random_problem, write_fcidump

SPLICES = [
    b"",
    b"0",
    b"-1",
    b"1e999",
    b"9" * 30,
    b"\n",
    b"=",
    b",",
    b"/",
    b"*",
    b"\0",
    b"\xff",
    b"&a ",
    b"[",
    b"{",
    b": ",
    b"'",
    b"nan",
    b"\xc2\xb2",
]
YAML = b"""system:
  hubbard: {lattice: [[2, 0], [0, 2]], u: 4}
  reference: {alpha: [1, 2], beta: [1, 2]}
  time_reversal: even
walkers: {target: 1e4, attempts: auto}
propagation: {start: cisd, preconditioned: yes}
rdm: true
stop: {wall_time: 1-12:00:00}
memory: 4GB
"""
POPSFILE = b"# POPSFILE VERSION 4\n&POPSHEAD\n"
POPSFILE += b"PopLensign=1,PopTotwalk=2,PopHPHF=F\n&END\n15 1.5 0\n51 -2 0\n"


def fcidump(**options):
    return write_fcidump(
        random_problem(3, (2, 1), irreps=2, **options), ISYM=2, SYMLZ="0,0,0"
    ).read_bytes()


def hdf5_popsfile():
    with h5py.File("clean.h5", "w") as file:
        file["wavefunction/ilut"], file["wavefunction/sgns"] = [[15], [51]], [[1.5], [-2]]
    return Path("clean.h5").read_bytes()


def read_system(path):
    build_system(load_settings(path).system)


def read_population(path):
    list(read_popsfile(path, 4))


@pytest.mark.parametrize(
    ("clean", "read"),
    [
        (lambda: YAML, read_system),
        (fcidump, read_system),
        (lambda: fcidump(unrestricted=True), read_system),
        (lambda: POPSFILE, read_population),
        (hdf5_popsfile, read_population),
    ],
    ids=["yaml", "fcidump", "unrestricted", "popsfile", "hdf5"],
)
def test_random_damage(clean, read):
    random, original, path = np.random.default_rng(0), clean(), Path("damaged")
    path.write_bytes(original)
    read(path)
    refused = trials = 400
    for _ in range(trials):
        data = original
        for _ in range(random.integers(1, 3)):
            at = int(len(data) * random.random() ** 2)  # headers deserve more than their share
            splice = SPLICES[random.integers(len(SPLICES))]
            data = data[:at] + splice + data[at + random.choice([0, 1, 3, len(splice), 10**6]) :]
        path.write_bytes(data)
        with contextlib.suppress(InputError):
            read(path)
            refused -= 1
    assert 0 < refused < trials
