"""The real OpenMolcas, driving us and by itself."""

import contextlib
import io
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from fciqmc_cli import InputError, RunError, open_result
from fciqmc_cli.parallel.leading import led
from fciqmc_cli.workflows import molcas, molcas_job
from tests.support.program import HANG_SECONDS, command, fciqmc

needs_molcas = pytest.mark.skipif(
    not shutil.which("pymolcas"), reason="OpenMolcas is absent: apt-get install openmolcas"
)
WATER = """&GATEWAY
Coord
3

O 0 0 0.1173
H 0 0.7572 -0.4692
H 0 -0.7572 -0.4692
Basis=6-31G
&SEWARD
&SCF
&RASSCF
Inactive=2 0 0 0
Nactel=6
"""
CAS, EXTERNAL = "RAS2=2 1 0 2\n", "NECI\nGUGA\nTOTAlwalkers=1000\nRDMLinspace=100 10 10\n"
NOISY = ("--set", "semistochastic.size=6", "--set", "seed=1")


@contextlib.contextmanager
def openmolcas(name, keywords):
    Path(f"{name}.input").write_text(WATER + keywords)
    # pymolcas needs the Python that it was installed for.
    path = f"{Path(shutil.which('pymolcas')).parent}:{os.environ['PATH']}"
    environment = os.environ | {"MOLCAS_WORKDIR": str(Path.cwd()), "PATH": path}
    with Path(f"{name}.log").open("w") as log:
        job = subprocess.Popen(
            ["pymolcas", f"{name}.input"], stdout=log, env=environment, start_new_session=True
        )
    try:
        while not Path(name, "pid").exists() and job.poll() is None:
            time.sleep(0.05)
        yield job
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(job.pid, signal.SIGKILL)
        job.wait()


def energies(name):
    log = Path(f"{name}.log").read_text()
    assert "Happy landing" in log
    assert "No convergence" not in log
    return [float(x) for x in re.findall(r"RASSCF root number +\d+ Total energy: +(\S+)", log)]


@needs_molcas
@pytest.mark.parametrize(
    ("keywords", "ranks"),
    [
        pytest.param(CAS, 1, id="singlet"),
        pytest.param(CAS + "Symmetry=2\n", 2, id="irrep"),
        pytest.param(CAS + "Symmetry=2\nSpin=3\n", 1, id="triplet"),
        pytest.param(CAS + "CIRoot=2 2 1\n", 1, id="average"),
        pytest.param(CAS + "CIRoot=2 2; 2 1; 3 1\n", 1, id="order"),
        pytest.param(CAS + "CIRoot=2 2; 1 2; 0 1\n", 1, id="weightless"),
        pytest.param("GASSCF\n2\n1 1 0 1\n4 6\n1 0 0 1\n6 6\n", 1, id="gas"),
    ],
)
def test_it_agrees_with_its_own_casscf(keywords, ranks):
    with openmolcas("own", keywords) as job:
        job.wait()
    with openmolcas("ours", keywords + EXTERNAL):
        done = fciqmc("molcas", "ours", *NOISY, ranks=ranks)
    print(done.stdout, energies("own"), energies("ours"))
    assert "has ended" in done.stdout
    assert energies("ours") == pytest.approx(energies("own"), abs=1e-4)


@needs_molcas
@pytest.mark.parametrize(
    "keywords",
    [CAS, CAS + "Symmetry=2\nSpin=3\nCIRoot=2 2 1\n"],
    ids=["singlet", "triplets"],
)
def test_spin_adapted_walkers_serve_it(keywords):
    with openmolcas("own", keywords) as job:
        job.wait()
    with openmolcas("ours", keywords + EXTERNAL):
        fciqmc("molcas", "ours", *NOISY, "--set", "system.spin_adapted=true")
    assert open_result("ours/fciqmc/call-0.h5").result.is_spin_adapted
    assert energies("ours") == pytest.approx(energies("own"), abs=1e-4)


@needs_molcas
@pytest.mark.parametrize(
    ("keywords", "status", "message"),
    [
        ("RAS2=2 1 9 2\n" + EXTERNAL, 1, "has failed with return code 112"),
        (CAS + EXTERNAL.replace("GUGA\n", ""), 2, "needs the keyword GUGA"),
        ("RAS1=1 0 0 0\nRAS2=1 1 0 2\n" + EXTERNAL, 2, "write them as GASSCF"),
        (CAS + "CIRoot=1 2; 2\n" + EXTERNAL, 2, "CIRoot=2 2; 1 2; 0 1"),
    ],
    ids=["failed", "guga", "ras", "root"],
)
def test_a_job_that_cannot_be_served(keywords, status, message):
    with openmolcas("ours", keywords):
        assert message in fciqmc("molcas", "ours", status=status).stderr
    assert not Path("ours/fciqmc").exists()


@needs_molcas
@pytest.mark.parametrize(
    "keywords",
    ["CIONly\n", "ITERations=1 50\n", "THRS=0.1 1 1\n"],
    ids=["ci-only", "iterations", "thresholds"],
)
def test_the_last_run_meets_the_accuracy_however_rasscf_ends(keywords):
    with openmolcas("ours", "RAS2=4 2 0 2\n" + keywords + EXTERNAL):
        text = io.StringIO()
        settings = {"stop": {"accuracy": 1e-5}, "seed": 1, "semistochastic": {"size": 50}}
        with contextlib.suppress(RunError):  # a RASSCF that has not converged fails
            led(lambda: molcas.serve(Path("ours"), settings, text.write))
    runs = int(re.findall(r"Run (\d+)", text.getvalue())[-1])
    last = open_result(f"ours/fciqmc/call-{(runs - 1) % 2}.h5").full_ci
    assert 1e-8 < last.uncertainty <= last.accuracy == 1e-5
    assert "Warning" not in text.getvalue()


@needs_molcas
def test_a_rough_end_that_was_not_foreseen_is_reported(monkeypatch):
    monkeypatch.setattr(molcas._Iterations, "may_be_over", lambda *_: False)
    settings = {"stop": {"accuracy": 1e-5}, "seed": 1, "semistochastic": {"size": 50}}
    with openmolcas("ours", "RAS2=4 2 0 2\nITERations=1 50\n" + EXTERNAL):
        text = io.StringIO()
        with contextlib.suppress(RunError):
            led(lambda: molcas.serve(Path("ours"), settings, text.write))
    assert "Warning: RASSCF ended on a rough run" in text.getvalue()


@needs_molcas
def test_a_job_that_dies_during_a_run_ends_the_server():
    endless = ("--set", "stop.steps=1e9", *NOISY)
    with openmolcas("ours", CAS + EXTERNAL):
        server = subprocess.Popen(
            command("molcas", "ours", *endless), stderr=subprocess.PIPE, text=True
        )
        while not Path("ours/fciqmc/call-0.h5").exists():
            assert server.poll() is None
            time.sleep(0.1)
    assert "has died" in server.communicate(timeout=HANG_SECONDS)[1]
    assert server.returncode == 1


def test_no_job_and_bad_keys(monkeypatch):
    monkeypatch.setattr(molcas_job, "_START_SECONDS", 0)
    with pytest.raises(InputError, match="No OpenMolcas job is running"):
        molcas_job.MolcasJob(Path("absent")).next_question()
    assert "walkers.target" in fciqmc("molcas", ".", "--set", "walkers.targt=1", status=2).stderr
