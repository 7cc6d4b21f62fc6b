// The energy that rests on determinants which cannot spawn freely. The initiator error is a part of
// it.
#pragma once

#include <utility>

#include "estimators/measuring.hpp"

namespace fciqmc {

// The non-initiators' part of the first replica, once the spawns of a step have landed.
//
// An amplitude c that is rounded to 0 or 1 has a mean square of |c|, and not c^2. What is spawned
// onto its determinant, over the gap, is a second and nearly independent estimate of c. Their
// product is free of that noise. Without the gap, it is the determinant's second-order energy.
template <int W>
void measure_non_initiators(const Walkers<W>& walkers, double time_step, double energy,
                            ReplicaSums& sums) {
  const double* const amplitudes = walkers.amplitudes(0);
  const double* const diagonal = walkers.column(kDiagonal);
  const double* const spawned = walkers.table.channels(0) + walkers.rules.accepted(0);
  const double threshold = walkers.rules.initiator_threshold;
  if (threshold < 0) return;
  const size_t stride = walkers.table.stride();
  double rounded = 0, unrounded = 0, coupling = 0;
  for (size_t i = walkers.pinned(), end = walkers.occupied; i < end; ++i) {
    const double own = amplitudes[i] * (std::fabs(amplitudes[i]) <= threshold);
    const double product = own * spawned[i * stride];
    rounded += own * own;
    coupling += product;
    unrounded += product / std::max(diagonal[i] - energy, kSmallestGap);
  }
  sums.squared_norm = dot(amplitudes, amplitudes, walkers.occupied);
  sums.non_initiator_norm = rounded;
  sums.unrounded_norm = unrounded / time_step;
  sums.non_initiator_energy = -coupling / time_step;
}

// <V|H|C outside the core> and <V|C> on this rank, for the first replica. V is a snapshot of the
// core, some steps old. It needs the spawns that have landed, before the core's own part is added.
//
// Their ratio is the energy that all other determinants add to the core's. The noise of V is
// independent of the walkers', so unlike the sum above this does not grow with it.
template <int W>
std::pair<double, double> energy_from_outside(const Walkers<W>& walkers,
                                              const std::vector<double>& snapshot,
                                              double time_step) {
  double spawned = 0;
  for (size_t i = 0; i < snapshot.size(); ++i)
    spawned += snapshot[i] * walkers.table.channels(i)[0];
  return {-spawned / time_step, dot(snapshot.data(), walkers.amplitudes(0), snapshot.size())};
}

}  // namespace fciqmc
