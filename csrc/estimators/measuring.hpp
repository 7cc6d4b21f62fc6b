// Sums over the walkers, as they stand at the start of a step.
#pragma once

#include "basis/sums.hpp"
#include "propagation/walkers.hpp"

namespace fciqmc {

FCIQMC_SUMS(ReplicaSums, population, determinants, initiators, projected_numerator,
            projected_denominator, trial_numerator, trial_denominator, trial_unaccepted,
            spawned_on_reference, attempts, squared_norm, non_initiator_norm, unrounded_norm,
            non_initiator_energy, outside_numerator, outside_denominator);

// Four lanes in every build, so that all builds add in the same order.
using Lanes = double __attribute__((vector_size(32), aligned(8)));
using LaneBits = int64_t __attribute__((vector_size(32), aligned(8)));

// Calls visit(lanes of x, lanes of y), with zeros past the end.
template <class Visit>
void for_each_lanes(const double* x, const double* y, size_t count, Visit visit) {
  const auto lanes = [](const double* at) -> const Lanes& {
    return *reinterpret_cast<const Lanes*>(at);
  };
  const size_t whole = count / 4 * 4;
  for (size_t i = 0; i < whole; i += 4) visit(lanes(x + i), lanes(y + i));
  double last_x[4] = {}, last_y[4] = {};
  std::copy(x + whole, x + count, last_x);
  std::copy(y + whole, y + count, last_y);
  visit(lanes(last_x), lanes(last_y));
}

template <class Vector>
double total(const Vector& lanes) {
  return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
}

// Calls visit(position here, position there) for the occupied determinants that `table` holds too.
template <int W, class Visit>
void for_each_shared(const Walkers<W>& walkers, const Table<W>& table, Visit visit) {
  table.find_each(
      walkers.occupied, [&](size_t i) -> auto& { return walkers.table.determinant(i); }, visit);
}

// This rank's part of <bra|ket> for two states, replica by replica.
template <int W>
void measure_overlaps(const Walkers<W>& bra, const Walkers<W>& ket, double* overlaps) {
  std::fill_n(overlaps, bra.rules.replicas, 0.0);
  for_each_shared(bra, ket.table, [&](size_t i, size_t j) {
    for (int r = 0; r < bra.rules.replicas; ++r)
      overlaps[r] += bra.amplitudes(r)[i] * ket.amplitudes(r)[j];
  });
}

inline double dot(const double* x, const double* y, size_t count) {
  Lanes sum = {};
  for_each_lanes(x, y, count, [&](const Lanes& a, const Lanes& b) { sum += a * b; });
  return total(sum);
}

// Adds each replica's <T|H|C> to `elements`, and its <T|C> to `overlaps` if T evaluates amplitudes.
// The walkers cache the values of their own trial function, but not those of another state's.
template <int W>
void sum_over_walkers(const Walkers<W>& walkers, const Trial<W>& trial, double* elements,
                      double* overlaps) {
  const int replicas = walkers.rules.replicas;
  const bool has_amplitudes = trial.evaluates_amplitudes();
  if (&trial == walkers.trial.get()) {
    for (int r = 0; r < replicas; ++r) {
      elements[r] += dot(walkers.amplitudes(r), walkers.trial_elements(), walkers.occupied);
      if (has_amplitudes)
        overlaps[r] += dot(walkers.amplitudes(r), walkers.trial_amplitudes(), walkers.occupied);
    }
    return;
  }
  trial.evaluate_each(
      walkers.occupied, [&](size_t i) -> auto& { return walkers.table.determinant(i); },
      [&](size_t i, const TrialValues& values) {
        for (int r = 0; r < replicas; ++r) {
          elements[r] += walkers.amplitudes(r)[i] * values.element;
          if (has_amplitudes) overlaps[r] += walkers.amplitudes(r)[i] * values.amplitude;
        }
      });
}

// The numerator <T + V|H|C> and denominator <T + V|C> of the trial energy, where V is T's
// correction, if it has one. The off-diagonal part of <V|H|C> comes from this step's accepted
// spawns, before they are rounded, so most of the noise of rounding cancels.
// `lift` is how far the trial function's zero of energy lies above that of the walkers.
template <int W>
void measure_trial(const Walkers<W>& walkers, const Trial<W>& trial, double time_step, double lift,
                   ReplicaSums* sums) {
  const int replicas = walkers.rules.replicas;
  double element[kMostReplicas] = {}, overlap[kMostReplicas] = {}, diagonal[kMostReplicas] = {},
         spawned[kMostReplicas] = {}, unaccepted[kMostReplicas] = {};
  sum_over_walkers(walkers, trial, element, overlap);
  const auto for_each_found = [&](const std::vector<Term<W>>& terms, auto visit) {
    walkers.table.find_each(
        terms.size(), [&](size_t n) -> auto& { return terms[n].determinant; },
        [&](size_t n, size_t i) {
          for (int r = 0; r < replicas; ++r) visit(terms[n].value, i, r);
        });
  };
  for_each_found(trial.terms, [&](double coefficient, size_t i, int r) {
    if (i < walkers.occupied) overlap[r] += coefficient * walkers.amplitudes(r)[i];
  });
  for (int r = 0; r < replicas; ++r) diagonal[r] = lift * overlap[r];
  for_each_found(trial.correction, [&](double coefficient, size_t i, int r) {
    spawned[r] += coefficient * walkers.table.channels(i)[walkers.rules.accepted(r)];
    if (i >= walkers.occupied) return;
    const double product = coefficient * walkers.amplitudes(r)[i];
    overlap[r] += product;
    diagonal[r] += product * walkers.column(kDiagonal)[i];
    if (walkers.rules.adaptive) unaccepted[r] += product * (1 - walkers.acceptance(r)(i));
  });

  for (int r = 0; r < replicas; ++r) {
    sums[r].trial_numerator = element[r] + diagonal[r] - spawned[r] / time_step;
    sums[r].trial_denominator = overlap[r];
    sums[r].trial_unaccepted = unaccepted[r];
  }
}

// <reference|H|C>, by looking the shorter list up in the longer.
template <int W>
double reference_element(const Walkers<W>& walkers, const double* amplitudes) {
  const Table<W>& row = walkers.reference_row;
  double sum = 0;
  if (walkers.occupied < row.size())
    for_each_shared(walkers, row,
                    [&](size_t i, size_t n) { sum += amplitudes[i] * *row.channels(n); });
  else
    walkers.table.find_each(
        row.size(), [&](size_t n) -> auto& { return row.determinant(n); },
        [&](size_t n, size_t i) {
          sum += (i < walkers.occupied ? amplitudes[i] : 0) * *row.channels(n);
        });
  return sum;
}

template <int W>
void measure_replica(const Walkers<W>& walkers, int replica, ReplicaSums& sums) {
  const double* const amplitudes = walkers.counts(replica);
  const double threshold = std::max(walkers.rules.initiator_threshold, 0.0);
  Lanes population = {};
  LaneBits occupied = {}, initiators = {};
  for_each_lanes(amplitudes, amplitudes, walkers.occupied,
                 [&](const Lanes& amplitude, const Lanes&) {
                   const Lanes size = (Lanes)((LaneBits)amplitude & INT64_MAX);
                   population += size;
                   occupied -= size > 0;
                   initiators -= size > threshold;
                 });
  int64_t light_pinned = 0;
  for (size_t i = 0, pinned = walkers.pinned(); i < pinned; ++i)
    light_pinned += (std::fabs(amplitudes[i]) > 0) & (std::fabs(amplitudes[i]) <= threshold);

  sums.population = total(population);
  sums.determinants = total(occupied);
  sums.initiators = total(initiators) + light_pinned;
  sums.trial_unaccepted = 0;
  if (walkers.is_guided()) {  // the reference is then one among very many, and mostly empty
    sums.projected_numerator = sums.projected_denominator = sums.spawned_on_reference = 0;
    return;
  }
  // Until there is a trial function, the reference serves as one.
  sums.trial_numerator = sums.projected_numerator = reference_element(walkers, amplitudes);
  sums.trial_denominator = sums.projected_denominator = walkers.holds_reference ? amplitudes[0] : 0;
  sums.spawned_on_reference = walkers.holds_reference ? walkers.table.channels(0)[replica] : 0;
}

}  // namespace fciqmc
