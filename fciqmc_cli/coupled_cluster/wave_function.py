"""exp(T)|0> for the kernel: from CCSD, or with triples and with singles and doubles that feel them.

Triples add most of their energy through the doubles. So the equations of CCSD are solved again with
the triples' part of the residual held fixed, which is one cycle of CCSDT-1a (Lee, Kucharski and
Bartlett, J. Chem. Phys. 81, 5906). The function then has about the energy of CCSD(T).
"""

from typing import NamedTuple

from fciqmc_cli.coupled_cluster.solution import Equations, packed_repulsion
from fciqmc_cli.coupled_cluster.tables import ClusterTables, Layout
from fciqmc_cli.coupled_cluster.triples import Triples
from fciqmc_cli.system.system import System


class WaveFunction(NamedTuple):
    energies: dict[str, float]
    tables: ClusterTables


def wave_function(system: System, has_triples: bool) -> WaveFunction | None:
    """None if CCSD does not converge. Where only the triples spoil that, it has none."""
    repulsion = packed_repulsion(system)
    equations = Equations(system, repulsion)
    if not (solution := equations.solve()):
        return None
    if has_triples:
        layout = Layout(system, 3)
        amplitudes, triples = layout.empty_amplitudes(), Triples(system, repulsion, solution)
        layout.put_triples(amplitudes, triples, solution)
        if relaxed := equations.relaxed(solution, *triples.coupling()):
            layout.put_singles_and_doubles(amplitudes, relaxed)
            return WaveFunction(relaxed.energies, layout.tables(amplitudes))
    layout = Layout(system, 2)
    layout.put_singles_and_doubles(amplitudes := layout.empty_amplitudes(), solution)
    return WaveFunction(solution.energies, layout.tables(amplitudes))
