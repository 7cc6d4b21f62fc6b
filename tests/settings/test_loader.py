import codecs
from pathlib import Path

import pytest

from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities
from fciqmc_cli.method.resolve import resolve
from fciqmc_cli.settings.loader import load_settings, validate

SYSTEM = "system:\n  fcidump: dump\n"
CLEAN = "# Données\nsystem:\n  fcidump: café.dump\nwalkers:\n  target: 100000\n"


def load(text, *overrides):
    Path("in.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_settings(Path("in.yaml"), overrides)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("  ", "\t").replace(": ", ":\t"),
        CLEAN.replace("  ", "\N{NO-BREAK SPACE}" * 2),
        "---\n" + CLEAN + "shift:\nstop:\n  steps:\n",
        *(CLEAN.replace("100000", x) for x in ("1e5", "1E+5", "1.0e5", "100_000", "1d5", "'1e5'")),
    ],
)
def test_the_way_it_was_saved_changes_nothing(saved):
    settings = load(saved)
    assert (settings.system.fcidump, settings.walkers.target) == (Path("café.dump"), 100_000)
    assert settings.as_mapping() == load(CLEAN).as_mapping()


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("11:50:00", 42600),
        ("00:30:00", 1800),
        ("30:00", 1800),
        ("1-12:00:00", 129600),
        ("2-6", 194400),
        ("2h", 7200),
        ("1.5 hours", 5400),
        ("1h30min", 5400),
        ("15min", 900),
        ("90", 90),
    ],
)
def test_durations(text, seconds):
    assert load(f"{SYSTEM}output:\n  checkpoint_every: {text}").output.checkpoint_every == seconds


@pytest.mark.parametrize(
    ("text", "size"), [("4GB", 4e9), ("4 gb", 4e9), ("4G", 2**32), ("512MiB", 2**29), ("1e9", 1e9)]
)
def test_sizes(text, size):
    assert quantities.byte_count(text) == size


def test_a_leading_zero_is_not_octal():
    assert load(f"{SYSTEM}seed: 010").seed == 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("walkers:\n  targt: 5", "line 4: unknown key walkers.targt. Did you mean walkers.target?"),
        ("time_step: 0.1", "line 3: unknown key time_step. Did you mean propagation.time_step?"),
        ("seed: 1\nseed: 2", "line 4: seed is repeated (first on line 3)"),
        ("walkers: {target: many}", "line 3: walkers.target: expected a number"),
        ("walkers: {target: -1}", "walkers.target: must be greater than"),
        ("walkers: {target: .inf}", "walkers.target: expected a number"),
        ("walkers: 1e5", "walkers: expected keys under it (target,"),
        ("stop: {steps: 1.5}", "stop.steps: expected a whole number"),
        ("propagation: {time_step: 0}", "propagation.time_step: must be auto or at least"),
        ("walkers: {amplitudes: integer}\nsemistochastic: true", "needs real amplitudes"),
        ("  hubbard: {lattice: [[2]], u: 1}", "exactly one of"),
        (
            "  molecule: {basis: 6-31G(d,p), atoms: H}",
            'quotes around this one: basis: "6-31G(d,p)"',
        ),
        ("  molecule: {multiplicity: quartet}", "Write system.multiplicity: 4 for"),
        ("  multiplicity: 0", "system.multiplicity"),
        ("  spin: 2", "system.multiplicity: 3 for that total spin, or system.ms2: 2"),
        ("  irrep: E2g", "system.irrep: expected a number from 0 up, or the name"),
        ("walkers: [", "line 3: not valid YAML"),
        ("seed: !!python/object/apply:os.getpid []", "is not supported"),
        ("a: " + "[" * 5000, "nesting is over the limit"),
        ("a: &a [*a]", "over the limit"),
        ("#" * 2_000_000, "over the limit of 1 MB"),
    ],
    ids=lambda text: text[:30],
)
def test_faults_name_the_line_and_the_fix(text, message):
    with pytest.raises(InputError) as caught:
        load(SYSTEM + text)
    assert message in str(caught.value)
    assert "in.yaml" in str(caught.value)


def test_system_is_required():
    with pytest.raises(InputError, match="system is required"):
        load("seed: 1")


def test_an_empty_file_is_called_empty():
    with pytest.raises(InputError, match=r"in\.yaml is empty"):
        load("", "seed=1", "system.ms2=0")


def test_an_irrep_is_a_number_or_a_name():
    irreps = [load(SYSTEM, f"system.irrep={x}").system.irrep for x in ("5", "B1u", "a''")]
    assert irreps == [5, "B1u", "a''"]


def test_basis_files_are_relative_to_the_input():
    given = {"atoms": "H", "basis": {"H": "own.nw", "default": "6-31g"}, "ecp": {"h": "off"}}
    settings = validate({"system": {"molecule": given}}, Path("job"))
    assert settings.system.molecule.basis == {"H": Path("job/own.nw"), "default": "6-31g"}
    assert validate(settings.as_mapping()).system == settings.system


def test_overrides_are_yaml_and_name_themselves_in_errors():
    settings = load(f"{SYSTEM}initiator: false", "initiator.threshold=5", "stop={steps: 1e3}")
    assert (settings.initiator.threshold, settings.stop.steps, settings.stop.error) == (
        5,
        1000,
        None,
    )
    with pytest.raises(InputError, match=r"--set walkers\.targt=3: unknown key"):
        load(SYSTEM, "walkers.targt=3")
    with pytest.raises(InputError, match=r"key\.path=value"):
        load(SYSTEM, "seed")


def test_paths_are_relative_to_the_input():
    Path("été").mkdir()
    Path("été/job.yaml").write_text(SYSTEM)
    settings = load_settings(Path("été/job.yaml"))
    assert settings.system.fcidump == Path("été/dump")
    assert settings.output.file == Path("été/job.h5")


def test_an_fcidump_alone_runs_on_defaults():
    Path("n2.FCIDUMP").write_text(" &FCI NORB=1 /")
    settings = load_settings(Path("n2.FCIDUMP"))
    assert (settings.output.file, resolve(settings).stop.error) == (Path("n2.h5"), 1e-4)


def test_integer_amplitudes_switch_off_the_core_and_read_back():
    settings = load(f"{SYSTEM}walkers: {{amplitudes: integer}}\ninitiator: no")
    assert settings.semistochastic is None
    assert validate(settings.as_mapping()).as_mapping() == settings.as_mapping()
