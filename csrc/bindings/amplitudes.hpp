// The amplitudes of on-demand trial functions, as Python makes and reads them.
#pragma once

#include <stdexcept>

#include "spaces/coupled_cluster.hpp"
#include "spaces/guided_moves.hpp"
#include "spaces/metropolis.hpp"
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

inline Amplitudes* new_gutzwiller(const AnyHamiltonian& any, const GutzwillerTables& tables) {
  return with_hamiltonian(any, [&](const auto& hamiltonian, auto w) -> Amplitudes* {
    return new Gutzwiller<w()>(hamiltonian, tables);
  });
}

// Calls action(function, determinant, n) for each, with their own types.
template <class Action>
void for_each_sample(const Amplitudes& any, int width, uint64_t* words, size_t count,
                     Action action) {
  with_width(width, [&](auto w) {
    Pace pace;
    for (size_t n = 0; n < count; ++n, pace.add(1000))
      action(dynamic_cast<const Gutzwiller<w()>&>(any),
             reinterpret_cast<Determinant<w()>*>(words)[n], n);
  });
}

inline void wander_all(const Amplitudes& any, int width, uint64_t* words, size_t count, int moves,
                       int power, Random random) {
  for_each_sample(any, width, words, count, [&](auto& function, auto& determinant, size_t) {
    wander(function, determinant, moves, power, random);
  });
}

inline void measure_all(const Amplitudes& any, int width, uint64_t* words, size_t count,
                        bool with_elements, double* rows) {
  for_each_sample(any, width, words, count, [&](auto& function, auto& determinant, size_t n) {
    rows[n] = function.log_guide(determinant);
    rows[count + n] = function.signed_part(determinant);
    if (with_elements) rows[2 * count + n] = function.element(determinant);
  });
}

inline void local_energies(const Amplitudes& any, int width, uint64_t* words, size_t count,
                           const MoveTables& tables, Random random, double* energies) {
  constexpr int kDraws = 16;
  with_width(width, [&](auto w) {
    const GuidedMoves<w()> moves(dynamic_cast<const Gutzwiller<w()>&>(any), tables);
    Position<w()> at;
    Pace pace;
    for (size_t n = 0; n < count; ++n, pace.add(1000)) {
      moves.start(as_determinants<w()>(words)[n], at);
      moves.list(at, 1);
      const auto [element, amplitude] = moves.measure(at, kDraws, random);
      energies[n] = element / (amplitude ? amplitude : 1e-300);
    }
  });
}

inline void count_all(const Amplitudes& any, int width, uint64_t* words, size_t count,
                      const int32_t* classes, size_t kinds, double* counts) {
  for_each_sample(any, width, words, count, [&](auto&, auto& determinant, size_t n) {
    count_pairs(determinant, classes, counts + n * kinds);
  });
}

inline void amplitudes_at(const Amplitudes& function, const AnyHamiltonian& any,
                          const uint64_t* basis, size_t count, double* values) {
  with_hamiltonian(any, [&](const auto& hamiltonian, auto w) {
    amplitudes_in_basis(function, hamiltonian, as_determinants<w()>(basis), count, values);
  });
}

}  // namespace fciqmc
