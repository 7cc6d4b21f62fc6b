// The exact terms of the density matrices: each determinant with itself, and with the reference.
#pragma once

#include "propagation/walkers.hpp"
#include "rdm/density.hpp"

namespace fciqmc {

// The adaptive shift's correction to the density matrices is a weight on the reference. That one
// determinant need not have the state's spin, so the weight is kept out of <S^2>.
template <int W>
void add_missing_weight(const Walkers<W>& w, double weight, DensitySums<W>& sums) {
  const double spin = sums.traces.trace_spin, spin_norm = sums.traces.spin_norm;
  sums.add_diagonal(w.reference, weight, w.hamiltonian.diagonal(w.reference));
  for_each_link(w.hamiltonian, w.reference, w.reference, [&](const Link<W>& x) {
    sums.store(w.reference, x.transition, Weights{weight, weight} * x.signed_factor());
  });
  sums.traces.trace_spin = spin;
  sums.traces.spin_norm = spin_norm;
}

// `reference` holds its amplitude in each replica. `adapted_share` is the part of the
// energy that the adaptive shift scales by p_acc.
template <int W>
void add_exact_terms(const Walkers<W>& w, const double* reference, double adapted_share,
                     DensitySums<W>& sums) {
  const double *const first = w.amplitudes(0), *const second = w.amplitudes(1);
  const Hamiltonian<W>& determinants = w.hamiltonian.determinants();
  double energy_trace = 0, missing_weight = 0;
  for (size_t i = 0; i < w.occupied; ++i) {
    const Determinant<W>& determinant = w.table.determinant(i);
    if (const double weight = first[i] * second[i]) {
      // Outside the core, the element between a pair's two determinants is sampled.
      const bool in_part = w.paired && i >= w.core;
      sums.add_diagonal(determinant, weight,
                        in_part ? determinants.diagonal(determinant) : w.column(kDiagonal)[i]);
      if (w.rules.adaptive)
        missing_weight += ((w.acceptance(0)(i) + w.acceptance(1)(i)) / 2 - 1) * weight;
    }
    if (i < w.core || !w.near_reference(determinant)) continue;
    const Weights weights{reference[1] * first[i], reference[0] * second[i]};
    for_each_link(w.hamiltonian, determinant, w.reference, [&](const Link<W>& x) {
      sums.add(determinant, x.transition, weights * x.signed_factor());
      const double forth = determinants.element(x.bra, determinant);
      const double back = w.hermitian ? forth : determinants.element(determinant, x.bra);
      energy_trace += x.factor * (weights.forth * forth + weights.back * back);
    });
  }
  sums.traces.trace_energy += energy_trace;
  if (missing_weight != 0) add_missing_weight(w, adapted_share * missing_weight, sums);
  sums.flush();
}

}  // namespace fciqmc
