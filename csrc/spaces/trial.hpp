// A trial function T, H times it, and its first-order correction, for the determinants that this
// rank owns.
#pragma once

#include "containers/table.hpp"
#include "hamiltonians/hamiltonian.hpp"

namespace fciqmc {

// Adds H times a sparse vector into channel 0.
template <int W>
void add_product(const Hamiltonian<W>& hamiltonian, const Determinant<W>* determinants,
                 const double* vector, size_t count, Table<W>& sums) {
  std::vector<Term<W>> terms;
  for (size_t i = 0; i < count; ++i) {
    const Determinant<W>& ket = determinants[i];
    *sums.channels(sums.find_or_append(ket)) += hamiltonian.diagonal(ket) * vector[i];
    terms.clear();
    hamiltonian.determinants().column(ket, terms);
    hamiltonian.fold(ket, terms);  // the table merges partners
    sums.add_each(terms, vector[i]);
    // Growing step by step would cost as much again. Later columns bring fewer new targets.
    if (i == count / 8) sums.make_room(4 * sums.size());
  }
}

template <int W>
struct Trial {
  Trial(const Determinant<W>* determinants, const double* vector, size_t count) {
    for (size_t i = 0; i < count; ++i) own.push_back({determinants[i], vector[i]});
  }

  // Terms of <T|H that another rank has listed.
  void add_connected(const Determinant<W>* determinants, const double* values, size_t count) {
    for (size_t n = 0; n < count; ++n) {
      if (n + 12 < count) connected.prefetch(determinants[n + 12]);
      *connected.channels(connected.find_or_append(determinants[n])) += values[n];
    }
  }

  // This rank's part of <T|H|T>.
  double expectation() const {
    double sum = 0;
    for (const auto& [determinant, coefficient] : own) sum += coefficient * element(determinant);
    return sum;
  }

  // Epstein-Nesbet coefficients outside T. Those under `least` are left out, and an intruder's is
  // cut to `most`.
  void correct(const Hamiltonian<W>& hamiltonian, double energy, double least, double most) {
    std::vector<bool> is_member(connected.size());
    for (const auto& term : own)
      is_member[connected.find(term.determinant, term.determinant.hash())] = true;
    correction.clear();
    for (size_t i = 0; i < connected.size(); ++i) {
      const double element = *connected.channels(i);
      if (is_member[i] || std::fabs(element) < least * kSmallestGap) continue;
      const double diagonal = hamiltonian.diagonal(connected.determinant(i));
      const double coefficient = -element / std::max(diagonal - energy, kSmallestGap);
      if (std::fabs(coefficient) >= least)
        correction.push_back({connected.determinant(i), std::clamp(coefficient, -most, most)});
    }
  }

  double element(const Determinant<W>& determinant) const {
    const uint32_t i = connected.find(determinant, determinant.hash());
    return i == kAbsent ? 0 : *connected.channels(i);
  }

  Table<W> connected{1};
  std::vector<Term<W>> own, correction;
};

}  // namespace fciqmc
