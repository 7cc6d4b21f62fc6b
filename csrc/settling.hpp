// The end of a step: death, annihilation with the spawned vector, and rounding.
#pragma once

#include <utility>

#include "walkers.hpp"

namespace fciqmc {

inline constexpr double kOccupationThreshold = 1;

template <int W>
class Settler {
 public:
  Settler(Walkers<W>& walkers, Random* streams) : walkers_(walkers), streams_(streams) {}

  void settle(double time_step, const double* shifts) {
    const Rules& rules = walkers_.rules;
    for (int replica = 0; replica < rules.replicas; ++replica) {
      if (rules.keeps_cancelled()) release_cancelled(replica);
      if (rules.integer)
        update_integers(replica, time_step, shifts[replica]);
      else
        update_reals(replica, time_step, shifts[replica]);
    }
    remove_empty_residents();
    admit_newcomers();
  }

 private:
  // The coherent rule: two or more spawns of one sign from non-initiators survive together.
  void release_cancelled(int replica) {
    const Rules rules = walkers_.rules;
    for (size_t i = 0; i < walkers_.table.size(); ++i) {
      double* const channels = walkers_.table.channels(i);
      if (rules.coherent) {
        if (std::fabs(channels[rules.cancelled_signs(replica)]) >= 2)
          channels[rules.accepted(replica)] += channels[rules.cancelled(replica)];
        channels[rules.cancelled_signs(replica)] = 0;
      }
      channels[rules.cancelled(replica)] = 0;
    }
  }

  void update_reals(int replica, double time_step, double shift) {
    double* const amplitudes = walkers_.amplitudes(replica);
    const double* const diagonal = walkers_.column(kDiagonal);
    double* const spawned = walkers_.table.channels(0) + walkers_.rules.accepted(replica);
    const size_t stride = walkers_.table.stride(), size = walkers_.table.size();
    const size_t core = walkers_.core, residents = walkers_.residents;
    const auto updated = [&](size_t i) {
      const double value =
          amplitudes[i] * (1 - time_step * (diagonal[i] - shift)) + spawned[i * stride];
      spawned[i * stride] = 0;
      return value;
    };
    Comb comb(streams_[replica]);
    const auto rounded = [&](double value) {
      return comb.lift(value, kOccupationThreshold, 1 / kOccupationThreshold);
    };
    for (size_t i = 0; i < core; ++i) amplitudes[i] = updated(i);
    for (size_t i = core; i < residents; ++i) amplitudes[i] = rounded(updated(i));
    for (size_t i = residents; i < size; ++i) spawned[i * stride] = rounded(spawned[i * stride]);
  }

  // Each walker dies, or is cloned, by itself.
  void update_integers(int replica, double time_step, double shift) {
    double* const amplitudes = walkers_.amplitudes(replica);
    Random random = streams_[replica];
    for (size_t i = 0; i < walkers_.residents; ++i) {
      const double rate = time_step * (walkers_.column(kDiagonal)[i] - shift);
      const double certain = std::floor(rate), chance = rate - certain;
      const int64_t count = std::fabs(amplitudes[i]);
      int64_t further = 0;
      for (int64_t walker = 0; walker < count; ++walker) further += random.uniform() < chance;
      double& spawned = walkers_.table.channels(i)[walkers_.rules.accepted(replica)];
      amplitudes[i] += spawned - std::copysign(1.0, amplitudes[i]) * (certain * count + further);
      spawned = 0;
    }
    streams_[replica] = random;
  }

  // Lists the positions in [first, last) for which `wanted` holds, without branches.
  template <class Wanted>
  static size_t select(Buffer<uint32_t>& chosen, size_t first, size_t last, Wanted wanted) {
    chosen.reserve(last - first + 1, 0);
    uint32_t* const positions = chosen.data();
    size_t count = 0;
    for (size_t i = first; i < last; ++i) {
      positions[count] = i;
      count += wanted(i);
    }
    return count;
  }

  void remove_empty_residents() {
    const double* const first = walkers_.amplitudes(0);
    const double* const last = walkers_.amplitudes(walkers_.rules.replicas - 1);
    hole_count_ = select(holes_, walkers_.pinned(), walkers_.residents,
                         [&](size_t i) { return !(std::fabs(first[i]) + std::fabs(last[i]) > 0); });
    erase(holes_.data(), hole_count_);
  }

  void erase(const uint32_t* positions, size_t count) {
    for (size_t n = 0; n < count; ++n) {
      if (n + kAhead < count) walkers_.table.prefetch_slot(positions[n + kAhead]);
      walkers_.table.erase(positions[n]);
    }
  }

  // Survivors fill the holes, lowest first, and then extend the list.
  void admit_newcomers() {
    Table<W>& table = walkers_.table;
    const int replicas = walkers_.rules.replicas;
    const size_t size = table.size();
    size_t filled = 0;
    for (size_t first = walkers_.residents; first < size; first += kChunk) {
      const size_t last = std::min(first + kChunk, size);
      const auto empty = [&](size_t i) {
        return !(std::fabs(table.channels(i)[0]) + std::fabs(table.channels(i)[replicas - 1]) > 0);
      };
      const size_t emptied = select(chunk_, first, last, empty);
      erase(chunk_.data(), emptied);
      const size_t survivors = select(chunk_, first, last, [&](size_t i) { return !empty(i); });
      walkers_.reserve_residents(walkers_.residents + survivors);
      for (size_t n = 0; n < survivors; ++n) {
        if (n + kAhead < survivors) table.prefetch_slot(chunk_[n + kAhead]);
        const size_t to = filled < hole_count_ ? holes_[filled++] : walkers_.residents++;
        table.move(chunk_[n], to);
        for (int replica = 0; replica < replicas; ++replica)
          walkers_.amplitudes(replica)[to] = std::exchange(table.channels(to)[replica], 0.0);
        walkers_.describe(to);
      }
    }
    // The holes that remain take the last residents, highest hole first.
    for (size_t n = hole_count_; n > filled; --n) {
      const size_t last = --walkers_.residents;
      if (holes_[n - 1] != last) walkers_.move_resident(last, holes_[n - 1]);
    }
    table.truncate(walkers_.residents);
  }

  static constexpr size_t kAhead = 12, kChunk = 2048;
  Walkers<W>& walkers_;
  Random* streams_;
  Buffer<uint32_t> holes_, chunk_;
  size_t hole_count_ = 0;
};

}  // namespace fciqmc
