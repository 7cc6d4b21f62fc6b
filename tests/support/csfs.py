"""Spin-adapted functions from Clebsch-Gordan coefficients. It shares no code with the program.

A function is named by the oracle's determinant that has alpha for each step u, and beta for each d.
"""

import itertools
import math

import numpy as np


def steps_of(name, n):
    return [(name >> p & 1) - (name >> n + p & 1) for p in range(n)]


def is_function(name, n):
    return min(itertools.accumulate(steps_of(name, n))) >= 0


def expansion(name, n):
    """Its determinants and their coefficients, at the highest projection."""
    steps = steps_of(name, n)
    shells = [p for p in range(n) if steps[p]]
    closed = name & ~sum(1 << p | 1 << n + p for p in shells)
    for alphas in itertools.combinations(shells, steps.count(1)):
        value, spin, projection = 1.0, 0.0, 0.0
        for p in shells:
            sign = 1 if p in alphas else -1
            spin, projection = spin + steps[p] / 2, projection + sign / 2
            if steps[p] > 0:
                value *= math.sqrt(max(spin + sign * projection, 0) / (2 * spin))
            else:
                value *= -sign * math.sqrt(max(spin + 1 - sign * projection, 0) / (2 * spin + 2))
            value *= abs(projection) <= spin
        determinant = closed | sum(1 << p + n * (p not in alphas) for p in shells)
        # From the order of the orbitals, to all alpha electrons first.
        passed = sum(
            (determinant >> n & (1 << p) - 1).bit_count() for p in range(n) if determinant >> p & 1
        )
        yield determinant, value * (-1) ** passed


def transformation(determinants, n):
    """The names of the functions, and their coefficients as columns."""
    names = [x for x in determinants if is_function(x, n)]
    places = {x: place for place, x in enumerate(determinants)}
    matrix = np.zeros((len(determinants), len(names)))
    for column, name in enumerate(names):
        for determinant, value in expansion(name, n):
            matrix[places[determinant], column] = value
    return names, matrix
