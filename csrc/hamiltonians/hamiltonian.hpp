// What every Hamiltonian offers. Draws come in batches, so the virtual call costs nothing.
#pragma once

#include <cmath>
#include <cstddef>
#include <vector>

#include "basis/width.hpp"
#include "containers/bloom_filter.hpp"
#include "containers/sparse_sum.hpp"

namespace fciqmc {

inline constexpr int kBatch = 256;

// The preconditioner and the trial function's correction divide by H_ii - E, or by this if it is
// more. The choice affects noise and convergence, but not the exact energy.
inline constexpr double kSmallestGap = 0.1;

// Nearly all spawns of non-initiators fall on empty determinants, and are cancelled. A draw may
// drop those that this rules out, before it has their signs and weights.
struct Reach {
  BloomFilter occupied;      // on all ranks, with their partners under time reversal
  const double* amplitudes;  // of the parents
  double initiator_threshold;

  bool allows(uint32_t parent, uint64_t hash) const {
    return (std::fabs(amplitudes[parent]) > initiator_threshold) | occupied.may_hold(hash);
  }
};

// Spawning attempts: each is a parent and 64 random bits, which alone decide the outcome.
template <int W>
struct Attempts {
  static constexpr int kSpare = 8;  // filled ahead without counting
  const uint64_t* determinants;
  size_t stride;  // words from one parent to the next
  int count;
  uint32_t parent[kBatch + kSpare];
  uint64_t uniform[kBatch + kSpare];
  const Reach* reach = nullptr;

  const Determinant<W>& determinant(uint32_t position) const {
    return Determinant<W>::at(determinants + position * stride);
  }
};

// The attempts that found a connection. A weight is the matrix element over its probability.
template <int W>
struct Children {
  int count;
  uint32_t parent[kBatch];
  double weight[kBatch];
  Determinant<W> determinant[kBatch];
  // Filled only by the Hamiltonians whose `couple` reads them.
  Transition moved[kBatch];
  double single_element[kBatch];
};

// A child's element with its parent, of either sign, and its diagonal.
struct Coupling {
  double element, diagonal;
};

// Terms as Python takes them.
struct SparseVector {
  std::vector<uint64_t> words;
  std::vector<double> values;

  template <int W>
  void push(const Determinant<W>& determinant, double value) {
    words.insert(words.end(), determinant.words, determinant.words + W);
    values.push_back(value);
  }
};

// The part that Python holds, whatever the width.
struct AnyHamiltonian {
  virtual ~AnyHamiltonian() = default;
  virtual int words() const = 0;
};

template <int W>
struct Hamiltonian : AnyHamiltonian {
  using D = Determinant<W>;
  int words() const final { return W; }

  // H_ii less the reference energy.
  virtual double diagonal(const D& determinant) const = 0;
  // <bra|H|ket> for two different ones. It need not equal <ket|H|bra>.
  virtual double element(const D& bra, const D& ket) const = 0;
  // The same for up to kBatch `chosen` kets, each within a double excitation of the bra.
  virtual void elements(const D bra, const D* kets, const uint32_t* chosen, int count,
                        double* values) const {
    for (int n = 0; n < count; ++n) values[n] = element(bra, kets[chosen[n]]);
  }
  // Appends each determinant that `ket` connects to, once, with its element.
  virtual void column(const D& ket, std::vector<Term<W>>& terms) const = 0;
  // The single excitations of a column. Call it only on a Hamiltonian without time reversal or
  // the limits of a generalised active space.
  virtual void singles(const D&, std::vector<Term<W>>&) const {}
  // The electrons of `ket`; or its holes, where those are fewer and the elements are symmetric.
  virtual D movers(const D& ket) const { return ket; }
  // Whether H is symmetric, and listing a column is the quickest way to its elements in a subspace.
  virtual bool has_short_columns() const { return false; }
  // Whether the bits name configuration state functions, and not determinants.
  virtual bool is_spin_adapted() const { return false; }
  // Appends the terms of a column that are over `least`; or returns false, if it has no way to.
  virtual bool large_terms(const D&, double, std::vector<Term<W>>&) const { return false; }
  // The mean over `uniform` of the weight given to a determinant is its element.
  virtual void draw(const Attempts<W>& attempts, Children<W>& children) const = 0;
  // For the chosen children of a draw. `diagonals` holds those of the parents.
  virtual void couple(const Attempts<W>& attempts, const Children<W>& children,
                      const uint16_t* chosen, int count, [[maybe_unused]] const double* diagonals,
                      Coupling* couplings) const {
    for (int m = 0; m < count; ++m) {
      const D& child = children.determinant[chosen[m]];
      couplings[m] = {element(child, attempts.determinant(children.parent[chosen[m]])),
                      diagonal(child)};
    }
  }

  // In a generalised active space: the Hamiltonian without its limits, and who obeys them.
  virtual const Hamiltonian& unconfined() const { return *this; }
  virtual bool admits(const D&) const { return true; }

  // Under time reversal a determinant names a pair. This is the Hamiltonian between single ones,
  // and the coefficient that one has in its pair.
  virtual const Hamiltonian& determinants() const { return *this; }
  virtual double coefficient(const D&) const { return 1; }
  // Turns the terms of a parent's column into those of pairs, which may then come twice.
  virtual void fold(const D&, std::vector<Term<W>>&) const {}
  bool pairs_spins() const { return &determinants() != this; }
};

// Calls action(hamiltonian, width) with the Hamiltonian's own type.
template <class Action>
auto with_hamiltonian(const AnyHamiltonian& hamiltonian, Action action) {
  return with_width(hamiltonian.words(), [&](auto width) {
    return action(static_cast<const Hamiltonian<width()>&>(hamiltonian), width);
  });
}

}  // namespace fciqmc
