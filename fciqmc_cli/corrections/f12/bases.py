"""The auxiliary basis that completes the orbital basis, and the one that fits their products."""

import contextlib
import io
import itertools
import warnings
from typing import Any

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.molecules.pyscf_molecule import basis_name, element_of

_LEAST_OVERLAP_EIGENVALUE = 1e-8
_FITTING_RATIO = 2.2  # of neighbouring exponents
# The highest momentum is one past that of the products, for those between atoms, within these.
_FITTING_MOMENTA = (3, 6)


def auxiliary_names(molecule: Any, given: str | None) -> dict[str, str]:
    """For each element. By default the OptRI set of its basis, or OptRI+, which alone has He."""
    names = {}
    for atom, element in enumerate(_elements(molecule)):
        basis = basis_name(molecule, atom)
        if not basis and not given:
            raise InputError(
                f"The basis of {element} came from a file, so no auxiliary basis goes with it. "
                "Name one with --auxiliary, such as aug-cc-pvtz-optri."
            )
        candidates = [given] if given else [f"{basis}-optri", f"{basis}-optri+"]
        known = next((name for name in candidates if _shells(name, element)), None)
        if not known:
            raise InputError(
                f"No auxiliary basis {candidates[0]} is known for {element}. Name one with "
                "--auxiliary, such as aug-cc-pvtz-optri or a large orbital basis, or run in a "
                "cc-pVnZ-F12 or aug-cc-pVnZ basis."
            )
        names[element] = known
    return names


def with_auxiliary_basis(molecule: Any, names: dict[str, str]) -> Any:
    """The molecule's own functions come first."""
    return molecule + _on_ghosts(molecule, {x: _shells(name, x) for x, name in names.items()})


def _elements(molecule: Any) -> list[str]:
    return [element_of(molecule, atom) for atom in range(molecule.natm)]


def _shells(name: str, element: str) -> list[Any]:
    from pyscf import gto

    with (
        contextlib.suppress(RuntimeError, KeyError, ValueError, OSError, AssertionError),
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        return gto.basis.load(name, element)
    return []


def _on_ghosts(molecule: Any, shells: dict[str, list[Any]]) -> Any:
    from pyscf import gto

    atoms = zip(_elements(molecule), molecule.atom_coords(), strict=True)
    return gto.M(
        atom=[(f"ghost-{element}", position) for element, position in atoms],
        basis={f"ghost-{element}": each for element, each in shells.items()},
        unit="bohr",
        verbose=0,
    )


def fitting_basis(molecule: Any, joint: Any) -> Any:
    """Even-tempered, over the one-centre products of an orbital and any joint function."""

    elements = _elements(molecule)

    def spans(source: Any, element: str) -> set[tuple[int, float, float]]:
        return {
            (source.bas_angular(n), *_exponent_span(source, n))
            for n in range(source.nbas)
            if elements[source.bas_atom(n) % molecule.natm] == element
        }

    shells: dict[str, list[Any]] = {}
    for element in set(elements):
        pairs = itertools.product(spans(molecule, element), spans(joint, element))
        products = np.array(list(pairs)).sum(axis=1)
        shells[element] = []
        reach = int(products[:, 0].max())
        for momentum in range(np.clip(reach + 1, *_FITTING_MOMENTA) + 1):
            _, lowest, highest = products[products[:, 0] >= min(momentum, reach)].T
            powers = np.arange(np.log(highest.max() / lowest.min()) / np.log(_FITTING_RATIO) + 1)
            shells[element] += [[momentum, [lowest.min() * _FITTING_RATIO**n, 1.0]] for n in powers]
    return _on_ghosts(molecule, shells)


def _exponent_span(molecule: Any, shell: int) -> tuple[float, float]:
    """Without the tightest primitives of a contraction, which hold hardly any charge."""
    weights = np.abs(molecule.bas_ctr_coeff(shell))
    exponents = molecule.bas_exp(shell)[(weights > 0.01 * weights.max(axis=0)).any(axis=1)]
    return exponents.min(), exponents.max()


def orthonormal(overlap: np.ndarray) -> np.ndarray:
    """Columns that are orthonormal under `overlap`, without its nearly dependent directions."""
    values, vectors = np.linalg.eigh(overlap)
    kept = values > _LEAST_OVERLAP_EIGENVALUE
    return vectors[:, kept] / np.sqrt(values[kept])


def complete_orbitals(joint: Any, orbitals: np.ndarray) -> np.ndarray:
    """The orbitals, then the complementary auxiliary ones, over the joint functions."""
    overlap, own = joint.intor("int1e_ovlp"), len(orbitals)
    padded = np.pad(orbitals, ((0, joint.nao - own), (0, 0)))
    rest = np.eye(joint.nao)[:, own:] - padded @ (padded.T @ overlap[:, own:])
    complementary = rest @ orthonormal(rest.T @ overlap @ rest)
    if not complementary.size:
        raise InputError("The auxiliary basis adds nothing to the run's. Name a larger one.")
    return np.hstack([padded, complementary])
