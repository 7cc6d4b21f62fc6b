"""A kind of trial function, as a developer would add one."""

import numpy as np

from fciqmc_cli.trial.on_demand import OnDemandTrial, from_occupations


class DampedSlater(OnDemandTrial):
    """The free electrons' ground state on a lattice's sites, damped for each double occupancy."""

    name = "a damped Slater determinant"

    def parameters(self, context):
        _, orbitals = np.linalg.eigh(-self.hamiltonian.system.model.lattice.bonds())
        return {"orbitals": orbitals, "damping": np.array(0.5)}

    def amplitudes(self, parameters):
        def slater(occupied):
            sites = np.nonzero(occupied)[1].reshape(len(occupied), -1)
            return np.linalg.det(parameters["orbitals"][sites, : sites.shape[1]])

        def function(occupied):
            alpha, beta = occupied[:, 0], occupied[:, 1]
            return (
                parameters["damping"] ** (alpha & beta).sum(axis=1) * slater(alpha) * slater(beta)
            )

        return from_occupations(function, self.hamiltonian.system.orbitals)
