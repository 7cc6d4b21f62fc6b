// The interface of a trial function T, which gives the energy <T|H|C> / <T|C> of the walkers C.
// trial_expansion.hpp and trial_on_demand.hpp implement it.
#pragma once

#include <algorithm>
#include <vector>

#include "containers/sparse_sum.hpp"

namespace fciqmc {

// What a trial function gives for one determinant D. It must depend on D alone: the walkers cache
// it while D is occupied, and a restart computes it again.
struct TrialValues {
  double element;    // <T|H|D>, with the reference energy as the zero
  double amplitude;  // T(D); left unset where T is a list of terms
  double guide = 1;  // read only if T guides
};

template <int W>
class Trial {
 public:
  virtual ~Trial() = default;

  // Whether `evaluate` gives T(D). If not, T is the list `terms`.
  virtual bool evaluates_amplitudes() const = 0;
  // Importance sampling: an amplitude then counts as so many times as many walkers, wherever
  // attempts are made or amplitudes are rounded. The amplitudes remain those of the true state.
  virtual bool guides() const { return false; }
  // Whether the step is that of flights.hpp, which measures T itself and wants only the guide.
  virtual bool flies() const { return false; }
  virtual double guide(const Determinant<W>&) const { return 1; }
  // Determinants come in batches, so that the virtual call costs nothing.
  virtual void evaluate(const Determinant<W>* determinants, size_t count,
                        TrialValues* values) const = 0;
  // How many elements <T|H|D> are stored, for the forecast of memory.
  virtual size_t stored_elements() const { return 0; }

  // Calls visit(n, the values of wanted(n)) for n = 0, 1, ..., count - 1.
  template <class Wanted, class Visit>
  void evaluate_each(size_t count, Wanted wanted, Visit visit) const {
    for (size_t first = 0; first < count; first += kBatchSize) {
      const size_t size = std::min(kBatchSize, count - first);
      for (size_t n = 0; n < size; ++n) batch_[n] = wanted(first + n);
      evaluate(batch_, size, values_);
      for (size_t n = 0; n < size; ++n) visit(first + n, values_[n]);
    }
  }

  // Of the determinants that this rank owns: the terms of T, and those of a correction that is
  // added to T (see measure_trial). Either list may be empty.
  std::vector<Term<W>> terms, correction;
  // Whether the core's elements count as zero, since the program has them from the core's matrix.
  bool skips_core = false;

 private:
  static constexpr size_t kBatchSize = 2048;
  mutable Determinant<W> batch_[kBatchSize];
  mutable TrialValues values_[kBatchSize];
};

}  // namespace fciqmc
