"""`fciqmc scan`, against PySCF's FCI."""

import csv
import io
import json
import time
from pathlib import Path
from types import NoneType

import numpy as np
import pytest
import yaml
from pyscf import fci, gto, mcscf, mrpt, scf

from fciqmc_cli import api, signals
from fciqmc_cli.errors import InputError, RunError, StoppedEarly
from fciqmc_cli.series.findings import findings_of
from fciqmc_cli.series.plot import plot_scan
from fciqmc_cli.series.report import format_scan, write_csv
from fciqmc_cli.series.scan import Scan
from fciqmc_cli.series.variation import read_variation
from tests.support.program import fciqmc, patched

INPUT = Path("in.yaml")


def write(atoms="H 0 0 0; H 0 0 r", basis="6-31g", accuracy=1e-6, **system):
    molecule = {"atoms": atoms, "variables": {"r": 1}, "basis": basis}
    keys = {"system": {"molecule": molecule} | system, "stop": {"accuracy": accuracy}, "seed": 1}
    INPUT.write_text(yaml.safe_dump(keys))


def scan(vary, *overrides, overwrite=False, nevpt2=False, ending=NoneType):
    """The findings, and the labels of the points that were run."""
    series, log = Scan.planned(INPUT, overrides, vary, None, overwrite, nevpt2), io.StringIO()
    assert type(series.run(log, time.monotonic())) is ending
    begun = [x.split()[-1] for x in log.getvalue().splitlines() if x.startswith("Point ")]
    return findings_of(series), begun


def full_ci(atoms, basis="6-31g", spin=0):
    return fci.FCI(scf.RHF(gto.M(atom=atoms, basis=basis, spin=spin, verbose=0)).run()).kernel()[0]


def hydrogen(r, spin=0):
    return full_ci(f"H 0 0 0; H 0 0 {r}", spin=spin)


def holds(interval, truth, widest):
    return abs(interval.value - truth) <= interval.uncertainty + 1e-9 <= widest


@pytest.mark.parametrize(
    ("vary", "values"),
    [
        ("R=1:1.2:3,2,1.1", (1.0, 1.1, 1.2, 2.0)),
        ("system.molecule.variables.r=-0.1:0.2:4", (-0.1, 0.0, 0.1, 0.2)),
        ("system.multiplicity=1:5:3", (1, 3, 5)),
        ("system.molecule.basis=6-31g(d,p), sto-3g", ("6-31g(d,p)", "sto-3g")),
    ],
)
def test_ranges_and_lists(vary, values):
    write()
    assert repr(read_variation(vary, INPUT, ()).values) == repr(values)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("r", "a name and its values"),
        ("r=1:2:0.1", "first:last:count"),
        ("r=1,,2", "missing"),
        ("r=far", "far"),
        ("multiplicity=1,3", "system.multiplicity"),
        ("system.multiplcity=1,3", "--vary system.multiplcity=1: .*Did you mean"),
        ("output.file=a,b", "-o FILE"),
    ],
)
def test_bad_values_are_refused_before_any_run(vary, message):
    write()
    with pytest.raises(InputError, match=message):
        scan(vary)
    assert list(Path().iterdir()) == [INPUT]


def test_a_curve_gives_the_bond_length_and_frequency():
    write("H 0 0 -r; H 0 0 r")
    findings, _ = scan("r=0.33:0.43:5")
    for point in findings.points:
        assert holds(point.full_ci, hydrogen(2 * point.value), 1e-6)
    assert findings.points[1].file == Path("in.r=0.355.h5")
    stored = api.open_result("in.r=0.38.h5").result.settings
    assert stored["propagation"]["start"] == "in.r=0.355.checkpoint.h5"

    r = 0.7463 + 0.002 * np.arange(-2, 3)
    curve = np.polynomial.Polynomial.fit(r, list(map(hydrogen, r)), 4)
    length = min(curve.deriv().roots(), key=lambda x: abs(x - r[2])).real
    force = curve.deriv(2)(length) * 0.52917721**2
    assert holds(findings.bond.length, length, 1e-3)
    assert holds(findings.bond.frequency, 219474.63 * (force / (1837.1526 / 2)) ** 0.5, 25)

    write_csv(findings, Path("curve.csv"))
    rows = list(csv.DictReader(Path("curve.csv").read_text().splitlines()))
    assert [float(x["full_ci"]) for x in rows] == [x.full_ci.value for x in findings.points]
    plot_scan(findings, Path("curve.svg"))
    assert "bond length (angstrom)" in Path("curve.svg").read_text()
    assert "enclose no minimum" in format_scan(scan("r=0.38:0.43:3")[0])


