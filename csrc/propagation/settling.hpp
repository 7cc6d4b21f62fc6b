// The end of a step: death, annihilation with the spawned vector, and rounding.
#pragma once

#include <utility>

#include "propagation/walkers.hpp"

namespace fciqmc {

inline constexpr double kOccupationThreshold = 1;
// A guided step is shortened on a determinant that would lose more of its walkers. That keeps a
// long step stable however large U is, and leaves the steady state as it is.
inline constexpr double kMostGuidedDeath = 0.7;

// What the population control gives one replica for a step.
struct Update {
  double time_step;
  double shift;   // with the preconditioner, the energy
  double offset;  // of the adaptive shift
  double scale;   // of the whole vector, while a preconditioned population is steered

  // Ghanem et al., equation 7, with an offset.
  double local_shift(double acceptance) const { return offset + acceptance * (shift - offset); }
};

// HANDE's rule: spawns from non-initiators survive together if one sign leads by two. NECI's: if
// there are any two, or an initiator's is with them.
template <int W>
void release_coherent_spawns(Walkers<W>& walkers) {
  const Rules rules = walkers.rules;
  for (size_t i = 0; i < walkers.table.size(); ++i)
    for (int r = 0; r < rules.replicas; ++r) {
      double* const channels = walkers.table.channels(i);
      double count = std::fabs(std::exchange(channels[rules.cancelled_signs(r)], 0.0));
      // Blunt, Thom and Scott, section II C: among so many attempts, two would nearly always meet.
      if (rules.preconditioned) count = std::min(count, 1.0);
      if (count + (rules.any_two && channels[rules.accepted(r)] != 0) >= 2)
        channels[rules.accepted(r)] += std::exchange(channels[rules.cancelled(r)], 0.0);
    }
}

template <int W>
class Settler {
 public:
  explicit Settler(Walkers<W>& walkers) : walkers_(walkers) {}

  void settle(const Update* updates) {
    const Rules& rules = walkers_.rules;
    for (int r = 0; r < rules.replicas; ++r) {
      if (walkers_.flies())
        update_landed(r, updates[r]);
      else if (rules.integer)
        update_integers(r, updates[r]);
      else if (rules.preconditioned)
        rules.adaptive ? update_reals<true, true>(r, updates[r])
                       : update_reals<true, false>(r, updates[r]);
      else
        rules.adaptive ? update_reals<false, true>(r, updates[r])
                       : update_reals<false, false>(r, updates[r]);
      if (rules.adaptive && rules.replicas > 1) forget_where_empty(r);
    }
    remove_emptied();
    admit_spawned();
  }

 private:
  // Clears the adaptive shift's sums where this replica has no walkers. Removing the determinant
  // would do that, but the other replica may keep it in the list.
  void forget_where_empty(int replica) {
    const double* const amplitudes = walkers_.amplitudes(replica);
    for (double* sums : {walkers_.accepted_weights(replica), walkers_.attempted_weights(replica)})
      for (size_t i = 0, n = walkers_.occupied; i < n; ++i)
        sums[i] = amplitudes[i] != 0 ? sums[i] : 0;
  }

  template <bool kPreconditioned, bool kAdaptive>
  void update_reals(int replica, const Update update) {
    const Acceptance acceptance = walkers_.acceptance(replica);
    double* const amplitudes = walkers_.amplitudes(replica);
    const double* const diagonal = walkers_.column(kDiagonal);
    double* const spawned = walkers_.table.channels(0) + walkers_.rules.accepted(replica);
    const size_t stride = walkers_.table.stride(), size = walkers_.table.size();
    const size_t core = walkers_.core, occupied = walkers_.occupied,
                 cancelled = walkers_.rules.cancelled(0);
    const double smallest_gap = walkers_.rules.smallest_gap;
    const auto gap = [&](double energy) { return std::max(energy - update.shift, smallest_gap); };
    const auto updated = [&](size_t i) {
      const double shift = kAdaptive ? update.local_shift(acceptance(i)) : update.shift;
      const double change =
          spawned[i * stride] - update.time_step * (diagonal[i] - shift) * amplitudes[i];
      spawned[i * stride] = spawned[i * stride + cancelled] = 0;
      // Blunt, Thom and Scott, equation 7.
      return kPreconditioned ? update.scale * (amplitudes[i] + change / gap(diagonal[i]))
                             : amplitudes[i] + change;
    };
    SystematicRounding rounding(walkers_.streams[replica]);
    const auto rounded = [&](double value) {
      return rounding.lift(value, kOccupationThreshold, 1 / kOccupationThreshold);
    };
    for (size_t i = 0; i < core; ++i) amplitudes[i] = updated(i);
    if (walkers_.is_guided()) {
      const double* const guides = walkers_.guides();
      const auto share_of_step = [&](double energy) {
        return kMostGuidedDeath /
               std::max(update.time_step * (energy - update.shift), kMostGuidedDeath);
      };
      for (size_t i = core; i < occupied; ++i) {
        const double change = share_of_step(diagonal[i]) * (updated(i) - amplitudes[i]);
        amplitudes[i] = rounded((amplitudes[i] + change) * guides[i]) / guides[i];
      }
      for (size_t i = occupied; i < size; ++i) {
        if (spawned[i * stride] == 0) continue;
        const Determinant<W>& determinant = walkers_.table.determinant(i);
        const double guide = walkers_.trial->guide(determinant);
        const double share = share_of_step(walkers_.hamiltonian.diagonal(determinant));
        spawned[i * stride] = rounded(share * spawned[i * stride] * guide) / guide;
      }
      return;
    }
    for (size_t i = core; i < occupied; ++i) amplitudes[i] = rounded(updated(i));
    if constexpr (kPreconditioned) {
      // A spawn onto an empty determinant is divided by its gap, which needs a costly diagonal.
      // Rounding first, as if all had the reference's small gap, removes most of them without one.
      SystematicRounding sieve(walkers_.streams[replica]);
      const double least = kOccupationThreshold * gap(0) / update.scale;
      for (size_t i = occupied; i < size; ++i) {
        double& value = spawned[i * stride] = sieve.lift(spawned[i * stride], least, 1 / least);
        if (value == 0) continue;
        value *= update.scale / gap(walkers_.hamiltonian.diagonal(walkers_.table.determinant(i)));
      }
    }
    for (size_t i = occupied; i < size; ++i) spawned[i * stride] = rounded(spawned[i * stride]);
  }

