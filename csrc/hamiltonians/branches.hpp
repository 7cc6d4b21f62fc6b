// The ways to couple the spins of a new configuration, so that H may connect it to a given CSF.
//
// Between the lowest and the highest orbital of an excitation, each open shell may keep or switch
// its step. A way weighs the product of its segments' sizes. Summing those from the top down gives
// the odds of every branch, so a draw never meets a dead end and knows its probability.
#pragma once

#include <cmath>
#include <vector>
#ifdef __AVX__
#include <immintrin.h>
#endif

#include "hamiltonians/couplings.hpp"

namespace fciqmc {

// A lane for each difference in b: -2 or -1, 0 or 1, and 2. The fourth stays zero.
using ByDifference = float __attribute__((vector_size(16)));
using LaneNumbers = int32_t __attribute__((vector_size(16)));
// The singlet and the triplet of Couplings::combined.
using BySpin = double __attribute__((vector_size(16)));

// What may happen at one orbital. Way 0 takes a fixed step; way 1, at a free open shell, d for u.
// A choice is 4 x way + lane.
struct Fork {
  float sizes[8];     // [choice]
  int32_t next[8];    // the lane after it
  const Fork* below;  // the forks of the next shell down
  BySpin factors[8];  // for a double excitation
};

// What the new configuration has in an orbital. A forced shell must switch its step.
enum Filling { kEmpty, kFree, kForced, kFull };

// The forks of a shell, by 4 x its step + its filling. `b` includes the shell, and so many of the
// shells above it have `changed` their occupation.
inline int first_fork(int b, int changed) { return (b * 4 + changed) * 16; }

inline std::vector<Fork> list_forks(const Segment* segments, int largest_b) {
  std::vector<Fork> forks(first_fork(largest_b + 1, 0), Fork{});
  for (size_t n = 0; n < forks.size(); ++n) {
    const int filling = n % 4, own = n / 4 % 4, above = n / 16 % 4, b = n / 64 - rise_of(own);
    if (b < 0 || b > largest_b) continue;
    const int step = filling == kForced ? 3 - own : filling;
    const int changes = (rise_of(step) ^ rise_of(own)) & 1, parity = (above + changes) % 2;
    const bool is_end = changes && above % 3 == 0;
    Fork& fork = forks[n];
    fork.below = forks.data() + first_fork(b, (above + changes) % 4);
    for (int lane = 0; lane < 3 - parity; ++lane)
      for (int way = 0; way <= (filling == kFree); ++way) {
        const Segment& x = segments[segment_index(b, 2 * lane + parity - 2, own, step + way)];
        const int choice = 4 * way + lane;
        fork.next[choice] = (2 * lane + parity + rise_of(step + way) - rise_of(own)) >> 1;
        fork.factors[choice] = BySpin{x.scalar, is_end ? x.scalar : x.vector};
        fork.sizes[choice] = std::max({std::fabs(x.scalar), std::fabs(x.vector),
                                       parity ? 0 : std::fabs(x.spin_in), std::fabs(x.spin_out)});
      }
  }
  return forks;
}

// A new configuration. The spins may couple anew from the lowest to the highest `marked` shell:
// those that change their occupation, and any that must switch their step. The latter see to it
// that each CSF is reached by one excitation alone.
template <int W>
struct Recoupling {
  Shells<W> open, full, marked;
};

template <int W>
class Branches {
  using D = Determinant<W>;
  using S = Shells<W>;

 public:
  Branches(const Fork* forks, const D& csf, const Recoupling<W>& to) : ket_(Steps<W>::of(csf)) {
    const int last = to.marked.last();
    const S reached = S::below(last) | S::bit(last);
    const S range = reached.without(S::below(to.marked.first()));
    const S forced = ket_.open() & to.open & to.marked, free = (to.open & range) ^ forced;
    const S stays = to.open.without(range);
    first_way_ = {to.full | free | (forced & ket_.beta) | (stays & ket_.alpha),
                  to.full | (forced & ket_.alpha) | (stays & ket_.beta)};
    filling_ = {free | to.full, forced | to.full};
    shells_ = (ket_.open() | to.open) & range;
    top_ = forks + first_fork((ket_.alpha & reached).count() - (ket_.beta & reached).count(), 0);
  }

  struct Drawn {
    D bra;
    double probability;  // 0 if there is no way
    BySpin factors;
  };