def test_repeating_adds_points_and_never_reuses_another_inputs():
    write()
    assert scan("r=0.7,0.9")[1] == ["r=0.7", "r=0.9"]
    assert scan("r=0.7:0.9:3", "stop.wall_time=1h")[1] == ["r=0.8"]
    assert scan("r=0.7", "stop.accuracy=1e-7")[1] == ["r=0.7"]
    write(basis="sto-3g")
    with pytest.raises(InputError, match=r"in\.r=0\.7\.h5 was run with another .*\.basis"):
        scan("r=0.6,0.7")
    assert not Path("in.r=0.6.h5").exists()
    Path("in.scan.json").unlink()
    assert "another Hamiltonian" in str(scan("r=0.7", ending=InputError)[0].points[0].failure)
    findings, _ = scan("r=0.7", overwrite=True)
    assert holds(findings.points[0].full_ci, full_ci("H 0 0 0; H 0 0 0.7", "sto-3g"), 1e-6)


def test_an_edited_geometry_file_is_another_input():
    write("atoms.xyz")
    Path("atoms.xyz").write_text("2\n\nH 0 0 0\nH 0 0 r\n")
    scan("r=0.7")
    Path("atoms.xyz").write_text("2\n\nH 0 0 -r\nH 0 0 r\n")
    with pytest.raises(InputError, match=r"another system\.molecule\.atoms"):
        scan("r=0.7")


def test_the_first_points_state_is_kept_where_another_becomes_lower():
    """The two lowest states of a rectangle of H4+ cross at the square, where axes swap."""
    atoms = "H 0 0 0; H 0 0 r; H 0 1.2 0; H 0 1.2 r"
    write(atoms, "sto-3g", electrons=3)
    findings, _ = scan("r=1.1,1.3")
    near, far = findings.points
    assert holds(near.full_ci, cation(atoms, 1.1)[0], 1e-6)
    assert holds(far.full_ci, cation(atoms, 1.3)[1], 1e-6)
    assert not findings.warnings
    assert holds(scan("r=1.25")[0].points[0].full_ci, cation(atoms, 1.25)[1], 1e-6)


def cation(atoms, r):
    keys = {"basis": "sto-3g", "charge": 1, "spin": 1, "verbose": 0}
    solver = scf.RHF(gto.M(atom=atoms.replace("r", str(r)), **keys)).run()
    return fci.FCI(solver).kernel(nroots=2)[0]


def carbon(r, term, basis):
    molecule = gto.M(atom=f"C 0 0 0; C 0 0 {r}", basis=basis, symmetry=True, verbose=0)
    casci = mcscf.CASCI(scf.RHF(molecule).run(conv_tol=1e-11), molecule.nao - 2, 8)
    casci.fcisolver.set(wfnsym=term, conv_tol=1e-10)
    return casci.fix_spin_(ss=0).kernel()[0]


@pytest.mark.parametrize("keys", [{}, {"irrep": "Sigma_g+"}], ids=str)
def test_the_sigma_state_of_c2_is_followed_through_its_crossing_with_delta(keys):
    write("C 0 0 0; C 0 0 r", "sto-3g", 1e-5, frozen_core=2, **keys)
    findings, _ = scan("r=1.3:1.9:3")
    assert carbon(1.9, "E2gx", "sto-3g") < carbon(1.9, "A1g", "sto-3g") - 1e-3
    for point in findings.points:
        assert point.state.term == "Sigma_g+"
        assert holds(point.full_ci, carbon(point.value, "A1g", "sto-3g"), 1e-5)


