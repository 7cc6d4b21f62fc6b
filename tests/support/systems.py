"""One system of each kind and width, each with an independent operator."""

import functools
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.support import oracle
from tests.support.integrals import random_problem, skewed, write_fcidump
from tests.support.lattices import box_bonds, listed_bonds, spins_of_electrons
from tests.support.program import system_of


def molecule(*arguments, keys=None, change=None, **options):
    def build(**more):
        problem = random_problem(*arguments, **options)
        problem = change(problem) if change else problem
        with tempfile.TemporaryDirectory() as folder:
            system = system_of(
                write_fcidump(problem, Path(folder) / "dump"), **(keys or {}), **more
            )
        return system, problem.operator()

    return build


def wide_molecule(n, electrons):
    """Too many orbitals for a dense array: a few, spread over all words, carry random integrals."""

    def build(**more):
        from tests.support.integrals import body, header, records

        used = np.unique(np.r_[np.linspace(0, n - 1, 7).astype(int), 31, 32, min(63, n - 1)])
        small = random_problem(len(used), electrons, seed=n)
        rename = [0, *(used + 1).tolist()]
        rows = [(value, *(rename[i] for i in indices)) for value, *indices in records(small)]
        idle = np.setdiff1d(np.arange(n), used)
        rows += [(9.0, p + 1, p + 1, 0, 0) for p in idle]
        labels = np.ones(n, int)
        labels[idle] += 1 + np.arange(len(idle)) % 7
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "dump"
            path.write_text(header(small, NORB=n, ORBSYM=",".join(map(str, labels))) + body(rows))
            system = system_of(path, **more)

        one_body = np.diag(np.full(n, 9.0))
        one_body[np.ix_(used, used)] = small.one_body

        def two_body(s, t, p, q):
            values = np.zeros((n, n))
            p, q = np.searchsorted(used, [p, q])
            values[np.ix_(used, used)] = small.two_body[:, p, :, q]
            return values

        return system, oracle.Operator((one_body,) * 2, two_body, small.constant)

    return build


def hubbard(lattice, basis, **keys):
    u = 4.0

    def build(**more):
        system = system_of(hubbard={"lattice": lattice, "u": u, "basis": basis}, **keys, **more)
        sites = system.orbitals
        if basis == "site":  # the spectrum tests check the bonds
            return system, oracle.hubbard_sites(-system.model.lattice.bonds(), u)
        k = system.model.lattice.momenta
        assert not (k @ np.array(lattice).T % sites).any()
        return system, oracle.plane_waves(
            -2 * np.cos(2 * np.pi * k / sites).sum(axis=1),
            lambda p, q: ~((k[:, None] + k - k[p] - k[q]) % sites).any(axis=2),
            lambda p: u / sites,
        )

    return build


def on_sites(hopping, model, **keys):
    def build(**more):
        system = system_of(hubbard=model | {"u": 4}, **keys, **more)
        return system, oracle.hubbard_sites(
            np.diag(model.get("on_site", 0 * hopping[0])) - hopping, 4
        )

    return build


def twisted_ring(sites, t2, **keys):
    def build(**more):
        model = {"lattice": [[sites]], "periodic": "antiperiodic", "t2": t2, "basis": "momentum"}
        system = system_of(hubbard=model | {"u": 4}, **keys, **more)
        k = system.model.lattice.momenta[:, 0]
        angles = np.pi * (2 * k + 1) / sites
        return system, oracle.plane_waves(
            -2 * np.cos(angles) - 2 * t2 * np.cos(2 * angles),
            lambda p, q: (k[:, None] + k - k[p] - k[q]) % sites == 0,
            lambda p: 4 / sites,
        )

    return build


def spins(couplings, model, **keys):
    return lambda **more: (
        system_of(heisenberg=model, **keys, **more),
        spins_of_electrons(couplings),
    )


def gas(spin_orbitals, electrons, **keys):
    rs = 2.0

    def build(**more):
        shape = {"rs": rs, "spin_orbitals": spin_orbitals}
        system = system_of(electron_gas=shape, electrons=electrons, **keys, **more)
        volume = 4 * np.pi / 3 * rs**3 * electrons
        whole = system.model.wave_vectors
        k = 2 * np.pi * whole / volume ** (1 / 3)

        def coulomb(p):
            squares = ((k - k[p]) ** 2).sum(axis=1)
            return (4 * np.pi / volume / np.where(squares > 0, squares, np.inf))[:, None]

        return system, oracle.plane_waves(
            (k**2).sum(axis=1) / 2,
            lambda p, q: ~(whole[:, None] + whole - whole[p] - whole[q]).any(axis=2),
            coulomb,
        )

    return build


