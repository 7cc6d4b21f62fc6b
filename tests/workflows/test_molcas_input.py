"""RASSCF's files as its releases write them, without OpenMolcas."""

from pathlib import Path

import numpy as np
import pytest
from pyscf.tools import fcidump

from fciqmc_cli import InputError
from fciqmc_cli.workflows.molcas_files import read_question


def question(keywords, system=""):
    """`keywords` has a semicolon for each new line."""
    Path("CleanInput").write_text(f"&RASSCF;{keywords};End of Input".replace(";", "\n"))
    Path("FCINP").write_text(f"System read\n    guga 0\n{system}endsys\nendlog\nend\n")
    fcidump.from_integrals("FCIDUMP", np.diag([1.0, 2, 3, 4]), np.full((10, 10), 0.1), 4, 4)
    return read_question(Path("FCINP"))


@pytest.mark.parametrize(
    ("keywords", "weights"),
    [
        ("NECI", [1]),
        ("CIRoot;2 2 1", [0.5, 0.5]),
        ("ciro;2,2;2,1;3,1", [0.25, 0.75]),
        ("CIRoot;3 3 ! of which 1 has no weight;1 2 3;0 2*1", [0, 0.5, 0.5]),
        ("STAVerage;4", [0.25] * 4),
        ("STAVerage;4;CIRoot;2 2 1", [0.5, 0.5]),
        ("Title;CIRoot test;FileOrb;reordered.Orb;REOR;0", [1]),
    ],
)
def test_the_roots_and_their_weights(keywords, weights):
    found = question(keywords)
    assert list(found.keywords.weights) == weights
    assert found.problem.sector.states == len(weights)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ("CIRoot;1 2;2", "CIRoot=2 2; 1 2; 0 1"),
        ("CIRoot;2 3 1", "CIRoot=3 3; 1 2 3; 1 1 0"),
        ("CIRoot;2 3;1 3;2 1", "CIRoot=3 3; 1 2 3; 2 0 1"),
        ("REOR;2;2 1", "REOR"),
        ("REOR;-1", "REOR"),
        ("CISElect;1;1;1.0", "CISElect"),
        ("HEXS;1;1", "HEXS"),
        ("TDM", "TDM"),
        ("PPT2", "PPT2"),
        ("Nactel;4 1 1;FileOrb;typed.Orb", "as GASSCF"),
    ],
)
def test_what_no_answer_could_serve(keywords, message):
    with pytest.raises(InputError, match=message):
        question(keywords)


@pytest.mark.parametrize("mark", ["+++", "\\"])
def test_generalised_spaces_with_either_continuation(mark):
    spaces = f"    GAS-SPEC 2 {mark}\n  2 3 4 {mark}\n  2 4 4 {mark}\n  1 2 1 2 \n"
    assert question("GASSCF", spaces).gas == [
        {"orbitals": [1, 3], "electrons": [3, 4]},
        {"orbitals": [1, 2, 3, 4], "electrons": [4, 4]},
    ]
    with pytest.raises(InputError, match="GAS-SPEC"):
        question("GASSCF", spaces.replace(mark, "&"))
