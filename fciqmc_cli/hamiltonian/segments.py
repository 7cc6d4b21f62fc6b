"""The one table of segment values, from which csrc/hamiltonians/couplings.hpp makes every element.

A term of H is a product of operators on single orbitals, coupled to a total rank of zero. Up to any
orbital, its part has a rank x of 0, 1/2 or 1. Adding the next orbital, whose own operator has the
rank y, multiplies the reduced matrix element by one segment value. These are the values of Shavitt
(Lecture Notes in Chemistry 22, 51, tables I to VII) up to factors that cancel along every loop; the
parity of the difference in b stands for his kinds of segment, R or L against RR, LL or RL.

    Orbital              Difference in b   scalar        vector        spin_in       spin_out
    keeps its electrons  even              0 to 0        1 to 1        S: 0 to 1     S: 1 to 0
    keeps its electrons  odd               1/2 to 1/2    the same      S: 1/2 to 1/2, over scalar
    gains or loses one   even              0 to 1/2      1 to 1/2
    gains or loses one   odd               1/2 to 0      1/2 to 1

Spins, ranks and projections are all doubled below, so that they are whole numbers.
"""

import functools
import itertools
import math

import numpy as np

# Of the steps 0, u, d and 2.
_ELECTRONS, _RISES = (0, 1, 1, 2), (0, 1, -1, 0)
# An orbital's states are empty, alpha, beta, and alpha then beta. These create its electrons.
_ALPHA, _BETA = np.zeros((2, 4, 4))
_ALPHA[1, 0] = _ALPHA[3, 2] = _BETA[2, 0] = 1
_BETA[3, 1] = -1

Operator = dict[int, np.ndarray]  # the components of a spherical tensor, by projection
_IDENTITY: Operator = {0: np.eye(4)}
_CREATION: Operator = {1: _ALPHA, -1: _BETA}
_ANNIHILATION: Operator = {1: -_BETA.T, -1: _ALPHA.T}
_SPIN: Operator = {
    2: -_ALPHA @ _BETA.T / math.sqrt(2),
    0: (_ALPHA @ _ALPHA.T - _BETA @ _BETA.T) / 2,
    -2: _BETA @ _ALPHA.T / math.sqrt(2),
}


def segment_table(largest_b: int) -> np.ndarray:
    """[b of the ket, b of the bra less that + 2, step of the ket, step of the bra, kind]."""
    return np.array([_segments_at(b) for b in range(largest_b + 1)])


@functools.cache
def _segments_at(b: int) -> np.ndarray:
    table = np.zeros((5, 4, 4, 4))
    for delta, ket, bra in itertools.product(range(-2, 3), range(4), range(4)):
        value = functools.partial(_value, b, b + delta, ket, bra)
        gain, row = _ELECTRONS[bra] - _ELECTRONS[ket], table[delta + 2, ket, bra]
        # The square roots make a chain E_ai, -2 S_k . (the spin of E_ai), or a difference of two
        # e_aibj, in place of the normalised tensor product.
        if abs(gain) == 1:
            own = _CREATION if gain > 0 else _ANNIHILATION
            if delta % 2:
                row[:2] = math.sqrt(2) * value(own, 1, 0), -math.sqrt(6) * value(own, 1, 2)
            else:
                row[:2] = value(own, 0, 1), value(own, 2, 1)
        elif gain == 0 and delta % 2:
            row[:2] = plain = value(_IDENTITY, 1, 1)
            row[2] = -math.sqrt(3) * value(_SPIN, 1, 1) / (plain or 1)
        elif gain == 0:
            row[:2] = value(_IDENTITY, 0, 0), value(_IDENTITY, 2, 2)
            row[2:] = math.sqrt(3) * value(_SPIN, 0, 2), -value(_SPIN, 2, 0)
    return table * (np.abs(table) > 1e-12)


def _value(
    ket_b: int, bra_b: int, ket: int, bra: int, operator: Operator, before: int, after: int
) -> float:
    """From the element between the highest projections, by the Wigner-Eckart theorem."""
    new_ket, new_bra, rank = ket_b + _RISES[ket], bra_b + _RISES[bra], max(operator)
    change, total = new_bra - new_ket, 0.0
    if min(bra_b, new_ket, new_bra) < 0 or not (
        unit := _cg(new_ket, new_ket, after, change, new_bra)
    ):
        return 0.0
    for right, left in itertools.product(_states_of(ket), _states_of(bra)):
        own = _RISES[left] - _RISES[right]
        if own in operator:
            total += (
                operator[own][left, right]
                * _cg(ket_b, new_ket - _RISES[right], abs(_RISES[ket]), _RISES[right], new_ket)
                * _cg(bra_b, new_bra - _RISES[left], abs(_RISES[bra]), _RISES[left], new_bra)
                * _cg(before, change - own, rank, own, after)
                * _cg(ket_b, new_ket - _RISES[right], before, change - own, bra_b)
            )
    # A fermion operator passes the electrons below, whose number is as odd as b.
    return total / unit * (-1) ** (ket_b * rank)


def _states_of(step: int) -> tuple[int, ...]:
    return (1, 2) if _RISES[step] else (step,)


@functools.cache
def _cg(j1: int, m1: int, j2: int, m2: int, j: int) -> float:
    """The Clebsch-Gordan coefficient <j1 m1 j2 m2 | j, m1 + m2>, by Racah's formula."""
    m = m1 + m2
    doubled = (
        j1 + j2 - j,
        j1 - m1,
        j2 + m2,
        j + j1 - j2,
        j + j2 - j1,
        j1 + m1,
        j2 - m2,
        j + m,
        j - m,
    )
    if any(x < 0 or x % 2 for x in doubled):
        return 0.0
    counts = [x // 2 for x in doubled]
    signed = sum(
        (-1) ** k
        * math.comb(counts[0], k)
        * math.comb(counts[3], counts[1] - k)
        * math.comb(counts[4], counts[2] - k)
        for k in range(min(counts[:3]) + 1)
    )
    own = [math.factorial(n) for n in counts]
    above = (j + 1) * math.prod(own[n] for n in (1, 2, 5, 6, 7, 8)) * signed**2
    below = math.factorial((j1 + j2 + j) // 2 + 1) * own[0] * own[3] * own[4]
    return math.copysign(math.sqrt(above / below), signed)
