// A trial function T, H times it, and its first-order correction, for the determinants that this
// rank owns.
#pragma once

#include <optional>

#include "spaces/product.hpp"
#include "spaces/subspace.hpp"

namespace fciqmc {

template <int W>
std::vector<Term<W>> terms_of(const Determinant<W>* determinants, const double* vector,
                              size_t count) {
  std::vector<Term<W>> terms(count);
  for (size_t i = 0; i < count; ++i) terms[i] = {determinants[i], vector[i]};
  return terms;
}

template <int W>
struct Trial {
  Trial(const Determinant<W>* determinants, const double* vector, size_t count)
      : own(terms_of(determinants, vector, count)) {}

  // Terms of <T|H that another rank has listed.
  void add_connected(const Determinant<W>* determinants, const double* values, size_t count) {
    connected.add_each(count, [=](size_t n) { return Term<W>{determinants[n], values[n]}; });
  }

  // In place of `connected`: the whole of T, from which each element is summed when it is wanted.
  void sum_on_demand(const Hamiltonian<W>& adjoint, const Determinant<W>* determinants,
                     const double* vector, size_t count) {
    space_.emplace(adjoint, determinants, count);
    vector_.assign(vector, vector + count);
  }

  // Calls visit(n, <T|H|wanted(n)>) for each of `count` determinants.
  template <class Wanted, class Visit>
  void look_up(size_t count, Wanted wanted, Visit visit) const {
    if (!space_) return connected.look_up(count, wanted, visit);
    for (size_t n = 0; n < count; ++n) visit(n, space_->row_times(wanted(n), vector_.data()));
  }

  // This rank's part of <T|H|T>.
  double expectation() const {
    double sum = 0;
    look_up(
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

 private:
  std::optional<Subspace<W>> space_;
  std::vector<double> vector_;
};

}  // namespace fciqmc
