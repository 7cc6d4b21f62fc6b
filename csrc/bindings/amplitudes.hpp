// The amplitudes of on-demand trial functions, as Python makes and reads them.
#pragma once

#include <stdexcept>

#include "spaces/coupled_cluster.hpp"
#include "spaces/trial_on_demand.hpp"

namespace fciqmc {

// Hands each batch to a Python function.
class PythonAmplitudes final : public Amplitudes {
 public:
  // Returns a negative number if `owner`'s function raised an exception.
  using Callback = int (*)(void* owner, const uint64_t* determinants, size_t count, double* values);

  PythonAmplitudes(Callback callback, void* owner) : callback_(callback), owner_(owner) {}

  void evaluate(const uint64_t* determinants, size_t count, double* values) const override {
    // This only unwinds the C++ stack. Cython then finds Python's exception pending, and raises it.
    if (callback_(owner_, determinants, count, values) < 0) throw std::runtime_error("stopped");
  }

 private:
  const Callback callback_;
  void* const owner_;
};

inline Amplitudes* new_coupled_cluster(int words, const ClusterTables& tables) {
  return with_width(words, [&](auto w) -> Amplitudes* { return new CoupledCluster<w()>(tables); });
}

inline void amplitudes_at(const Amplitudes& function, const AnyHamiltonian& any,
                          const uint64_t* basis, size_t count, double* values) {
  with_hamiltonian(any, [&](const auto& hamiltonian, auto w) {
    amplitudes_in_basis(function, hamiltonian, as_determinants<w()>(basis), count, values);
  });
}

}  // namespace fciqmc
