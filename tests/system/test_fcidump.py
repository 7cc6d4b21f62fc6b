"""Every form of header and body gives one Hamiltonian, or a refusal that names the cause."""

import gzip
import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fciqmc_cli.errors import InputError
from tests.support import oracle
from tests.support.integrals import body, header, random_problem, records, write_fcidump
from tests.support.program import exact, system_of

PROBLEM = random_problem(6, (2, 2), irreps=4)
ENERGY = PROBLEM.exact()
REFERENCE = PROBLEM.operator().column(0b11000011)[0b11000011]
ROWS = records(PROBLEM)
CLEAN = header(PROBLEM) + body(ROWS)


def saved(text):
    Path("dump").write_bytes(text if isinstance(text, bytes) else text.encode())
    return Path("dump")


def assert_energies(text, **keys):
    answer = exact(saved(text), **keys)
    assert (answer["reference_energy"], answer["energy"]) == pytest.approx(
        (REFERENCE, ENERGY), abs=1e-9
    )
    return answer


HEADERS = [
    "&FCI NORB=6,NELEC=4,MS2=0,ORBSYM={labels},ISYM=1, &END\n",
    " $fci norb = 6 nelec = 4\n orbsym = {spaced}\n $end\n",
    "&FCI\nNORB=  6,\nNELEC=4,\nUHF=.FALSE.,\nORBSYM={lines},\nISYM=0\n/\n",
    "&FCI NORB=6,NELEC=4,ORBSYM={labels},0,0,4*0,MEMORY=1000,OCC=1,1,CLOSED=1,1,\n"
    " FOCK=1, PNTGRP='C2v' /\n",
    "\n&FCI NORB=6,NELEC=4,SYMLZ=0,1,-1,0,0,0,ORBSYM={labels} ! a/b=c\n&END\n",
    "&FCI NORB=6,NELEC=4,ORBSYM={from_zero},ISYM=1 &END\n",
    "&FCI NORB=6,NELEC=4,ORBSYM={linear},ISYM=1 &END\n",
    "&FCI NORB=6,NELEC=4 &END\n",
    "&FCI NORB=6,NELEC=4,ORBSYM=6*1 &END\n",
    "&FCI NORB=6,NELEC=4,ORBSYM=6*0,ISYM=1 &END\n",
]
NUMBERS = [
    "{:.16e}".format,
    "{:.16f}".format,
    lambda x: f"{x:.16E}".replace("E", "D"),
    lambda x: re.sub(r"e(.)", r"\g<1>0", f"{x:.16e}"),
]
ENCODINGS = [
    str.encode,
    lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    lambda text: text.encode("utf-16"),
    lambda text: text.rstrip().encode(),
    lambda text: text.replace("\n", "\n\n").encode(),
    lambda text: gzip.compress(text.encode()),
]


def header_for(form, irreps):
    def join(values, separator=","):
        return separator.join(map(str, values))

    return form.format(
        labels=join(irreps + 1),
        spaced=join(irreps + 1, " "),
        lines=join(irreps + 1, ",\n"),
        from_zero=join(irreps),
        linear=join(irreps + 10 * (np.arange(len(irreps)) % 2)),
    )


@pytest.mark.parametrize("form", HEADERS)
def test_headers(form):
    assert not assert_energies(header_for(form, PROBLEM.irreps) + body(ROWS))["warnings"]


@pytest.mark.parametrize(("number", "encode"), list(itertools.zip_longest(NUMBERS, ENCODINGS)))
def test_bodies(number, encode):
    assert_energies(encode(header(PROBLEM) + body(ROWS, number or NUMBERS[0])))


@given(
    order=st.permutations(range(6)),
    form=st.sampled_from(HEADERS),
    number=st.sampled_from(NUMBERS),
    encode=st.sampled_from(ENCODINGS),
    listing=st.sampled_from(["unique", "pairs", "all"]),
    orbital_energies=st.sampled_from([[], [0.0] * 6, [6.0, 5, 4, 3, 2, 1]]),
    seed=st.integers(0, 99),
)
def test_any_dialect_and_orbital_order(
    order, form, number, encode, listing, orbital_energies, seed
):
    problem = PROBLEM.reordered(np.array(order))
    rows = records(problem, listing) + [(e, p, 0, 0, 0) for p, e in enumerate(orbital_energies, 1)]
    rows = [rows[n] for n in np.random.default_rng(seed).permutation(len(rows))]
    assert_energies(encode(header_for(form, problem.irreps) + body(rows, number)))


def test_the_constant_may_be_in_the_header_or_absent():
    assert_energies(header(PROBLEM, CORE="0.125D1") + body(ROWS[:-1]))
    answer = exact(saved(header(PROBLEM) + body(ROWS[:-1])))
    assert answer["energy"] == pytest.approx(ENERGY - PROBLEM.constant)


def test_small_forbidden_integrals_are_noise():
    answer = assert_energies(CLEAN + "1e-7 2 1 1 1\n0.1-119 2 1 0 0\n")
    assert (answer["determinants"], answer["warnings"]) == (len(PROBLEM.sector()), [])


