// Trial functions that are a list of determinants. The two differ in how they find <T|H|D>.
#pragma once

#include "spaces/product.hpp"
#include "spaces/subspace.hpp"
#include "spaces/trial.hpp"

namespace fciqmc {

template <int W>
std::vector<Term<W>> terms_of(const Determinant<W>* determinants, const double* vector,
                              size_t count) {
  std::vector<Term<W>> terms(count);
  for (size_t i = 0; i < count; ++i) terms[i] = {determinants[i], vector[i]};
  return terms;
}

// Stores <T|H|D> for every D of this rank that T connects to: fast to look up, but large.
template <int W>
class ListedTrial final : public Trial<W> {
  using D = Determinant<W>;

 public:
  explicit ListedTrial(std::vector<Term<W>> own_terms) { this->terms = std::move(own_terms); }

  bool evaluates_amplitudes() const override { return false; }
  size_t stored_elements() const override { return elements_.size(); }

  void evaluate(const D* determinants, size_t count, TrialValues* values) const override {
    elements_.look_up(
        count, [=](size_t n) -> auto& { return determinants[n]; },
        [=](size_t n, double element) { values[n].element = element; });
  }

  // Adds the elements that these terms of T give.
  void add_product_of(const Hamiltonian<W>& adjoint, const D* determinants, const double* vector,
                      size_t count) {
    add_product(adjoint, determinants, vector, count, elements_);
  }

  // Adds elements that were computed elsewhere, as by another rank.
  void add_elements(const D* determinants, const double* values, size_t count) {
    elements_.add_each(count, [=](size_t n) { return Term<W>{determinants[n], values[n]}; });
  }

  // This rank's part of <T|H|T>.
  double expectation() const {
    const auto& terms = this->terms;
    double sum = 0;
    elements_.look_up(
        terms.size(), [&](size_t n) { return terms[n].determinant; },
        [&](size_t n, double element) { sum += terms[n].value * element; });
    return sum;
  }

  // Sets the correction to the first-order Epstein-Nesbet coefficients outside T. Those under
  // `least` are left out, and those over `most`, which come of a small denominator, are cut to it.
  void correct(const Hamiltonian<W>& hamiltonian, double energy, double least, double most) {
    // T's own determinants get no correction, so their elements are set aside meanwhile.
    std::vector<Term<W>> set_aside = this->terms;
    for (auto& [determinant, element] : set_aside) element = elements_.clear(determinant);
    this->correction.clear();
    for (const auto& [determinant, element] : elements_) {
      if (std::fabs(element) < least * kSmallestGap) continue;
      const double gap = std::max(hamiltonian.diagonal(determinant) - energy, kSmallestGap);
      if (std::fabs(element / gap) >= least)
        this->correction.push_back({determinant, std::clamp(-element / gap, -most, most)});
    }
    add_scaled(set_aside, 1, elements_);
  }

 private:
  SparseSum<W> elements_;
};

// Holds the whole of T on every rank, and sums <T|H|D> over the terms that D connects to.
template <int W>
class SummedTrial final : public Trial<W> {
  using D = Determinant<W>;

 public:
  SummedTrial(std::vector<Term<W>> own_terms, const Hamiltonian<W>& adjoint, const D* determinants,
              const double* vector, size_t count)
      : space_(adjoint, determinants, count), vector_(vector, vector + count) {
    this->terms = std::move(own_terms);
  }

  bool evaluates_amplitudes() const override { return false; }

  void evaluate(const D* determinants, size_t count, TrialValues* values) const override {
    for (size_t n = 0; n < count; ++n)
      values[n].element = space_.row_times(determinants[n], vector_.data());
  }

 private:
  const Subspace<W> space_;
  const std::vector<double> vector_;
};

}  // namespace fciqmc
