// A trial function that has an amplitude on any determinant, computed when it is wanted.
#pragma once

#include "containers/watch.hpp"
#include "hamiltonians/hamiltonian.hpp"
#include "spaces/trial.hpp"

namespace fciqmc {

// All that such a function must implement.
struct Amplitudes {
  virtual ~Amplitudes() = default;
  // T(D) for `count` determinants, whose words follow one another. They are single determinants,
  // even in a run with time-reversal pairs. A value must not depend on the rest of its batch.
  virtual void evaluate(const uint64_t* determinants, size_t count, double* values) const = 0;
};

// T in the basis of `hamiltonian`. A time-reversal pair gets the projection of T onto it, so T
// need not have the symmetry itself.
template <int W>
void amplitudes_in_basis(const Amplitudes& function, const Hamiltonian<W>& hamiltonian,
                         const Determinant<W>* basis, size_t count, double* values) {
  function.evaluate(reinterpret_cast<const uint64_t*>(basis), count, values);
  if (!hamiltonian.pairs_spins()) return;
  std::vector<Determinant<W>> partners(count);
  std::vector<double> partner_values(count);
  for (size_t n = 0; n < count; ++n) partners[n] = basis[n].spin_flipped();
  function.evaluate(reinterpret_cast<const uint64_t*>(partners.data()), count,
                    partner_values.data());
  for (size_t n = 0; n < count; ++n)
    if (!(partners[n] == basis[n]))
      values[n] = hamiltonian.coefficient(basis[n]) * values[n] +
                  hamiltonian.coefficient(partners[n]) * partner_values[n];
}

// T is `scale` times `function`, and <T|H|D> is the sum of T(D') <D'|H|D> over D's column.
template <int W>
class OnDemandTrial final : public Trial<W> {
  using D = Determinant<W>;

 public:
  OnDemandTrial(const Hamiltonian<W>& hamiltonian, const Amplitudes& function, double scale)
      : hamiltonian_(hamiltonian), function_(function), scale_(scale) {}

  bool evaluates_amplitudes() const override { return true; }

  void evaluate(const D* determinants, size_t count, TrialValues* values) const override {
    for (size_t done = 0; done < count;) {
      const size_t listed = list_columns(determinants + done, count - done);
      amplitudes_.resize(bras_.size());
      amplitudes_in_basis(function_, hamiltonian_, bras_.data(), bras_.size(), amplitudes_.data());
      for (size_t n = 0; n < listed; ++n) {
        double sum = 0;
        for (size_t k = starts_[n]; k < starts_[n + 1]; ++k) sum += amplitudes_[k] * elements_[k];
        values[done++] = {scale_ * sum, scale_ * amplitudes_[starts_[n]]};
      }
      pace_.add(bras_.size());
    }
  }

 private:
  // Lists the columns of the first kets, each with its diagonal first, until they fill a batch.
  // Returns how many kets that took.
  size_t list_columns(const D* kets, size_t count) const {
    bras_.clear();
    elements_.clear();
    starts_.assign(1, 0);
    size_t n = 0;
    for (; n < count && bras_.size() < kAmplitudesPerCall; ++n) {
      bras_.push_back(kets[n]);
      elements_.push_back(hamiltonian_.diagonal(kets[n]));
      column_.clear();
      hamiltonian_.determinants().column(kets[n], column_);
      hamiltonian_.fold(kets[n], column_);
      for (const auto& [bra, element] : column_) {
        if (element == 0) continue;
        bras_.push_back(bra);
        elements_.push_back(element);
      }
      starts_.push_back(bras_.size());
    }
    return n;
  }

  // Enough to repay a call into Python, and few enough that its arrays stay small.
  static constexpr size_t kAmplitudesPerCall = 1 << 14;
  const Hamiltonian<W>& hamiltonian_;
  const Amplitudes& function_;
  const double scale_;
  // Work space, which is kept between calls.
  mutable std::vector<Term<W>> column_;
  mutable std::vector<D> bras_;
  mutable std::vector<double> elements_, amplitudes_;
  mutable std::vector<size_t> starts_;
  mutable Pace pace_;
};

}  // namespace fciqmc