  Drawn draw(uint64_t random) const {
    Level levels[D::kBeta], *level = levels;
    const float total =
        sum_downwards([&](int orbital, const Fork* fork, ByDifference way_0, ByDifference way_1) {
          random = random * kMultiplier + 1;
          const float uniform = int32_t(random >> 40) * 0x1p-24f;
          // The fork is decided now for every lane by which the draw may come to it.
          const LaneNumbers takes_1 = uniform * (way_0 + way_1) < way_1;
          *level++ = {(takes_1 & 4) | LaneNumbers{0, 1, 2, 3}, fork, orbital};
        });
    if (total == 0) return {D{}, 0, BySpin{0, 0}};
    double product = 1;
    BySpin factors = {1, 1};
    S lowered{};
    for (int lane = 1; level-- != levels;) {
      const unsigned choice = level->lanes[lane];
      factors *= level->fork->factors[choice];
      product *= level->fork->sizes[choice];
      lane = level->fork->next[choice];
      lowered.words[W <= 2 ? 0 : level->orbital / 64] |= uint64_t(choice / 4)
                                                         << level->orbital % 64;
    }
    return {with_lowered(lowered), product / total, factors};
  }

  // Visits every way whose product of sizes stays over `least`.
  template <class Visit>
  void for_each(double least, Visit visit) const {
    Level levels[D::kBeta];
    int count = 0;
    sum_downwards([&](int orbital, const Fork* fork, ByDifference way_0, ByDifference way_1) {
      levels[count++] = {((way_0 > 0) & 1) | ((way_1 > 0) & 2), fork, orbital};
    });
    climb(levels, count, 1, S{}, least, visit);
  }

 private:
  static constexpr uint64_t kMultiplier = 0xd1342543de82ef95;  // as in Determinant::hash

  struct Level {
    LaneNumbers lanes;  // a draw's choice from each; or a bit for each way that leads to the top
    const Fork* fork;
    int orbital;
  };

  // Calls visit(orbital, fork, each way's weight with all that go on from it). Returns the total.
  template <class Visit>
  float sum_downwards(Visit visit) const {
    ByDifference sum = {0, 1, 0, 0};
    const Fork* forks = top_;
    for (S rest = shells_; !(rest == S{});) {
      const int orbital = rest.last();
      rest = rest ^ S::bit(orbital);
      const Fork* const fork = forks + (4 * ket_.at(orbital) + filling_.at(orbital));
      const ByDifference way_0 = onwards(*fork, 0, sum), way_1 = onwards(*fork, 1, sum);
      visit(orbital, fork, way_0, way_1);
      sum = way_0 + way_1, forks = fork->below;
    }
    return sum[1];
  }

  static ByDifference onwards(const Fork& fork, int way, ByDifference above) {
    ByDifference sizes;
    LaneNumbers to;
    std::memcpy(&sizes, fork.sizes + 4 * way, sizeof sizes);
    std::memcpy(&to, fork.next + 4 * way, sizeof to);
#ifdef __AVX__  // GCC would take three slower instructions
    return sizes * _mm_permutevar_ps(above, __m128i(to));
#elif defined(__clang__)
    return sizes *
           ByDifference{above[to[0] & 3], above[to[1] & 3], above[to[2] & 3], above[to[3] & 3]};
#else
    return sizes * __builtin_shuffle(above, to);
#endif
  }

  template <class Visit>
  void climb(const Level* levels, int left, int lane, const S& lowered, double least,
             Visit& visit) const {
    if (left == 0) return visit(with_lowered(lowered));
    const Level& level = levels[left - 1];
    for (int way = 0; way < 2; ++way)
      if (const float size = level.fork->sizes[4 * way + lane];
          (level.lanes[lane] >> way & 1) && size >= least)
        climb(levels, left - 1, level.fork->next[4 * way + lane],
              way ? lowered | S::bit(level.orbital) : lowered, least / size, visit);
  }

  D with_lowered(const S& shells) const {
    return Steps<W>{first_way_.alpha ^ shells, first_way_.beta ^ shells}.joined();
  }

  const Steps<W> ket_;
  Steps<W> first_way_, filling_;  // the latter has the two bits of each shell's `Filling`
  S shells_;
  const Fork* top_;
};

}  // namespace fciqmc
