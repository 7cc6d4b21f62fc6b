// Adds spawns into the spawned vector, under the initiator rule.
#pragma once

#include "propagation/walkers.hpp"

namespace fciqmc {

enum Parent : unsigned { kNonInitiator, kInitiator, kCoreMember };

// One spawn, as it is landed or sent to another rank. The two lowest bits of the amplitude, worth
// 1e-15 of it, carry the kind of parent.
template <int W>
struct Spawn {
  Determinant<W> determinant;
  uint64_t packed;

  void pack(double amplitude, unsigned parent) {
    packed = (bit_cast<uint64_t>(amplitude) & ~3ull) | parent;
  }
  double amplitude() const { return bit_cast<double>(packed & ~3ull); }
  unsigned parent() const { return packed & 3; }
};

// Lands at most kBatch spawns, and notes which were accepted. The result does not depend on the
// layout of the index, which a restart does not keep: the spawns onto one determinant are summed in
// order, and new ones are appended in order.
template <int W, bool kPlain>
void land_batch(Walkers<W>& walkers, int replica, const Spawn<W>* spawns, int count,
                uint8_t* outcomes) {
  Table<W>& table = walkers.table;
  table.make_room(count);
  const Index& index = table.index();
  const Rules rules = walkers.rules;
  uint64_t* const rows = table.row(0);
  const size_t stride = table.stride();

  // Core-to-core spawns are dropped, and a non-initiator reaches occupied determinants only.
  const uint32_t first[3] = {0, 0, uint32_t(walkers.core)};
  const uint32_t span[3] = {uint32_t(walkers.occupied), kAbsent, kAbsent - first[2]};
  const uint32_t pinned = walkers.pinned();
  const double* const amplitudes = walkers.amplitudes(replica);
  const bool keeps_cancelled = !kPlain && rules.keeps_cancelled();
  double discarded[kBatch];

  const auto deposit = [&](int k, uint32_t i, bool found) {
    const Spawn<W>& spawn = spawns[k];
    const unsigned parent = spawn.parent();
    double* const channels = reinterpret_cast<double*>(rows + i * stride + W);
    bool accepted = found & (i - first[parent] < span[parent]);
    if constexpr (kPlain) {
      double* const destinations[2] = {discarded + k, channels};
      *destinations[accepted] += spawn.amplitude();
    } else {
      const bool restricted = parent == kNonInitiator;
      const bool occupied = amplitudes[i & -uint32_t(accepted & restricted)] != 0;
      accepted &= !restricted | occupied | (i < pinned);
      const bool cancelled = found & restricted & !accepted & keeps_cancelled;
      double* const destinations[3] = {discarded + k, channels + rules.accepted(replica),
                                       channels + rules.cancelled(replica)};
      *destinations[accepted + 2 * cancelled] += spawn.amplitude();
      if (rules.coherent && cancelled)
        channels[rules.cancelled_signs(replica)] +=
            rules.any_two ? 1 : std::copysign(1.0, spawn.amplitude());
    }
    outcomes[k] = accepted;
  };

  uint64_t hashes[kBatch];
  for (int k = 0; k < count; ++k) {
    hashes[k] = spawns[k].determinant.hash();
    __builtin_prefetch(&index.home(hashes[k]));
    discarded[k] = 0;
  }

  // The index keeps a byte of each hash, its tag. Only the first entry with the spawn's tag is
  // tried here; the rare others wait for the last pass.
  uint32_t candidates[kBatch];
  uint8_t tagged[kBatch], search[kBatch];
  // Whether a cancelled spawn needs a new row. Estimators multiply those of the two replicas, so
  // the second replica's matter only where the first has made one.
  const bool creates_all = keeps_cancelled && (replica == 0 || rules.coherent);
  for (int k = 0; k < count; ++k) {
    // Again, since some processors drop prefetches that come too fast.
    __builtin_prefetch(&index.home(hashes[std::min(k + 24, count - 1)]));
    const Index::Bucket& bucket = index.home(hashes[k]);
    const unsigned lanes = bucket.match(Index::tag(hashes[k]));
    const bool any = lanes != 0;
    const uint32_t i = bucket.first_of(lanes);
    __builtin_prefetch(rows + i * stride);
    if (W > 1 || !kPlain) __builtin_prefetch(rows + i * stride + stride - 1);
    if (!kPlain) __builtin_prefetch(amplitudes + (i & -uint32_t(i < span[0])));
    candidates[k] = i;
    tagged[k] = any;
    search[k] =
        any | (bucket.overflowed != 0) | (spawns[k].parent() != kNonInitiator) | creates_all;
  }

  uint16_t missed[kBatch];
  int missed_count = 0;
  for (int k = 0; k < count; ++k) {
    const uint32_t i = candidates[k];
    const bool found = tagged[k] & (Determinant<W>::at(rows + i * stride) == spawns[k].determinant);
    deposit(k, i, found);
    missed[missed_count] = k;
    missed_count += search[k] & !found;
  }

  const uint32_t size_before = table.size();
  for (int m = 0; m < missed_count; ++m) {
    const int k = missed[m];
    uint32_t i = table.find(spawns[k].determinant, hashes[k]);
    // A non-initiator's spawn onto a row that is new in this batch gets here only if a tag matched
    // by chance. It is ignored, or the result would depend on the layout of the index.
    if (spawns[k].parent() == kNonInitiator && !creates_all && i >= size_before) continue;
    if (i == kAbsent) i = table.append(spawns[k].determinant, hashes[k]);
    deposit(k, i, true);
  }
}

template <int W>
void land(Walkers<W>& walkers, int replica, const Spawn<W>* spawns, int count, uint8_t* outcomes) {
  const bool plain = walkers.rules.channels() == 1;
  (plain ? land_batch<W, true> : land_batch<W, false>)(walkers, replica, spawns, count, outcomes);
}

}  // namespace fciqmc
