// Adds spawns into the spawned vector, under the initiator rule.
#pragma once

#include "walkers.hpp"

namespace fciqmc {

enum Parent : unsigned { kNonInitiator, kInitiator, kCoreMember };

// Also the record that travels between ranks. The three lowest bits of the amplitude, worth 1e-15
// of it, carry the kind of parent and the replica.
template <int W>
struct Spawn {
  Determinant<W> determinant;
  uint64_t packed;

  void pack(double amplitude, unsigned parent, unsigned replica) {
    std::memcpy(&packed, &amplitude, sizeof packed);
    packed = (packed & ~7ull) | parent | replica << 2;
  }
  double amplitude() const {
    const uint64_t bits = packed & ~7ull;
    double value;
    std::memcpy(&value, &bits, sizeof value);
    return value;
  }
  unsigned parent() const { return packed & 3; }
  unsigned replica() const { return (packed >> 2) & 1; }
};

// Lands at most kBatch spawns. The result does not depend on the layout of the index, which a
// restart does not keep: the spawns onto one determinant are summed in order, and newcomers are
// appended in order.
template <int W, bool kPlain>
void land_batch(Walkers<W>& walkers, const Spawn<W>* spawns, int count) {
  Table<W>& table = walkers.table;
  table.make_room(count);
  const Index& index = table.index();
  const Rules rules = walkers.rules;
  uint64_t* const rows = table.row(0);
  const size_t stride = table.stride();

  // Core-to-core spawns are dropped, and a non-initiator reaches residents only.
  const uint32_t first[3] = {0, 0, uint32_t(walkers.core)};
  const uint32_t span[3] = {uint32_t(walkers.residents), kAbsent, kAbsent - first[2]};
  const uint32_t pinned = walkers.pinned();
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
      const unsigned replica = spawn.replica();
      const bool restricted = parent == kNonInitiator;
      const bool occupied = walkers.amplitudes(replica)[i & -uint32_t(accepted & restricted)] != 0;
      accepted &= !restricted | occupied | (i < pinned);
      const bool cancelled = found & restricted & !accepted & rules.keeps_cancelled();
      double* const destinations[3] = {discarded + k, channels + rules.accepted(replica),
                                       channels + rules.cancelled(replica)};
      *destinations[accepted + 2 * cancelled] += spawn.amplitude();
      if (rules.coherent && cancelled)
        channels[rules.cancelled_signs(replica)] += std::copysign(1.0, spawn.amplitude());
    }
  };

  uint64_t hashes[kBatch];
  for (int k = 0; k < count; ++k) {
    hashes[k] = spawns[k].determinant.hash();
    __builtin_prefetch(&index.home(hashes[k]));
    discarded[k] = 0;
  }

  // Only the first tag that matches is tried here; the rare others wait for the last pass.
  uint32_t candidates[kBatch];
  uint8_t tagged[kBatch], search[kBatch];
  const bool creates_all = !kPlain && rules.keeps_cancelled();
  for (int k = 0; k < count; ++k) {
    const Index::Bucket& bucket = index.home(hashes[k]);
    const unsigned lanes = bucket.match(Index::tag(hashes[k]));
    const bool any = lanes != 0;
    const uint32_t i = bucket.positions[__builtin_ctz(lanes | 1u << 11)] & -uint32_t(any);
    __builtin_prefetch(rows + i * stride);
    if (W > 1 || !kPlain) __builtin_prefetch(rows + i * stride + stride - 1);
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

  for (int m = 0; m < missed_count; ++m) {
    const int k = missed[m];
    uint32_t i = table.find(spawns[k].determinant, hashes[k]);
    if (i == kAbsent) {
      if (spawns[k].parent() == kNonInitiator && !creates_all) continue;
      i = table.append(spawns[k].determinant, hashes[k]);
    }
    deposit(k, i, true);
  }
}

template <int W>
void land(Walkers<W>& walkers, const Spawn<W>* spawns, size_t count) {
  const bool plain = walkers.rules.channels() == 1;
  for (size_t done = 0; done < count; done += kBatch) {
    const int batch = std::min<size_t>(kBatch, count - done);
    (plain ? land_batch<W, true> : land_batch<W, false>)(walkers, spawns + done, batch);
  }
}

}  // namespace fciqmc
