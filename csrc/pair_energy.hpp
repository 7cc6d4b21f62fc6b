// The diagonal of a two-body Hamiltonian, summed over the holes and particles of a determinant.
#pragma once

#include "determinant.hpp"

namespace fciqmc {

// Arrays are indexed by bit. Signs are folded in: -1 for each orbital that the reference fills.
struct PairEnergy {
  const uint64_t* reference;
  const double* fock;         // [bit]
  const double* interaction;  // [bit][bit], <pq||pq>
  const float* rough;         // the same in half the cache, for the adaptive shift's weights

  // For a model whose interaction adds the same to every determinant.
  template <int W>
  double one_body_above_reference(const Determinant<W>& determinant) const {
    double sum = 0;
    (determinant ^ Determinant<W>::at(reference)).for_each([&](int p) { sum += fock[p]; });
    return sum;
  }

  // What moving electrons from p and q to a and b adds to it. A single has p = q and a = b.
  template <int W>
  double change(const Determinant<W>& parent, int p, int q, int a, int b) const {
    constexpr int kBits = Determinant<W>::kBits;
    const Determinant<W> differences = parent ^ Determinant<W>::at(reference);
    int changed[Determinant<W>::kListRoom];
    const int count = differences.list(changed), moved[4] = {p, a, q, b};
    float fields[4], signs[4];
    for (int m = 0; m < 4; ++m) {
      fields[m] = fock[moved[m]];
      signs[m] = (1 - 2 * differences.has(moved[m])) * ((m < 2) | (p != q));
    }
    for (int i = 0; i < count; i += 2)
      for (int m = 0; m < 4; ++m) {
        const float* const row = rough + moved[m] * kBits;
        fields[m] += row[changed[i]] + row[changed[i + 1]];
      }
    float total = 0;
    for (int m = 0; m < 4; ++m) {
      for (int n = 0; n < m; ++n) fields[m] += signs[n] * rough[moved[m] * kBits + moved[n]];
      total += signs[m] * fields[m];
    }
    return total;
  }

  template <int W>
  double above_reference(const Determinant<W>& determinant) const {
    int changed[Determinant<W>::kListRoom];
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
