"""Ordinary spellings are read, and ambiguous ones are refused with their cause."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import yaml

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.elements import element_in
from fciqmc_cli.input.fcidump import read_fcidump
from fciqmc_cli.input.geometry import read_geometry
from fciqmc_cli.input.yaml_file import MOST_VALUES
from fciqmc_cli.settings.loader import load_settings
from tests.support.integrals import random_problem, write_fcidump

MINUS, DASH = "\N{MINUS SIGN}", "\N{EN DASH}"
OPEN, CLOSE = "\N{LEFT DOUBLE QUOTATION MARK}", "\N{RIGHT DOUBLE QUOTATION MARK}"
WATER = [("O", (0, 0, 0.1173)), ("H", (0, 0.7572, -0.4692)), ("H", (0, -0.7572, -0.4692))]
NUCLEI = {"H": 1, "Li": 3, "C": 6, "N": 7, "O": 8}
MASSES = {"H": 1.008, "Li": 6.94, "C": 12.011, "N": 14.007, "O": 15.999}
SYSTEM = "system:\n  fcidump: dump\n"


def water(form="{name} {x} {y} {z}", names="OHH"):
    return "".join(
        form.format(n=n, name=name, Z=NUCLEI[atom], x=f"{x:.4f}", y=f"{y:.4f}", z=f"{z:.4f}") + "\n"
        for n, (name, (atom, (x, y, z))) in enumerate(zip(names, WATER, strict=True), 1)
    )


def load(text, *overrides):
    Path("in.yaml").write_text(text)
    return load_settings(Path("in.yaml"), overrides)


def geometry(text, way):
    molecule = "system:\n  molecule:\n    basis: sto-3g\n    atoms: "
    indented = text.replace("\n", "\n      ")
    Path("table.csv").write_text(text)
    settings = {
        "file": lambda: load(molecule + "table.csv"),
        "block": lambda: load(f"{molecule}|\n      {indented}"),
        "plain": lambda: load(f"{molecule}\n      {indented}"),
        "folded": lambda: load(f"{molecule}>\n      {indented}"),
        "quoted": lambda: load(f'{molecule}"{indented}"'),
        "set": lambda: load(molecule + "H", f"system.molecule.atoms={text}"),
    }[way]()
    return read_geometry(settings.system.molecule.atoms)


def assert_is_water(found):
    elements = [element_in(name) for name in found.labels]
    assert (elements, [at for _, at in found.atoms]) == (["O", "H"], [at for _, at in WATER])


@pytest.mark.parametrize("way", ["file", "block", "plain", "folded", "quoted", "set"])
def test_water_as_it_is_typed(way):
    for text in (
        water(),
        "3\nwater\n" + water(),
        "3\n\n" + water(),
        "3\n" + water(),
        "3\nfrozen\n" + water("{name} 0 {x} {y} {z}"),
        water("{name} -1 {x} {y} {z}"),
        water("{name} {n} {x} {y} {z}"),
        water("{name} {Z}.0 {x} {y} {z}"),
        water("{name} {x} {y} {z} {n}"),
        water("{name} {x} {y} {z} T T F"),
        water("{n} {name} {x} {y} {z}"),
        water("{n} {Z} 0 {x} {y} {z}"),
        water("{Z} {x} {y} {z}"),
        "3 water\n" + water("{n} {name} {x} {y} {z} {Z} 1"),
        water("{name},{x},{y},{z}"),
        "atom,x,y,z\n" + water("{name},{x},{y},{z}"),
        "No,Q,Element,z (A),y (A),x (A)\n" + water("{n},{Z},{name},{z},{y},{x}"),
        water(names="ODT"),
        water(names=["OW", "HW1", "HW2"]),
        water(names=["O_a", "H(1)", "2H"]),
        water().replace("-", MINUS),
        water().replace("-", DASH),
        water().replace("\n", " "),
    ):
        assert_is_water(geometry(text, way))


@pytest.mark.parametrize(
    "text",
    [
        "3,,,\nwater,,,\n" + water("{name},{x},{y},{z}"),
        ",symbol,x,y,z\n" + water('{n},"{name}","{x}","{y}","{z}"') + ",,,,\n",
        "Water, optimised\n\nAtom;X;Y;Z\n" + water("{name};{x};{y};{z};"),
        "# Water\n" + water("{name}\t{x}\t{y}\t{z}  # atom {n}"),
        "Here it is:\n```xyz\n3\n\n" + water() + "```\n",
        "| atom | x | y | z |\n|---|---|---|---|\n" + water("| {name} | {x} | {y} | {z} |"),
    ],
)
def test_water_as_it_is_saved(text):
    assert_is_water(geometry(text, "file"))


def distances(atoms):
    points = np.array([at for _, at in atoms], float)
    return np.linalg.norm(points[:, None] - points, axis=2)


def test_a_further_column_is_never_taken_for_a_position_in_silence():
    molecules = [
        WATER,
        [("O", (0, 0, 0.4)), ("H", (0, 0.76, -0.2)), ("H", (0, -0.76, -0.2))],
        [("Li", (0, 0, 0)), ("H", (0, 0, 1.6))],
        [("H", (0, 0, 0.37)), ("H", (0, 0, -0.37))],
        [("H", (0, 0, n)) for n in range(4)],
        [("H", (0, x, y)) for x in (0, 1) for y in (0, 1)],
        [("C", (0.3, 0.2, 0.1)), ("H", (0.9045, -0.6207, 0.412)), ("N", (-0.3539, 1.0877, -0.2))],
    ]
    outcomes = []
    for atoms, turn, style in itertools.product(molecules, range(3), ("{:.4f}", "{:g}", "{:.2f}")):
        charges = [0.41] * (len(atoms) - 1)
        further = [
            ["0"] * len(atoms),
            ["-1", *["0"] * len(charges)],
            [str(n + 1) for n in range(len(atoms))],
            [str(n) for n in range(len(atoms))],
            [str(NUCLEI[name]) for name, _ in atoms],
            [f"{NUCLEI[name]}.0" for name, _ in atoms],
            [style.format(MASSES[name]) for name, _ in atoms],
            [style.format(charge) for charge in (-sum(charges), *charges)],
        ]
        for column, place in itertools.product(further, (0, 3)):
            rows = [[style.format(x) for x in np.roll(at, turn)] for _, at in atoms]
            truth = distances([("", row) for row in rows])
            text = "\n".join(
                " ".join([name, *row[:place], extra, *row[place:]])
                for (name, _), row, extra in zip(atoms, rows, column, strict=True)
            )
            try:
                found = read_geometry(text)
            except InputError:
                outcomes.append("refused")
                continue
            # Charges before x that differ in sign within an element look just like positions.
            is_hopeless = not place and column is further[-1] and found.labels == ["H"]
            wrong = "warned" if is_hopeless and found.warnings else text
            outcomes.append("right" if np.allclose(distances(found.atoms), truth) else wrong)
    assert set(outcomes) == {"right", "refused", "warned"}
    assert outcomes.count("right") > 0.7 * len(outcomes)


@pytest.mark.parametrize("way", ["file", "block", "set"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (water().replace(".", ","), "0,0000 has a decimal comma; write 0.0000"),
        (water("{name};{x};{y};{z}").replace(".", ","), "decimal comma"),
        (water('{name},"{x}","{y}","{z}"').replace(".", ","), "decimal comma"),
        ("H,0,0,0\nH,0,0,0,74", "decimal commas"),
        ("O\nH 1 0,96", "decimal comma"),
        ("O 0 0 0 0.1173\nH 0 0 0.7572 -0.4692\nH 0 0 -0.7572 -0.4692", "head the columns"),
        ("O -1 0.0 0.0 0.1\nH 0.0 0.7 -0.4", "only some rows"),
        ("1 1 0.0 0.0 0.0\n2 1 0.0 0.0 0.7", "may be the atomic number"),
        ("N 0 0 0\nCA 0 0 1.4\nCB 0 1.4 1.4", "CA may be Ca or C"),
        ("1 2\n" + water(), "system.molecule.charge"),
        ("O 0 0\n" + water(), "expected an element"),
        ("CH3 0 0 0", "not an element"),
        ("CI 0 0 0", "not an element"),
        ("O 0 0 0 H 0 0", "a line of its own"),
        ("H,,0,0.7,0.1\nH,0,0,0,0.1", "expected an element"),
    ],
)
def test_ambiguous_geometries_are_refused(text, message, way):
    with pytest.raises(InputError, match=message):
        geometry(text, way)


@pytest.mark.parametrize(
    ("text", "doubt"), [("Nz 0 0 0", "taken as N"), ("N 0 0 0; CA 0 0 2", "taken as Ca")]
)
def test_a_doubtful_name_brings_a_warning(text, doubt):
    assert doubt in read_geometry(text).warnings[0]


def test_headings_settle_the_columns():
    text = "3\nelement code x y z\nO 0 0 0 0.1173\nH 0 0 0.7572 -0.4692\nH 0 0 -0.7572 -0.4692"
    assert_is_water(found := geometry(text, "file"))
    assert not found.warnings


def test_a_z_matrix_needs_no_bar_and_a_long_line_may_be_wrapped():
    assert geometry("H\nH 1 r\nr = 0.7", "plain").atoms == [("H", (0, 0, 0)), ("H", (0, 0, 0.7))]
    given = {"system": {"molecule": {"atoms": water().replace("\n", "; "), "basis": "sto-3g"}}}
    assert_is_water(read_geometry(load(yaml.safe_dump(given, width=20)).system.molecule.atoms))


@pytest.mark.parametrize(
    "text",
    [
        '```yaml\nsystem: {fcidump: "a, b"}\n```\n',
        'Try this input:\n\n~~~\nsystem:\n  fcidump: "a, b"\n~~~\nIt should work.\n',
        f"system: {{fcidump: {OPEN}a, b{CLOSE}}}\n",
        f"system:\n  {OPEN}fcidump{CLOSE}: \u2018a, b\u2019  # it\u2019s here\n",
    ],
)
def test_pasted_yaml(text):
    assert load(text).system.fcidump == Path("a, b")


def test_a_key_outside_a_fence_is_not_dropped():
    with pytest.raises(InputError, match="line 5: a key outside"):
        load(f"```\n{SYSTEM}```\nstates: 2\n")


def loaded_in_each_way(key, text):
    section, name = key.split(".")
    yield lambda: load(f"{SYSTEM}{section}:\n  {name}: {text}")
    yield lambda: load(f"{SYSTEM}{section}: {{{name}: {text}}}")
    yield lambda: load(SYSTEM, f"{key}={text}")


@pytest.mark.parametrize("key", ["walkers.target", "stop.steps", "semistochastic.size"])
def test_large_counts(key):
    section, name = key.split(".")
    for text in ("2,000,000", "2 000 000", "2'000'000", "2.000.000", "2000k", "2M", "2*10^6"):
        for read in loaded_in_each_way(key, text):
            assert read().as_mapping()[section][name] == 2_000_000
    for read in loaded_in_each_way(key, "20.000"):
        with pytest.raises(InputError, match="thousands or decimals; write 20000 or 20"):
            read()


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("propagation.time_step", "0,001"),
        ("initiator.threshold", "3,000"),
        ("walkers.target", "1,5M"),
        ("stop.error", "1,5e-4"),
        ("stop.wall_time", "1,5h"),
    ],
)
def test_decimal_commas_are_named(key, text):
    for read in loaded_in_each_way(key, text):
        with pytest.raises(InputError, match=f"{key}: {text} has a decimal comma"):
            read()


def test_three_decimals_stay_where_they_cannot_be_thousands():
    keys = ["system.electrons=10.000", "initiator.threshold=3.000", "memory=1.500GB"]
    settings = load(SYSTEM, *keys, "walkers.target=2000.000")
    assert (settings.system.electrons, settings.initiator.threshold) == (10, 3)
    assert (settings.memory, settings.walkers.target) == (1.5e9, 2000)


@pytest.mark.parametrize("lead", ["# from a/b\n", "! H2O\n\n", "Water, 1/2 filled: it's &END\n"])
def test_an_fcidump_may_have_comments(lead):
    path = write_fcidump(random_problem(3, (1, 1)))
    clean, text = read_fcidump(path), path.read_text()
    path.write_text(lead + text.rstrip() + " ! the constant\n# end\n")
    assert load_settings(path).system.fcidump == path
    np.testing.assert_array_equal(read_fcidump(path).values, clean.values)
    path.write_text(lead + text + "x 1 1 1 1\n")
    with pytest.raises(InputError, match=f"line {(lead + text).count(chr(10)) + 1}:"):
        read_fcidump(path)


@pytest.mark.parametrize("values", ["[" + "1," * 490_000 + "]", "\n- 1" * 200_000], ids=len)
def test_a_huge_list_is_refused_before_it_is_read(values, monkeypatch):
    scanned, scan = itertools.count(), yaml.SafeLoader.scan_plain
    monkeypatch.setattr(yaml.SafeLoader, "scan_plain", lambda x: (next(scanned), scan(x))[1])
    with pytest.raises(InputError, match=f"over the limit of {MOST_VALUES} values"):
        load(f"{SYSTEM}seed: {values}")
    assert 0 < next(scanned) < 12_000
