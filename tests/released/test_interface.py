"""Every released command, flag, key, JSON key and Python name. Only ever add to this file."""

import importlib
import inspect
import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import fciqmc_cli
from fciqmc_cli.commands import cli
from fciqmc_cli.settings.loader import schema_keys
from tests.support.program import INPUTS

KEYS = """
system system.fcidump system.molecule system.molecule.atoms system.molecule.unit
system.molecule.basis system.molecule.charge system.hubbard system.hubbard.lattice
system.hubbard.u system.hubbard.t system.hubbard.basis system.electron_gas
system.electron_gas.rs system.electron_gas.spin_orbitals system.electrons system.ms2
system.irrep system.frozen_core system.reference system.reference.alpha system.reference.beta
system.time_reversal system.permutation_symmetry walkers walkers.target walkers.initial
walkers.amplitudes walkers.spawn_cutoff walkers.attempts walkers.replicas propagation
propagation.time_step propagation.preconditioned propagation.start shift shift.damping
shift.interval shift.forcing shift.adaptive shift.offset initiator initiator.threshold
initiator.coherent semistochastic semistochastic.space semistochastic.size semistochastic.start
semistochastic.cas trial trial.size rdm rdm.start rdm.every stop stop.steps stop.error
stop.wall_time output output.file output.checkpoint_every memory seed
"""
HELIUM = """
system:
  molecule: {atoms: He 0 0 0, unit: angstrom, basis: cc-pvdz, charge: 0}
  electrons: 2
  ms2: 0
  irrep: 1
  frozen_core: 0
  reference: {alpha: [1], beta: [1]}
  time_reversal: false
  permutation_symmetry: auto
walkers:
  {target: 200, initial: 200, amplitudes: real, spawn_cutoff: 0.01, attempts: auto, replicas: 2}
propagation: {time_step: auto, preconditioned: false, start: reference}
shift: {damping: 0.05, interval: 10, forcing: critical, adaptive: false, offset: 0}
initiator: {threshold: 3, coherent: false}
semistochastic: {space: populated, size: auto, start: auto}
trial: {size: auto}
rdm: {start: 300, every: auto}
stop: {steps: 600, error: 1e-4, wall_time: 1h}
output: {file: he.h5, checkpoint_every: 15min}
memory: 4GB
seed: 1
"""
HELIUM_FCI = -2.8875948311  # PySCF's


def invoke(line):
    done = CliRunner().invoke(cli, line.split(), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout) if "--json" in line else done.stdout


def assert_has(answer, keys):
    assert answer.keys() >= set(keys.split())


@pytest.fixture(autouse=True)
def helium(in_scratch_folder):
    Path("he.yaml").write_text(HELIUM)


def test_input_keys():
    assert {".".join(path) for path, _ in schema_keys()} >= set(KEYS.split())


def test_commands_without_walkers():
    assert fciqmc_cli.__version__ in invoke("--version")
    assert "Example" in invoke("-h")
    answer = invoke("check he.yaml --set seed=2 --json")
    assert_has(answer, "description reference_energy orbitals electrons ms2 irrep reference")
    assert_has(answer, "determinants time_step memory_bytes settings warnings")
    assert answer["reference"] == {"alpha": [1], "beta": [1]}
    answer = invoke("exact he.yaml --set seed=2 --json")
    assert_has(answer, "energy reference_energy determinants warnings")
    assert answer["energy"] == pytest.approx(HELIUM_FCI, abs=1e-9)
    Path("h2.yaml").write_text((INPUTS / "h2.yaml").read_text())
    answer = invoke("markov h2.yaml --set walkers.target=8 --json")
    assert_has(answer, "projected shift population exact reference_energy states warnings")


