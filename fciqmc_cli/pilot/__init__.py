"""The pilot: small selected CIs that choose the state, before any walker moves.

The lowest determinant is often not in the ground state's sector. So states of every spin and
symmetry are compared by correlated energy, and the lowest gives the sector and the reference.
"""
