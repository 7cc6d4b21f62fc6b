// A trial function T, H times it, and its first-order correction, for the determinants that this
// rank owns.
#pragma once

#include "hamiltonians/hamiltonian.hpp"

namespace fciqmc {

template <int W, class Sums>
void add_scaled(const std::vector<Term<W>>& terms, double scale, Sums& sums) {
  sums.add_each(terms.size(), [scale, listed = terms.data()](size_t n) {
    return Term<W>{listed[n].determinant, scale * listed[n].value};
  });
}

// Adds H times a sparse vector into a SparseSum or a Table.
template <int W, class Sums>
void add_product(const Hamiltonian<W>& hamiltonian, const Determinant<W>* determinants,
                 const double* vector, size_t count, Sums& sums) {
  std::vector<Term<W>> terms;
  for (size_t i = 0; i < count; ++i) {
    const Determinant<W>& ket = determinants[i];
    terms.assign(1, {ket, hamiltonian.diagonal(ket)});
    add_scaled(terms, vector[i], sums);
    terms.clear();
    hamiltonian.determinants().column(ket, terms);
    hamiltonian.fold(ket, terms);  // the sums merge partners
    add_scaled(terms, vector[i], sums);
  }
}

template <int W>
struct Trial {
  Trial(const Determinant<W>* determinants, const double* vector, size_t count) {
    for (size_t i = 0; i < count; ++i) own.push_back({determinants[i], vector[i]});
  }

  // Terms of <T|H that another rank has listed.
  void add_connected(const Determinant<W>* determinants, const double* values, size_t count) {
    connected.add_each(count, [=](size_t n) { return Term<W>{determinants[n], values[n]}; });
  }

  // This rank's part of <T|H|T>.
  double expectation() const {
    double sum = 0;
    connected.look_up(
        own.size(), [&](size_t n) { return own[n].determinant; },
        [&](size_t n, double element) { sum += own[n].value * element; });
    return sum;
  }

  // Epstein-Nesbet coefficients outside T. Those under `least` are left out, and an intruder's is
  // cut to `most`.
  void correct(const Hamiltonian<W>& hamiltonian, double energy, double least, double most) {
    std::vector<Term<W>> members = own;
    for (auto& [determinant, element] : members) element = connected.clear(determinant);
    correction.clear();
    for (const auto& [determinant, element] : connected) {
      if (std::fabs(element) < least * kSmallestGap) continue;
      const double gap = std::max(hamiltonian.diagonal(determinant) - energy, kSmallestGap);
      if (std::fabs(element / gap) >= least)
        correction.push_back({determinant, std::clamp(-element / gap, -most, most)});
    }
    add_scaled(members, 1, connected);
  }

  SparseSum<W> connected;
  std::vector<Term<W>> own, correction;
};

}  // namespace fciqmc
