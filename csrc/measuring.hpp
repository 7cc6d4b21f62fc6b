// Sums over the walkers, as they stand at the start of a step.
#pragma once

#include "walkers.hpp"

namespace fciqmc {

// In the order of REPLICA_SUMS in steps/columns.py.
enum ReplicaSum {
  kPopulation,
  kDeterminants,
  kInitiators,
  kProjectedNumerator,
  kProjectedDenominator,
  kReplicaSums
};

// Four lanes in every build, so that all builds add in the same order.
using Lanes = double __attribute__((vector_size(32), aligned(8)));
using LaneBits = int64_t __attribute__((vector_size(32), aligned(8)));

template <int W>
void measure_replica(const Walkers<W>& walkers, int replica, double* sums) {
  const double* const amplitudes = walkers.amplitudes(replica);
  const double* const elements = walkers.column(kReferenceElement);
  const double threshold = std::max(walkers.rules.initiator_threshold, 0.0);
  Lanes population = {}, numerator = {};
  LaneBits occupied = {}, initiators = {};
  const auto add = [&](const double* amplitude, const double* element) {
    const Lanes value = *reinterpret_cast<const Lanes*>(amplitude);
    const Lanes size = (Lanes)((LaneBits)value & INT64_MAX);
    population += size;
    numerator += value * *reinterpret_cast<const Lanes*>(element);
    occupied -= size > 0;
    initiators -= size > threshold;
  };
  const size_t whole = walkers.residents / 4 * 4, rest = walkers.residents - whole;
  for (size_t i = 0; i < whole; i += 4) add(amplitudes + i, elements + i);
  double last_amplitudes[4] = {}, last_elements[4] = {};
  std::copy_n(amplitudes + whole, rest, last_amplitudes);
  std::copy_n(elements + whole, rest, last_elements);
  add(last_amplitudes, last_elements);

  int64_t light_pinned = 0;
  for (size_t i = 0, pinned = walkers.pinned(); i < pinned; ++i)
    light_pinned += (std::fabs(amplitudes[i]) > 0) & (std::fabs(amplitudes[i]) <= threshold);

  const auto total = [](const auto& lanes) {
    return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
  };
  sums[kPopulation] = total(population);
  sums[kDeterminants] = total(occupied);
  sums[kInitiators] = total(initiators) + light_pinned;
  sums[kProjectedNumerator] = total(numerator);
  sums[kProjectedDenominator] = walkers.holds_reference ? amplitudes[0] : 0;
}

}  // namespace fciqmc