def test_commands_with_walkers():
    invoke("run he.yaml --overwrite --set stop.steps=100 -o one.h5")
    invoke("run he.yaml --restart --output one.h5")
    answer = invoke("analyse one.h5 --start 500 --reweight 4 --plot one.png --csv one.csv --json")
    assert_has(answer, "file reference_energy start steps reliable warnings energy estimates")
    assert_has(answer, "natural_occupations")
    assert_has(answer["energy"], "estimator value error reliable")
    assert_has(answer["estimates"], "trial projected variational variational_pt2 preconditioned")
    assert_has(answer["estimates"], "variance rdm_energy spin_squared shift reweighted")
    assert_has(answer["estimates"]["reweighted"], "value error reliable window")
    assert answer["energy"]["value"] == pytest.approx(HELIUM_FCI, abs=1e-8)
    assert Path("one.png").stat().st_size > 1000 < Path("one.csv").stat().st_size
    assert len(invoke("analyze one.h5 one.h5 --reweight auto --json")) == 2

    answer = invoke("f12 one.h5 --gamma 1 --auxiliary cc-pvtz --json")
    assert_has(answer, "energy r12 singles total errors gamma auxiliary results reliable warnings")
    answer = invoke("converge he.yaml --walkers 200,400 --set seed=2 --plot up.png -o up.h5 --json")
    assert_has(answer, "rungs converged verdict")
    assert_has(answer["rungs"][1], "walkers file estimator value error reliable")


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("run", "settings restart overwrite log started"),
        ("run_integrals", "one_body two_body electrons settings constant irreps restart overwrite"),
        ("run_integrals", "one_body log"),
        ("open_result", "path start reweight"),
        ("read_density_matrices", "path"),
        ("FCIQMCSolver", "walkers error seed settings folder log"),
    ],
)
def test_python_parameters_keep_their_names_and_order(name, parameters):
    found = inspect.signature(getattr(fciqmc_cli, name)).parameters
    assert [each for each in found if each in parameters.split()] == parameters.split()


def test_python_names():
    analysis = fciqmc_cli.run("he.yaml")
    assert isinstance(analysis, fciqmc_cli.Analysis)
    assert isinstance(analysis.energy, fciqmc_cli.Estimate)
    assert analysis.estimates[analysis.best].value == pytest.approx(HELIUM_FCI, abs=1e-8)
    assert analysis.result.reference_energy == analysis.as_json()["reference_energy"]
    assert len(analysis.result.columns["step"]) >= analysis.start
    matrices = fciqmc_cli.read_density_matrices("he.h5").with_frozen_core()
    assert isinstance(matrices, fciqmc_cli.DensityMatrices)
    for holder, names in (
        (analysis, "reliable warnings"),
        (analysis.energy, "value error reliable"),
        (matrices, "one two one_a one_b two_aa two_ab two_bb"),
        (fciqmc_cli.FCIQMCSolver(), "kernel approx_kernel spin_square nroots converged"),
        (fciqmc_cli.FCIQMCSolver(), "make_rdm1 make_rdm1s make_rdm12 make_rdm12s"),
    ):
        assert set(dir(holder)) >= set(names.split())
    for name, status in (("InputError", 2), ("RunError", 1), ("StoppedEarly", 75)):
        assert issubclass(getattr(fciqmc_cli, name), fciqmc_cli.FciqmcError)
        assert getattr(fciqmc_cli, name).exit_status == status


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("calculation.check", "check"),
        ("calculation.converge", "Ladder"),
        ("calculation.display", "LogDisplay"),
        ("calculation.exact", "exact"),
        ("calculation.first_walkers", "place_first_walkers"),
        ("calculation.interruptions", "Interruptions"),
        ("calculation.job", "Job"),
        ("calculation.markov", "markov"),
        ("calculation.memory", "estimate_memory"),
        ("calculation.recorder", "Recorder"),
        ("calculation.run", "run"),
        ("calculation.setup", "set_up"),
        ("calculation.start", "resume"),
        ("calculation.stopping", "ErrorGoal"),
        ("core", "native"),
        ("core._baseline", "Engine"),
        ("pyscf_solver", "FCIQMCSolver"),
    ],
)
def test_a_released_import_still_works(module, name):
    assert hasattr(importlib.import_module(f"fciqmc_cli.{module}"), name)
