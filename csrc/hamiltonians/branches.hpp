// The ways to couple the spins of a new configuration, so that H may connect it to a given CSF.
//
// Between the lowest and the highest orbital of an excitation, each open shell may keep or switch
// its step. A way weighs the product of its segments' sizes. Summing those from the top down gives
// the odds of every branch, so a draw never meets a dead end and knows its probability.
#pragma once

#include <cmath>
#include <vector>

#include "hamiltonians/couplings.hpp"

namespace fciqmc {

// A lane for each difference in b: -2 or -1, 0 or 1, and 2. The fourth stays zero.
using ByDifference = float __attribute__((vector_size(16)));
using LaneNumbers = int32_t __attribute__((vector_size(16)));

// What may happen at one orbital. Way 0 takes a fixed step; way 1, at a free open shell, d for u.
struct Fork {
  ByDifference sizes[2];  // [way]
  LaneNumbers next;       // the lane after way 0. Way 1 leads to the one below.
  int32_t segment;        // of way 0 from lane 0
};

// What the new configuration has in an orbital. A forced shell must switch its step.
enum Filling { kEmpty, kFree, kForced, kFull };

inline int fork_index(int b, int parity, int step, int filling) {
  return ((b * 2 + parity) * 4 + step) * 4 + filling;
}

inline std::vector<Fork> list_forks(const Segment* segments, int largest_b) {
  std::vector<Fork> forks(fork_index(largest_b + 1, 0, 0, 0), Fork{});
  for (size_t n = 0; n < forks.size(); ++n) {
    const int filling = n % 4, own = n / 4 % 4, parity = n / 16 % 2;
    const int step = filling == kForced ? 3 - own : filling;
    Fork& fork = forks[n];
    fork.segment = segment_index(n / 32, parity - 2, own, step);
    for (int lane = 0; lane < 3 - parity; ++lane) {
      fork.next[lane] = (2 * lane + parity + rise_of(step) - rise_of(own)) >> 1;
      for (int way = 0; way <= (filling == kFree); ++way) {
        const Segment& x = segments[fork.segment + 32 * lane + way];
        fork.sizes[way][lane] =
            std::max({std::fabs(x.scalar), std::fabs(x.vector), parity ? 0 : std::fabs(x.spin_in),
                      std::fabs(x.spin_out)});
      }
    }
  }
  return forks;
}

template <int W>
class Branches {
  using D = Determinant<W>;

 public:
  // `moved` has the new occupations, with the ket's steps wherever those stay. An end of the range
  // whose occupation stays must switch, so that each CSF is reached by one excitation alone.
  Branches(const Fork* forks, const D& ket, const D& moved, int first, int last) {
    const D range = orbitals_between<W>(first, last),
            ends = D::bit(first) | D::bit(std::max(last, 0));
    const D before = open_shells(ket) & range, after = open_shells(moved) & range;
    const D forced = before & after & ends, free = after ^ forced;
    const D full = (moved & moved.spin_flipped()).alpha();
    const D low_bit = free | full, high_bit = forced | full, changed = before ^ after;
    first_way_ = ((moved ^ (moved & free.spin_flipped())) | free) ^ forced ^ forced.spin_flipped();
    D rest = before | after;
    count_ = rest.count();
    ByDifference sum = {0, 1, 0, 0};
    for (int n = count_ - 1, b = twice_spin_below(ket, last + 1), parity = 0; n >= 0; --n) {
      const int orbital = orbitals_[n] = rest.last(), own = step_at(ket, orbital);
      rest = rest ^ D::bit(orbital);
      b -= rise_of(own), parity ^= changed.has(orbital);
      const int filling = low_bit.has(orbital) + 2 * high_bit.has(orbital);
      const Fork& fork = *(forks_[n] = forks + fork_index(b, parity, own, filling));
      weights_[n][0] = fork.sizes[0] * permuted(sum, fork.next);
      weights_[n][1] = fork.sizes[1] * permuted(sum, fork.next - 1);
      sum = weights_[n][0] + weights_[n][1];
    }
    total_ = sum[1];
  }

  bool empty() const { return total_ == 0; }

  struct Drawn {
    D bra;
    double probability, singlet, triplet;  // the last two as in Couplings::combined
  };

  Drawn draw(uint64_t random, const Segment* segments) const {
    double product = 1, singlet = 1, triplet = 1;
    D lowered{};
    for (int n = 0, lane = 1; n < count_; ++n) {
      const Fork& fork = *forks_[n];
      random = random * kMultiplier + 1;
      const float uniform = int32_t(random >> 40) * 0x1p-24f;
      // Each fork is decided for all lanes at once, so that little waits for the fork before it.
      const LaneNumbers ways = uniform * (weights_[n][0] + weights_[n][1]) < weights_[n][1];
      const int way = -ways[lane];
      const Segment& segment = segments[fork.segment + 32 * lane + way];
      singlet *= segment.scalar;
      triplet *= (&segment.scalar)[(n != 0) & (n + 1 != count_)];
      product *= fork.sizes[way][lane];
      lane = fork.next[lane] - way;
      lowered.words[W <= 2 ? 0 : orbitals_[n] / 64] |= uint64_t(way) << orbitals_[n] % 64;
    }
    return {first_way_ ^ lowered ^ lowered.spin_flipped(), product / total_, singlet, triplet};
  }

  // Visits every way whose product of sizes stays over `least`.
  template <class Visit>
  void for_each(double least, Visit visit) const {
    descend(0, 1, first_way_, least, visit);
  }

 private:
  static constexpr uint64_t kMultiplier = 0xd1342543de82ef95;  // as in Determinant::hash

  static ByDifference permuted(ByDifference values, LaneNumbers lanes) {
#ifdef __clang__
    return {values[lanes[0] & 3], values[lanes[1] & 3], values[lanes[2] & 3], values[lanes[3] & 3]};
#else
    return __builtin_shuffle(values, lanes);
#endif
  }

  template <class Visit>
  void descend(int n, int lane, const D& bra, double least, Visit& visit) const {
    if (n == count_) return visit(bra);
    const D both = D::bit(orbitals_[n]) | D::bit(orbitals_[n] + D::kBeta);
    for (int way = 0; way < 2; ++way)
      if (const float size = forks_[n]->sizes[way][lane];
          weights_[n][way][lane] > 0 && size >= least)
        descend(n + 1, forks_[n]->next[lane] - way, way ? bra ^ both : bra, least / size, visit);
  }

  D first_way_;
  int count_, orbitals_[D::kBeta];
  const Fork* forks_[D::kBeta];
  ByDifference weights_[D::kBeta][2];  // [orbital][way]: of all the ways that go on from it
  float total_;
};

}  // namespace fciqmc