@pytest.mark.parametrize("labels", ["1,2,3,4,2,1", "1,2,0,0,1,2", "1,2,3", "1,2,3,4,1,9"])
def test_wrong_labels_are_reported_and_dropped(labels):
    answer = assert_energies(header(PROBLEM, ORBSYM=labels) + body(ROWS))
    assert answer["determinants"] == 15**2
    assert "ORBSYM" in answer["warnings"][0]


UNRESTRICTED = random_problem(5, (3, 2), irreps=2, unrestricted=True)


def test_unrestricted_in_blocks():
    assert exact(write_fcidump(UNRESTRICTED))["energy"] == pytest.approx(UNRESTRICTED.exact())


@pytest.mark.parametrize("flag", [".TRUE.", "T"])
def test_unrestricted_in_spin_orbitals(flag):
    block_spins = iter([(0, 0, 0, 0), (1, 1, 1, 1), (0, 0, 1, 1), (0,) * 4, (1,) * 4, (0,) * 4])
    spins, rows = next(block_spins), []
    for value, *indices in records(UNRESTRICTED):
        if value:
            rows.append(
                (value, *(i and 2 * i - 1 + s for i, s in zip(indices, spins, strict=True)))
            )
        else:
            spins = next(block_spins)
    labels = ",".join(map(str, np.repeat(UNRESTRICTED.irreps + 1, 2)))
    text = header(UNRESTRICTED, IUHF=None, UHF=flag, NORB=10, ORBSYM=labels) + body(rows)
    assert exact(saved(text))["energy"] == pytest.approx(UNRESTRICTED.exact())


LZ = [0, 0, 1, -1, 2, -2]
FOURFOLD = random_problem(6, (2, 2), lz=LZ)


def test_lz_files_are_fourfold_and_conserve_lz():
    answer = exact(write_fcidump(FOURFOLD, SYMLZ=",".join(map(str, LZ))))
    sector = [d for d in FOURFOLD.sector() if not sum(LZ[p % 6] for p in oracle.occupied(d))]
    assert answer["determinants"] == len(sector)
    assert answer["energy"] == pytest.approx(
        np.linalg.eigvalsh(FOURFOLD.operator().matrix(sector))[0]
    )


def test_an_unmarked_fourfold_file_is_never_read_in_silence():
    exchange_only = random_problem(4, (1, 1), lz=[0, 1, 3, 7])
    path = write_fcidump(exchange_only)
    assert "permutation_symmetry" in exact(path)["warnings"][0]
    answer = exact(path, permutation_symmetry=4)
    assert (answer["energy"], answer["warnings"]) == (pytest.approx(exchange_only.exact()), [])
    with pytest.raises(InputError, match="permutation_symmetry: 4"):
        system_of(write_fcidump(random_problem(4, (1, 1), lz=[0, 0, 0, 0])))


SKEWED = replace(PROBLEM, two_body=PROBLEM.two_body * (1 + 0.1 * np.arange(6)))
REFUSED = {
    "complex": header(PROBLEM) + "( 0.5, 1e-10) 1 1 1 1\n",
    "TREL": header(PROBLEM, TREL=".TRUE.") + body(ROWS),
    "Non-Hermitian": header(PROBLEM) + body(records(SKEWED, "all")),
    "orbitals [15] [15] is .* Non-Hermitian": CLEAN + "0.7 1 5 0 0\n",
    "stops inside a record": CLEAN[:-6],
    "no one-electron integrals": header(PROBLEM) + body(ROWS[:20]),
    "no integrals": header(PROBLEM),
    "no &END": CLEAN[:20],
    "cut short or damaged": gzip.compress(CLEAN.encode())[:-30],
    "five blocks": header(UNRESTRICTED) + body(records(UNRESTRICTED)[:-4]),
    "line 7: expected a finite value": header(PROBLEM) + "1 1 1 1 1\nNaN 1 1 1 1\n" + body(ROWS),
    "indices from 0 to NORB=6": CLEAN + "0.1 7 1 1 1\n",
    "found '0.1 1 0 1 1'": CLEAN + "0.1 1 0 1 1\n",
    "two constants": CLEAN + "3.0 0 0 0 0\n",
    "limit is 1 to 256": header(PROBLEM, NORB=100_000) + body(ROWS),
    "no NORB": header(PROBLEM, NORB=None) + body(ROWS),
    "NELEC in the header must be": header(PROBLEM, NELEC="four") + body(ROWS),
    "does not start with &FCI": "hello\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_cause(message):
    with pytest.raises(InputError, match=message):
        system_of(saved(REFUSED[message]))


def test_a_huge_file_is_refused_before_it_is_read():
    with saved(CLEAN).open("r+b") as file:
        file.truncate(40 * 10**9)  # sparse
    with pytest.raises(InputError, match="over the limit of 32 GB"):
        system_of(Path("dump"))
