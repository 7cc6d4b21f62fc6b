// One rank's share of the wave function and of the spawned vector.
//
// Positions run: the reference (on its own rank), the rest of the core, the other residents, and
// during a step the newcomers, which were empty at its start and have only a table row.
#pragma once

#include <vector>

#include "hamiltonian.hpp"
#include "table.hpp"

namespace fciqmc {

inline constexpr int kMostReplicas = 2;

// Fixed for the life of a walker list.
struct Rules {
  int replicas;
  bool integer;
  bool coherent;
  double initiator_threshold;  // negative: every determinant is an initiator
  double spawn_cutoff;

  // A channel is one sum of spawns for each replica.
  int channels() const { return replicas * (coherent ? 3 : 1); }
  int accepted(int replica) const { return replica; }
  int cancelled(int replica) const { return replicas + replica; }
  int cancelled_signs(int replica) const { return 2 * replicas + replica; }
  bool keeps_cancelled() const { return coherent; }
};

// Values kept for each resident. The amplitudes of the replicas follow them.
enum Column { kDiagonal, kReferenceElement, kAmplitude };

template <int W>
class Walkers {
  using D = Determinant<W>;

 public:
  Walkers(const Hamiltonian<W>& hamiltonian, const Rules& rules, const D& reference)
      : hamiltonian(hamiltonian),
        rules(rules),
        reference(reference),
        table(rules.channels()),
        columns_(kAmplitude + rules.replicas) {
    reserve_residents(1);
  }

  const Hamiltonian<W>& hamiltonian;
  const Rules rules;
  const D reference;
  Table<W> table;
  size_t residents = 0;
  size_t core = 0;
  bool holds_reference = false;

  double* column(int which) const { return columns_[which].data(); }
  double* amplitudes(int replica) const { return column(kAmplitude + replica); }

  // These are initiators, and stay when empty.
  size_t pinned() const { return std::max<size_t>(core, holds_reference); }

  void reserve_residents(size_t count) {
    for (auto& values : columns_) values.reserve(count, residents);
  }

  // Fills in what is cached. It depends on the determinant alone, so a restart finds it again.
  void describe(size_t i) {
    const D& determinant = table.determinant(i);
    const auto near = [&](const D& other) { return (other ^ reference).count() <= 4; };
    const bool connected = near(determinant) || (paired_ && near(determinant.spin_flipped()));
    column(kDiagonal)[i] = hamiltonian.diagonal(determinant);
    column(kReferenceElement)[i] = !connected ? 0
                                   : determinant == reference
                                       ? column(kDiagonal)[i]
                                       : hamiltonian.element(reference, determinant);
  }

  void move_resident(size_t from, size_t to) {
    table.move(from, to);
    for (auto& values : columns_) values[to] = values[from];
  }

  // Between steps: the position of a determinant, which is added, empty, if need be.
  size_t reside(const D& determinant) {
    const size_t i = table.find_or_append(determinant);
    if (i < residents) return i;
    reserve_residents(i + 1);
    for (auto& values : columns_) values[i] = 0;
    describe(residents++);
    if (!(determinant == reference)) return i;
    holds_reference = true;
    swap(0, i);
    return 0;
  }

  // The reference, if this rank holds it, must come first.
  void set_core(const D* determinants, size_t count) {
    for (size_t k = 0; k < count; ++k) swap(k, reside(determinants[k]));
    core = count;
  }

 private:
  void swap(size_t i, size_t j) {
    table.swap(i, j);
    for (auto& values : columns_) std::swap(values[i], values[j]);
  }

  const bool paired_ = hamiltonian.pairs_spins();
  std::vector<Buffer<double>> columns_;
};

}  // namespace fciqmc
