// Products of the two replicas (Blunt, Thom and Scott, J. Chem. Theory Comput. 15, 3537, section
// III), from the walkers and the spawned vector before any cancellation.
#pragma once

#include "basis/sums.hpp"
#include "propagation/walkers.hpp"

namespace fciqmc {

FCIQMC_SUMS(PairSums, overlap, energy, pt2, improved_energy, improved_overlap, square);

// The perturbative estimators divide by H_ii - E. This floor keeps that finite.
inline constexpr double kSmallestDenominator = 1e-3;

template <int W>
PairSums measure_pair(const Walkers<W>& walkers, double time_step, double energy) {
  const Table<W>& table = walkers.table;
  const Rules rules = walkers.rules;
  const double unit = -1 / time_step, cancels = rules.keeps_cancelled();
  const int cancelled = rules.cancelled(0);
  const auto resolvent = [&](double diagonal) {
    return -1 / std::max(diagonal - energy, kSmallestDenominator);
  };
  PairSums sums{};

  const double *const first = walkers.amplitudes(0), *const second = walkers.amplitudes(1);
  for (size_t i = 0; i < walkers.occupied; ++i) {
    const double* const s = table.channels(i);
    const double d = walkers.column(kDiagonal)[i], c1 = first[i], c2 = second[i];
    const double h1 = unit * (s[0] + cancels * s[cancelled]);
    const double h2 = unit * (s[1] + cancels * s[cancelled + 1]);
    const double cross = (h1 * c2 + c1 * h2) / 2, g = resolvent(d);
    sums.overlap += c1 * c2;
    sums.energy += c1 * c2 * d + cross;                 // (15)
    sums.improved_energy += (h1 * h2 + d * cross) * g;  // (22)
    sums.improved_overlap += cross * g;                 // (24)
    sums.square += (d * c1 + h1) * (d * c2 + h2);       // (30)
  }
  for (size_t i = walkers.occupied; i < table.size(); ++i) {
    const double* const s = table.channels(i);
    const double both = (s[0] + cancels * s[cancelled]) * (s[1] + cancels * s[cancelled + 1]);
    const double both_cancelled = cancels * s[cancelled] * s[cancelled + 1];
    if (std::fabs(both) + std::fabs(both_cancelled) == 0) continue;
    const double g = resolvent(walkers.hamiltonian.diagonal(table.determinant(i)));
    sums.pt2 += unit * unit * both_cancelled * g;  // (25)
    sums.improved_energy += unit * unit * both * g;
    sums.square += unit * unit * both;
  }
  return sums;
}

}  // namespace fciqmc