  // After flights, the channels hold the whole new vector, in walkers.
  void update_landed(int replica, const Update& update) {
    double* const landed = walkers_.table.channels(0) + walkers_.rules.accepted(replica);
    double* const amplitudes = walkers_.amplitudes(replica);
    const double* const guides = walkers_.guides();
    const double growth = std::exp(update.time_step * update.shift);
    SystematicRounding rounding(walkers_.streams[replica]);
    for (size_t i = 0, size = walkers_.table.size(); i < size; ++i) {
      double& count = landed[i * walkers_.table.stride()];
      count = rounding.lift(growth * count, kOccupationThreshold, 1 / kOccupationThreshold);
      if (i < walkers_.occupied) amplitudes[i] = std::exchange(count, 0.0) / guides[i];
    }
  }

  // Each walker dies, or is cloned, by itself.
  void update_integers(int replica, const Update& update) {
    double* const amplitudes = walkers_.amplitudes(replica);
    const Acceptance acceptance = walkers_.acceptance(replica);
    Random random = walkers_.streams[replica];
    for (size_t i = 0; i < walkers_.occupied; ++i) {
      const double shift =
          walkers_.rules.adaptive ? update.local_shift(acceptance(i)) : update.shift;
      const double rate = update.time_step * (walkers_.column(kDiagonal)[i] - shift);
      const double certain = std::floor(rate), chance = rate - certain;
      const int64_t count = std::fabs(amplitudes[i]);
      int64_t further = 0;
      for (int64_t walker = 0; walker < count; ++walker) further += random.uniform() < chance;
      double& spawned = walkers_.table.channels(i)[walkers_.rules.accepted(replica)];
      amplitudes[i] += spawned - std::copysign(1.0, amplitudes[i]) * (certain * count + further);
      spawned = (&spawned)[walkers_.rules.cancelled(0)] = 0;
    }
    walkers_.streams[replica] = random;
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

  void remove_emptied() {
    const double* const first = walkers_.amplitudes(0);
    const double* const last = walkers_.amplitudes(walkers_.rules.replicas - 1);
    hole_count_ = select(holes_, walkers_.pinned(), walkers_.occupied,
                         [&](size_t i) { return !(std::fabs(first[i]) + std::fabs(last[i]) > 0); });
    erase(holes_.data(), hole_count_);
  }

  void erase(const uint32_t* positions, size_t count) {
    for (size_t n = 0; n < count; ++n) {
      if (n + 3 * kAhead < count) walkers_.table.prefetch_row(positions[n + 3 * kAhead]);
      if (n + kAhead < count) walkers_.table.prefetch_slot(positions[n + kAhead]);
      walkers_.table.erase(positions[n]);
    }
  }

  // Survivors fill the holes, lowest first, and then extend the list.
  void admit_spawned() {
    Table<W>& table = walkers_.table;
    const int replicas = walkers_.rules.replicas, states = walkers_.rules.state_columns();
    const int cancelled = walkers_.rules.cancelled(0);
    const size_t size = table.size();
    size_t filled = 0;
    for (size_t first = walkers_.occupied; first < size; first += kChunk) {
      const size_t last = std::min(first + kChunk, size);
      const auto empty = [&](size_t i) {
        return !(std::fabs(table.channels(i)[0]) + std::fabs(table.channels(i)[replicas - 1]) > 0);
      };
      const size_t emptied = select(chunk_, first, last, empty);
      erase(chunk_.data(), emptied);
      const size_t survivors = select(chunk_, first, last, [&](size_t i) { return !empty(i); });
      walkers_.reserve_occupied(walkers_.occupied + survivors);
      for (size_t n = 0; n < survivors; ++n) {
        if (n + kAhead < survivors) table.prefetch_slot(chunk_[n + kAhead]);
        const size_t to = filled < hole_count_ ? holes_[filled++] : walkers_.occupied++;
        table.move(chunk_[n], to);
        double* const channels = table.channels(to);
        for (int c = 0; c < states; ++c)
          walkers_.column(kState + c)[to] = c < replicas ? channels[c] : 0;
        for (int r = 0; r < replicas; ++r) channels[r] = channels[r + cancelled] = 0;
        chunk_[n] = to;
      }
      walkers_.cache_values(chunk_.data(), survivors);
      for (int r = 0; r < replicas && walkers_.flies(); ++r)  // from walkers to amplitudes
        for (size_t n = 0; n < survivors; ++n)
          walkers_.amplitudes(r)[chunk_[n]] /= walkers_.guides()[chunk_[n]];
    }
    // The holes that remain take the last determinants, highest hole first.
    for (size_t n = hole_count_; n > filled; --n) {
      const size_t last = --walkers_.occupied;
      if (holes_[n - 1] != last) walkers_.move_occupied(last, holes_[n - 1]);
    }
    table.truncate(walkers_.occupied);
  }

  static constexpr size_t kAhead = 12, kChunk = 2048;
  Walkers<W>& walkers_;
  Buffer<uint32_t> holes_, chunk_;
  size_t hole_count_ = 0;
};

}  // namespace fciqmc
