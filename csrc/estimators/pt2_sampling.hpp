// The second-order energy of the spawns that the initiator rule cancels, from one population.
//
// Its non-initiators spawn twice, independently, between two steps. The first pass is kept, and the
// second is multiplied with it. Neither touches the walkers or their random numbers.
#pragma once

#include "propagation/attempts.hpp"
#include "propagation/outbox.hpp"

namespace fciqmc {

struct Pt2Pass {
  bool is_second;
  double attempts;  // per walker
  double energy;
  // Only targets in a window of the hash are kept, which bounds the memory.
  uint16_t window_start;
  uint32_t window_size;  // of 2^16
  Random random;
};

template <int W>
class Pt2Sampler {
 public:
  explicit Pt2Sampler(Walkers<W>& walkers) : walkers_(walkers) {}

  double sum = 0;  // over the window

  void begin(const Pt2Pass& pass) {
    pass_ = pass;
    lister_.open(walkers_.pinned(), walkers_.occupied, pass.attempts,
                 walkers_.rules.initiator_threshold, pass_.random);
  }

  bool resume(Outbox<W>& outbox) {
    std::vector<uint32_t> initiators;
    const double* const amplitudes = walkers_.amplitudes(0);
    attempts_.determinants = walkers_.table.row(0);
    attempts_.stride = walkers_.table.stride();
    while (!lister_.exhausted()) {
      if (outbox.full()) return false;
      lister_.list(amplitudes, pass_.random, attempts_, initiators);
      initiators.clear();
      walkers_.hamiltonian.draw(attempts_, children_);
      int count = 0;
      for (int n = 0; n < children_.count; ++n) {
        const uint16_t place = (children_.determinant[n].hash() >> 22) - pass_.window_start;
        const double source = amplitudes[children_.parent[n]];
        spawns_[count].determinant = children_.determinant[n];
        spawns_[count].pack(flip_sign(children_.weight[n] / pass_.attempts, std::signbit(source)),
                            0);
        count += (place < pass_.window_size) & (children_.weight[n] != 0) &
                 (std::fabs(source) <= walkers_.rules.initiator_threshold);
      }
      receive(spawns_, outbox.template sort<false>(spawns_, nullptr, count));
    }
    return true;
  }

  void receive(const Spawn<W>* spawns, size_t count) {
    if (!pass_.is_second) {
      first_.add_each(
          count, [&](size_t n) { return Term<W>{spawns[n].determinant, spawns[n].amplitude()}; });
      return;
    }
    first_.find_each(
        count, [&](size_t n) -> auto& { return spawns[n].determinant; },
        [&](size_t n, size_t met) {
          const Determinant<W>& target = spawns[n].determinant;
          const uint32_t i = walkers_.table.find(target, target.hash());
          if (i != kAbsent && (i < walkers_.pinned() || walkers_.amplitudes(0)[i] != 0)) return;
          const double gap = walkers_.hamiltonian.diagonal(target) - pass_.energy;
          sum -= *first_.channels(met) * spawns[n].amplitude() / std::max(gap, kSmallestGap);
        });
  }

 private:
  Walkers<W>& walkers_;
  Table<W> first_{1};
  Pt2Pass pass_{};
  AttemptLister<W> lister_;
  Attempts<W> attempts_;
  Children<W> children_;
  Spawn<W> spawns_[kBatch];
};

}  // namespace fciqmc
