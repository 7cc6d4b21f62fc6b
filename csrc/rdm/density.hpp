// Sums for the one- and two-body density matrices, and their traces with H and S^2.
//
// Pairs of spin orbitals are sorted into blocks of equal spin and charge, and each block holds a
// triangle. hamiltonian/density_layout.py builds the tables and unpacks the sums.
#pragma once

#include <algorithm>

#include "basis/sums.hpp"
#include "hamiltonians/hamiltonian.hpp"

namespace fciqmc {

// Orbitals, or pairs of them, between which symmetry allows a transition.
struct DensityBlock {
  uint32_t first, count;
};

struct DensityTables {
  const int32_t* pair_index;           // [bit][bit], symmetric
  const uint16_t* pair_members;        // [pair][2], rising
  const DensityBlock* pair_blocks;     // [pair]
  const int64_t* row_start;            // [pair]
  const uint16_t* orbitals;            // bits, sorted into blocks
  const DensityBlock* orbital_blocks;  // [bit]
  double* norm;
  double* changes;   // [bit][bit], upper triangle: where both differ from the reference
  double* one_body;  // [bit][bit], off the diagonal
  double* two_body;  // [row_start[larger pair] + smaller pair], likewise
  // What the density matrix of two orbitals needs beyond those, as [3][bit][bit]:
  // 0: one_body, where both orbitals hold an electron of the other spin;
  // 1: [orbital][bit], where both spins of the orbital, and the bit, differ from the reference;
  // 2: [orbital][orbital], where all four do.
  double* many_body;
  // 0 if an element and its transpose share a sum. If not, how much further on those sums lie whose
  // created pair is the smaller.
  int64_t transposed;
};

FCIQMC_SUMS(DensityTraces, norm, trace_energy, trace_spin, spin_norm);

// Of an excitation and of its reverse: the first replica on the ket and the second on the bra, and
// the other way round.
struct Weights {
  double forth, back;
  double sum() const { return forth + back; }
  Weights operator*(double factor) const { return {forth * factor, back * factor}; }
};

// From a ket to one determinant. With time reversal, the ket stands for both of its pair, and
// Python averages the sums over the two spins.
template <int W>
struct Link {
  Determinant<W> bra;
  Transition transition;
  double factor;
  int parity;

  double signed_factor() const { return flip_sign(factor, parity); }
};

// Visits each determinant of the pair `bra` that lies within a double excitation of `ket`.
template <int W, class Visit>
void for_each_link(const Hamiltonian<W>& hamiltonian, const Determinant<W>& ket,
                   const Determinant<W>& bra, Visit visit) {
  const bool paired = hamiltonian.pairs_spins(), two = paired && !(bra == bra.spin_flipped());
  for (int flipped = 0; flipped <= two; ++flipped) {
    const Determinant<W> determinant = flipped ? bra.spin_flipped() : bra;
    const Excitation<W> x(determinant, ket);
    if (x.rank == 0 || x.rank > 2) continue;
    double factor = 1;
    if (paired)
      factor = (ket == bra ? 0.5 : 1) * hamiltonian.coefficient(determinant) /
               hamiltonian.coefficient(ket);
    visit(Link<W>{determinant, x, factor, x.parity});
  }
}

template <int W>
class DensitySums {
  using D = Determinant<W>;

 public:
  DensitySums(const DensityTables& tables, const D& reference)
      : tables(tables), reference_(reference) {
    std::fill_n(queue_, kDelay, Addition{tables.two_body, 0});
  }

  const DensityTables tables;
  DensityTraces traces{};

  void add_diagonal(const D& determinant, double weight, double energy) {
    int changed[D::kListRoom];
    const int count = (determinant ^ reference_).list(changed);
    for (int i = 0; i < count; ++i) {
      double* const row = tables.changes + changed[i] * D::kBits;
      for (int j = i; j < count; ++j) row[changed[j]] += weight;
    }
    const D change = determinant ^ reference_;
    add_double_changes((change & change.spin_flipped()).alpha(), changed, count, weight);
    *tables.norm += weight;
    const double spin = determinant.alpha().count() - determinant.count() / 2.0;
    const double open_shells = (determinant ^ determinant.spin_flipped()).count() / 2;
    traces.norm += weight;
    traces.spin_norm += weight;
    traces.trace_energy += weight * energy;
    traces.trace_spin += weight * (spin * spin + open_shells / 2);
  }

  // `weights` include the parity of the excitation. The caller adds to the energy's trace.
  void add(const D& ket, const Transition& x, Weights weights) {
    traces.trace_spin -= weights.sum() * x.swaps_spins(D::kBeta);
    store(ket, x, weights);
  }

  // The same, where the caller adds to both traces.
  void store(const D& ket, const Transition& x, Weights weights) {
    if (!tables.transposed) return store_one(ket, x, weights.sum());
    const D bra = (ket ^ (D::bit(x.p) | D::bit(x.q))) | D::bit(x.a) | D::bit(x.b);
    if (weights.forth != 0) store_one(ket, x, weights.forth);
    if (weights.back != 0) store_one(bra, {x.a, x.b, x.p, x.q}, weights.back);
  }

  // Call before the sums are read.
  void flush() {
    for (size_t n = 0; n < kDelay; ++n) enqueue(tables.two_body, 0);
  }

 private:
  static constexpr int kPlane = D::kBits * D::kBits;

  void add_double_changes(const D& orbitals, const int* changed, int count, double weight) {
    orbitals.for_each([&](int p) {
      double* const row = tables.many_body + kPlane + p * D::kBits;
      for (int j = 0; j < count; ++j) row[changed[j]] += weight;
      orbitals.for_each([&](int q) { row[kPlane + q] += weight; });
    });
  }

  void store_one(const D& ket, const Transition& x, double weight) {
    if (x.p != x.q) {
      add_two_body(x.p, x.q, x.a, x.b, weight);
      return;
    }
    tables.one_body[x.a * D::kBits + x.p] += weight;
    if (ket.has(x.p ^ D::kBeta) && ket.has(x.a ^ D::kBeta))
      tables.many_body[x.a * D::kBits + x.p] += weight;
    (ket ^ D::bit(x.p)).for_each([&](int k) {
      add_two_body(x.p, k, x.a, k, flip_sign(weight, (k < x.p) ^ (k < x.a)));
    });
  }

  void add_two_body(int p, int q, int a, int b, double weight) {
    const int32_t from = tables.pair_index[p * D::kBits + q],
                  to = tables.pair_index[a * D::kBits + b];
    const int64_t position = tables.row_start[std::max(from, to)] + std::min(from, to);
    enqueue(tables.two_body + position + tables.transposed * (to < from), weight);
  }

  // An addition waits its turn, so that its cache miss overlaps those of the next.
  void enqueue(double* sum, double weight) {
    __builtin_prefetch(sum, 1);
    Addition& oldest = queue_[enqueued_++ % kDelay];
    *oldest.sum += oldest.weight;
    oldest = {sum, weight};
  }

  struct Addition {
    double* sum;
    double weight;
  };
  static constexpr size_t kDelay = 16;
  const D reference_;
  Addition queue_[kDelay];
  size_t enqueued_ = 0;
};

}  // namespace fciqmc