GRAPH = [[1, 2, 1.0], [3, 2, 0.5], [1, 3, 0.8], [3, 4, -0.7], [4, 5, 1.2], [6, 5, 0.3], [3, 6, 0.9]]
BUILDERS = {
    "molecule": molecule(6, (3, 3), irreps=2),
    "open shell": molecule(6, (3, 1), irreps=4),
    "few holes": molecule(7, (5, 5), irreps=2),
    "few holes, unrestricted": molecule(7, (6, 4), unrestricted=True),
    "one electron": molecule(4, (1, 0)),
    "unrestricted": molecule(5, (3, 2), unrestricted=True, irreps=2),
    "fourfold": molecule(6, (2, 2), lz=[0, 0, 1, -1, 1, -1], keys={"permutation_symmetry": 4}),
    "non-Hermitian": molecule(6, (3, 3), irreps=2, change=skewed, keys={"bra": "ik"}),
    "non-Hermitian, unrestricted": molecule(
        5, (3, 2), unrestricted=True, change=skewed, keys={"bra": "ik"}
    ),
    "two words": wide_molecule(40, (3, 3)),
    "four words": wide_molecule(100, (4, 3)),
    "eight words": wide_molecule(140, (4, 4)),
    "momentum": hubbard([[3, 1], [-1, 3]], "momentum"),
    "wide momentum": hubbard([[6, 0], [0, 6]], "momentum", electrons=4),
    "sites": hubbard([[2, 0], [0, 3]], "site"),
    "wide sites": hubbard([[5, 0, 0], [0, 4, 0], [0, 0, 4]], "site", electrons=7),
    "cylinder": on_sites(
        box_bonds((3, 2), (-1, 0), 1, -0.3),
        {"lattice": [[3, 0], [0, 2]], "periodic": ["antiperiodic", False], "t2": -0.3},
    ),
    "wide open": on_sites(
        box_bonds((9, 4), (0, 0)),
        {"lattice": [[9, 0], [0, 4]], "periodic": False, "on_site": np.cos(range(36)).tolist()},
        electrons=5,
    ),
    "graph": on_sites(
        listed_bonds(GRAPH), {"bonds": GRAPH, "on_site": [0, 0.3, -1, 0, 2, 0.1]}, electrons=4
    ),
    "twisted": twisted_ring(7, 0.6, electrons=4),
    "spins": spins(listed_bonds(GRAPH), {"bonds": GRAPH}),
    "wide spins": spins(
        box_bonds((17, 2), (0, 1), 0.7),
        {"lattice": [[17, 0], [0, 2]], "periodic": [False, True], "j": 0.7},
    ),
    "gas": gas(38, 4),
    "polarised gas": gas(114, 3, ms2=3),
}
SPIN_SYMMETRIC = ("molecule", "fourfold", "two words", "eight words", "momentum", "sites", "gas")
SPIN_SYMMETRIC += ("non-Hermitian", "few holes", "graph", "spins", "wide spins")
CASES = [(name, False) for name in BUILDERS]
CASES += [(name, parity) for name in SPIN_SYMMETRIC for parity in ("even", "odd")]
PENALISED = [(name, False, 1) for name in ("molecule", "fourfold", "momentum", "sites", "gas")]
PENALISED += [
    ("few holes", False, 1),
    ("spins", False, 1),
    ("spins", "odd", 3),
    ("graph", "even", 1),
]
PENALISED += [("open shell", False, 3), ("two words", "even", 1), ("molecule", "odd", 3)]
PENALISED += [("non-Hermitian", "even", 1)]


@functools.cache
def case(name, time_reversal=False, multiplicity=None):
    """The system, and a function that gives the true column of one of its determinants."""
    system, operator = BUILDERS[name](time_reversal=time_reversal)
    if multiplicity:
        system = replace(system, multiplicity=multiplicity, spin_penalty=0.3)
        operator = oracle.SpinPenalised(operator, 0.3, (multiplicity**2 - 1) / 4)
    if time_reversal:
        return system, oracle.time_reversed(operator, system.time_reversal)
    return system, operator.column
