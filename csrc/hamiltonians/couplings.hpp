// Coupling coefficients between two CSFs, as products of one segment value for each open shell.
// fciqmc_cli/hamiltonian/segments.py derives the values, and says what each one is.
#pragma once

#include <algorithm>
#include <cstdlib>

#include "basis/step_vector.hpp"

namespace fciqmc {

struct Segment {
  double scalar, vector, spin_in, spin_out;
};

// The table is [b of the ket][b of the bra less that, from -2][step of the ket][step of the bra].
inline int segment_index(int b, int delta, int ket, int bra) {
  return ((b * 5 + delta + 2) * 4 + ket) * 4 + bra;
}

// The electrons that move between two configurations: none, i to a, or i <= j to a <= b.
template <int W>
struct Transfer {
  int rank, i = 0, j = 0, a = 0, b = 0;

  Transfer(const Determinant<W>& bra, const Determinant<W>& ket) {
    constexpr int kBeta = Determinant<W>::kBeta;
    const Determinant<W> from = configuration_of(ket), to = configuration_of(bra);
    const Determinant<W> lost = (from ^ to) & from, gained = (from ^ to) & to;
    rank = lost.count();
    if (rank == 0 || rank > 2) return;
    i = lost.first() % kBeta, j = lost.last() % kBeta;
    a = gained.first() % kBeta, b = gained.last() % kBeta;
    if (i > j) std::swap(i, j);
    if (a > b) std::swap(a, b);
  }
};

template <int W>
class Couplings {
  using D = Determinant<W>;

 public:
  explicit Couplings(const Segment* table) : table_(table) {}

  struct Pair {
    double direct, exchanged;  // the factors of (ai|bj) and of (aj|bi)
  };

  // For i <= j and a <= b.
  Pair twofold(const D& bra, const D& ket, int a, int i, int b, int j) const {
    if (a == b && i == j) return {double(switched(bra, ket) == D{}), 0};
    const int first = std::min(i == j ? D::kBeta : i, a == b ? D::kBeta : a);
    const int last = std::max(i == j ? 0 : j, a == b ? 0 : b);
    const auto [singlet, triplet] = loop(bra, ket, first, last);
    return combined(singlet, triplet, a, i, b, j);
  }

  // From the products of segments in which the lower two operators are so coupled.
  static Pair combined(double singlet, double triplet, int a, int i, int b, int j) {
    // Each factor depends on whether its term pairs the lowest orbital with the second (1, 0), the
    // third (-1/2, 1/2) or the last (-1/2, -1/2). A table spares the branches.
    static constexpr Pair kShares[5][2] = {{{1, -0.5}, {0, 0.5}},        // a i j b, or i a b j
                                           {{1, -0.5}, {0, -0.5}},       // a i b j, or i a j b
                                           {{-0.5, -0.5}, {0.5, -0.5}},  // a b i j, or i j a b
                                           {{-1, 0}, {0, 0}},            // a = b
                                           {{1, 0}, {0, 0}}};            // i = j
    const int order = ((a < i) == (b < j)) + ((b < i) | (j < a));
    const auto& [of_singlet, of_triplet] = kShares[std::max({order, 3 * (a == b), 4 * (i == j)})];
    return {singlet * of_singlet.direct + triplet * of_triplet.direct,
            singlet * of_singlet.exchanged + triplet * of_triplet.exchanged};
  }

