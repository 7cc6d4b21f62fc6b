// Bounds a step's spawn list, however many attempts are made, by rounding its lightest entries.
// The rounding is unbiased, and independent between replicas, so every estimator keeps its mean.
#pragma once

#include "propagation/walkers.hpp"

namespace fciqmc {

inline constexpr size_t kSpawnedPerOccupied = 4;

template <int W>
class Thinner {
 public:
  explicit Thinner(Walkers<W>& walkers) : walkers_(walkers) {}

  void reset() {
    const Rules& rules = walkers_.rules;
    // The coherent rule counts spawns, and a count cannot be rounded. Under a guide, spawns
    // differ in what they are worth, and are few.
    limit_ = rules.coherent || walkers_.is_guided()
                 ? SIZE_MAX
                 : std::max(rules.spawn_list_allowance, kSpawnedPerOccupied * walkers_.occupied);
  }

  void keep_within_limit() {
    walkers_.note_rows();
    if (listed() <= limit_) return;
    double total = 0;
    for (size_t i = walkers_.occupied; i < walkers_.table.size(); ++i)
      for (int c = 0; c < walkers_.rules.channels(); ++c)
        total += std::fabs(walkers_.table.channels(i)[c]);
    // At most total / threshold entries stay, which is half the limit. The threshold never exceeds
    // one walker, to which the end of the step would round them anyway.
    round_to(std::clamp(2 * total / limit_, 1e-300, 1.0));
    limit_ = std::max(limit_, listed() * 3 / 2);
  }

 private:
  size_t listed() const { return walkers_.table.size() - walkers_.occupied; }

  void round_to(double threshold) {
    Table<W>& table = walkers_.table;
    const int channels = walkers_.rules.channels();
    SystematicRounding roundings[2 * kMostReplicas];
    for (int c = 0; c < channels; ++c)
      roundings[c] = SystematicRounding(walkers_.streams[c % walkers_.rules.replicas]);
    size_t kept = walkers_.occupied;
    for (size_t i = kept, size = table.size(); i < size; ++i) {
      if (i + 12 < size) table.prefetch_slot(i + 12);
      double* const values = table.channels(i);
      bool stays = false;
      for (int c = 0; c < channels; ++c)
        stays |= (values[c] = roundings[c].lift(values[c], threshold, 1 / threshold)) != 0;
      if (stays)
        table.move(i, kept++);
      else
        table.erase(i);
    }
    table.truncate(kept);
  }

  Walkers<W>& walkers_;
  size_t limit_ = SIZE_MAX;
};

}  // namespace fciqmc
