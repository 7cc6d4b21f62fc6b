// The diagonal of a two-body Hamiltonian, summed over the holes and particles of a determinant.
#pragma once

#include "determinant.hpp"

namespace fciqmc {

// Arrays are indexed by bit. Signs are folded in: -1 for each orbital that the reference fills.
struct PairEnergy {
  const uint64_t* reference;
  const double* fock;         // [bit]
  const double* interaction;  // [bit][bit], <pq||pq>

  // For a model whose interaction adds the same to every determinant.
  template <int W>
  double one_body_above_reference(const Determinant<W>& determinant) const {
    double sum = 0;
    (determinant ^ Determinant<W>::at(reference)).for_each([&](int p) { sum += fock[p]; });
    return sum;
  }

  template <int W>
  double above_reference(const Determinant<W>& determinant) const {
    int changed[Determinant<W>::kBits];
    const int count = (determinant ^ Determinant<W>::at(reference)).list(changed);
    // The count is even, and two rows at a time halve the loops whose length is hard to predict.
    double first = 0, second = 0;
    for (int i = 0; i < count; i += 2) {
      const double* upper = interaction + changed[i] * Determinant<W>::kBits;
      const double* lower = interaction + changed[i + 1] * Determinant<W>::kBits;
      double a = fock[changed[i]], b = fock[changed[i + 1]] + lower[changed[i]];
      for (int j = 0; j < i; j += 2) {
        a += upper[changed[j]] + upper[changed[j + 1]];
        b += lower[changed[j]] + lower[changed[j + 1]];
      }
      first += a;
      second += b;
    }
    return first + second;
  }
};

}  // namespace fciqmc
