// The non-initiators' part of the squared norm, without the noise of rounding.
//
// An amplitude c that is rounded to 0 or 1 has a mean square of |c|, and not c^2. What is spawned
// onto its determinant, over the gap, is a second and nearly independent estimate of c.
#pragma once

#include "propagation/walkers.hpp"

namespace fciqmc {

// Of the first replica, once the spawns of a step have landed.
template <int W>
double unrounded_norm(const Walkers<W>& walkers, double time_step, double energy) {
  const double* const amplitudes = walkers.amplitudes(0);
  const double* const diagonal = walkers.column(kDiagonal);
  const Rules rules = walkers.rules;
  double sum = 0;
  for (size_t i = walkers.pinned(); i < walkers.occupied; ++i) {
    const double own = amplitudes[i] * (std::fabs(amplitudes[i]) <= rules.initiator_threshold);
    const double spawned = walkers.table.channels(i)[rules.accepted(0)];
    sum += own * spawned / std::max(diagonal[i] - energy, kSmallestGap);
  }
  return sum / time_step;
}

}  // namespace fciqmc