  // Returns <E_ai>. Calls visit(k, value) for the other open shells, with the part of the factor
  // of (ak|ki) that depends on the spins: -2 S_k . (the spin that E_ai carries).
  template <class Visit>
  double single(const D& bra, const D& ket, int a, int i, Visit visit) const {
    const int low = std::min(a, i), high = std::max(a, i);
    const D changed = switched(bra, ket) | D::bit(a) | D::bit(i);
    const int first = changed.first(), last = changed.last();
    Levels levels;
    if ((first < low && last > high) || !gather(bra, ket, levels)) return 0;
    const int p = levels.place_of(low), q = levels.place_of(high);
    const Segment* const* const own = levels.segments;
    double within = 1;
    for (int n = p + 1; n < q; ++n) within *= own[n]->scalar;
    const double direction = a < i ? within : -within;
    if (last == high) {
      double rest = direction * own[p]->vector * own[q]->scalar;
      for (int n = p - 1; n >= 0; rest *= own[n--]->vector)
        if (levels.orbitals[n] <= first) visit(levels.orbitals[n], rest * own[n]->spin_in);
    }
    if (first == low) {
      double rest = direction * own[p]->scalar * own[q]->vector;
      for (int n = q + 1; n < levels.count; rest *= own[n++]->vector)
        if (levels.orbitals[n] >= last) visit(levels.orbitals[n], rest * own[n]->spin_out);
    }
    if (first < low || last > high) return 0;
    const double ends = own[p]->scalar * own[q]->scalar;
    for (int n = p + 1; n < q; ++n) visit(levels.orbitals[n], direction * ends * own[n]->spin_in);
    return ends * within;
  }

  // Within one configuration: calls visit(k, l, -2 <S_k . S_l>) for open shells k < l.
  template <class Visit>
  void exchanges(const D& bra, const D& ket, Visit visit) const {
    Levels levels;
    if (!gather(bra, ket, levels)) return;
    const D changed = switched(bra, ket);
    const bool is_diagonal = changed == D{};
    const int first = is_diagonal ? D::kBeta : changed.first();
    const int last = is_diagonal ? 0 : changed.last();
    double carried[D::kBeta];
    for (int n = 0, begun = 0; n < levels.count; ++n) {
      const Segment segment = *levels.segments[n];
      if (levels.orbitals[n] >= last)
        for (int k = 0; k < begun; ++k)
          visit(levels.orbitals[k], levels.orbitals[n], carried[k] * segment.spin_out);
      for (int k = 0; k < begun; ++k) carried[k] *= segment.vector;
      if (levels.orbitals[n] <= first) carried[begun++] = -2 * segment.spin_in;
    }
  }

 private:
  struct Levels {
    int count = 0, orbitals[D::kBeta];
    const Segment* segments[D::kBeta];

    int place_of(int orbital) const {
      return std::find(orbitals, orbitals + count, orbital) - orbitals;
    }
  };

  // The shells that are open in both, with different steps.
  static D switched(const D& bra, const D& ket) {
    return open_shells(bra) & open_shells(ket) & (bra ^ ket);
  }

  // Visits the segments of the open shells among `orbitals`. False if the spins part too far.
  template <class Visit>
  bool walk(const D& bra, const D& ket, const D& orbitals, int b, Visit visit) const {
    const D open = (open_shells(bra) | open_shells(ket)) & orbitals;
    int delta = 0;
    for (int w = 0; w < (W + 1) / 2; ++w)
      for (uint64_t rest = open.words[w]; rest; rest &= rest - 1) {
        const int orbital = 64 * w + __builtin_ctzll(rest);
        const int own = step_at(ket, orbital), other = step_at(bra, orbital);
        visit(orbital, table_[segment_index(b, delta, own, other)]);
        b += rise_of(own), delta += rise_of(other) - rise_of(own);
        if (std::abs(delta) > 2) return false;
      }
    return true;
  }

  bool gather(const D& bra, const D& ket, Levels& levels) const {
    return walk(bra, ket, D::below(D::kBeta), 0, [&](int orbital, const Segment& segment) {
      levels.orbitals[levels.count] = orbital;
      levels.segments[levels.count++] = &segment;
    });
  }

  // The two products of `combined`, from the first operator to the last.
  Pair loop(const D& bra, const D& ket, int first, int last) const {
    const D range = orbitals_between<W>(first, last), changed = switched(bra, ket);
    if (!((changed & range) == changed)) return {0, 0};
    double singlet = 1, triplet = 1;
    const bool holds = walk(bra, ket, range, twice_spin_below(ket, first),
                            [&](int orbital, const Segment& segment) {
                              singlet *= segment.scalar;
                              triplet *= (&segment.scalar)[(orbital != first) & (orbital != last)];
                            });
    return holds ? Pair{singlet, triplet} : Pair{0, 0};
  }

  const Segment* table_;
};

}  // namespace fciqmc