def test_a_jump_of_the_active_space_is_reported():
    """The highest occupied orbital of N2 is sigma at short bonds, and pi at long ones."""
    write("N 0 0 0; N 0 0 r", "sto-3g", active_space={"electrons": 2, "orbitals": 3})
    findings, _ = scan("r=0.95,1.0,1.3")
    assert [x[:20] for x in findings.warnings if "become active" in x] == ["From r=1.0 to r=1.3,"]


def test_a_spin_ladder_gives_j():
    write()
    findings, _ = scan("system.multiplicity=1,3", "system.molecule.variables.r=2.5")
    assert holds(findings.coupling.j, hydrogen(2.5, 2) - hydrogen(2.5), 2e-6)
    assert "a third spin would test" in format_scan(findings)


def test_spins_with_unequal_active_spaces_are_not_compared():
    """AVAS takes every open shell, and the triplet's second is not made of 1s."""
    write("He 0 0 0; He 0 0 r", active_space={"atomic_orbitals": ["He 1s"]})
    findings, _ = scan("system.multiplicity=1,3")
    assert "gaps mean little" in findings.warnings[0]
    assert findings.coupling is None


def test_nevpt2_is_added_once_and_only_when_asked():
    write(active_space={"electrons": 2, "orbitals": 2})
    molecule = gto.M(atom="H 0 0 0; H 0 0 0.9", basis="6-31g", verbose=0)
    casci = mcscf.CASCI(scf.RHF(molecule).run(conv_tol=1e-11), 2, 2).run()
    total = casci.e_tot + mrpt.NEVPT(casci).kernel()
    for nevpt2, runs, truth in (
        (0, 1, casci.e_tot),
        (1, 1, total),
        (1, 0, total),
        (0, 0, casci.e_tot),
    ):
        findings, begun = scan("r=0.9", nevpt2=nevpt2)
        assert findings.points[0].total.value == pytest.approx(truth, abs=1e-7)
        assert findings.points[0].full_ci.value == pytest.approx(casci.e_tot, abs=1e-7)
        assert len(begun) == runs


def test_a_signal_stops_it_between_points(monkeypatch):
    write()
    run = api.run

    def signalled(*arguments, **options):
        analysis = run(*arguments, **options)
        monkeypatch.setattr(signals, "pending", lambda: "SIGTERM")
        return analysis

    monkeypatch.setattr(api, "run", signalled)
    findings, _ = scan("r=0.7,0.8", ending=StoppedEarly)
    assert [point.status for point in findings.points] == ["finished", "unfinished"]


def test_a_failed_point_loses_no_other_and_is_tried_again_last():
    write()
    findings, _ = scan("r=0,0.7", ending=RunError)
    assert [point.status for point in findings.points] == ["failed", "finished"]
    assert scan("r=0,0.7,0.8", ending=RunError)[1] == ["r=0.8", "r=0.0"]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_killed_scan_continues(ranks):
    write("H 0 0 0; H 0 0 r; H 0 0 2; H 0 0 3", accuracy=1e-5)
    lines = """
from fciqmc_cli.job.recorder import Recorder
finish = Recorder.finish
Recorder.finish = lambda x: os.kill(os.getpid(), 9) if "=0.9" in x.path.name else finish(x)
"""
    arguments = ["scan", INPUT, "--vary", "r=0.8,2,0.9,1.0", "--json"]
    assert patched(lines, *arguments, ranks=ranks).returncode not in (0, 1)
    written = Path("in.r=0.8.h5").stat().st_mtime_ns
    done = fciqmc(*arguments, ranks=ranks, status=1)
    assert "r=2.0 failed. The other points are finished." in done.stderr
    assert Path("in.r=0.8.h5").stat().st_mtime_ns == written
    first, failed, *others = json.loads(done.stdout)["points"]
    assert failed["full_ci"] is None
    for point in (first, *others):
        truth = full_ci(f"H 0 0 0; H 0 0 {point['value']}; H 0 0 2; H 0 0 3")
        assert abs(point["full_ci"]["value"] - truth) <= point["full_ci"]["uncertainty"] + 1e-9
        assert point["full_ci"]["reached"]
