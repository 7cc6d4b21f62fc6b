// The terms of the density matrices that are summed exactly: diagonal, reference and core-core.
//
// With time reversal, a ket is its function's own determinant, standing for both, and Python
// averages the sums over the two spins.
#pragma once

#include "density.hpp"
#include "subspace.hpp"
#include "walkers.hpp"

namespace fciqmc {

template <int W>
class ExactDensity {
  using D = Determinant<W>;

 public:
  // This rank's rows of the core begin at `first`. Each pair is kept by one of its two rows.
  ExactDensity(const Walkers<W>& walkers, const D* core, size_t size, size_t first)
      : walkers_(walkers) {
    const Subspace<W> subspace(walkers.hamiltonian, core, size);
    std::vector<int32_t> near;
    for (size_t i = first; i < first + walkers.core; ++i) {
      subspace.neighbours(core[i], near);
      for (const uint32_t j : near)
        if (i == j || (i < j) == (i + j) % 2)
          link(core[i], core[j],
               [&](const D& bra, Transition transition, double factor, int parity) {
                 const double element = walkers.hamiltonian.determinants().element(bra, core[i]);
                 links_.push_back({transition, j, flip_sign(factor, parity), factor * element});
               });
      starts_.push_back(links_.size());
    }
  }

  void add(const double* core, const double* reference, DensitySums<W>& sums) const {
    const Walkers<W>& w = walkers_;
    const double *const first = w.amplitudes(0), *const second = w.amplitudes(1);
    const auto product = [](const double* x, double y1, double y2) {
      return x[0] * y2 + x[1] * y1;
    };

    double energy_trace = 0;
    for (size_t i = 0; i < w.core; ++i)
      for (size_t n = starts_[i]; n < starts_[i + 1]; ++n) {
        const Link& x = links_[n];
        const double weight = product(core + 2 * x.bra, first[i], second[i]);
        sums.add(w.table.determinant(i), x.transition, weight * x.factor);
        energy_trace += weight * x.energy;
      }

    double missing_weight = 0;
    for (size_t i = 0; i < w.residents; ++i) {
      const D& function = w.table.determinant(i);
      if (const double weight = first[i] * second[i]) {
        const double energy =
            w.paired ? w.hamiltonian.determinants().diagonal(function) : w.column(kDiagonal)[i];
        sums.add_diagonal(function, weight, energy);
        if (w.rules.adaptive)
          missing_weight += ((w.acceptance(0)(i) + w.acceptance(1)(i)) / 2 - 1) * weight;
      }
      if (i < w.core || !w.near_reference(function)) continue;
      const double weight = product(reference, first[i], second[i]);
      link(function, w.reference,
           [&](const D& bra, Transition transition, double factor, int parity) {
             sums.add(function, transition, flip_sign(weight * factor, parity));
             if (w.paired)
               energy_trace +=
                   weight * factor * w.hamiltonian.determinants().element(bra, function);
           });
      if (!w.paired) energy_trace += weight * w.column(kReferenceElement)[i];
    }
    sums.traces[kTraceEnergy] += energy_trace;
    if (missing_weight != 0) sums.add_diagonal(w.reference, missing_weight, 0);
    sums.flush();
  }

 private:
  struct Link {
    Transition transition;
    uint32_t bra;
    double factor, energy;
  };

  // Visits each determinant of the function `bra` that lies within a double excitation of `ket`.
  template <class Visit>
  void link(const D& ket, const D& bra, Visit visit) const {
    const Hamiltonian<W>& hamiltonian = walkers_.hamiltonian;
    const bool two = walkers_.paired && !(bra == bra.spin_flipped());
    for (int flipped = 0; flipped <= two; ++flipped) {
      const D determinant = flipped ? bra.spin_flipped() : bra;
      const Excitation<W> x(determinant, ket);
      if (x.rank == 0 || x.rank > 2) continue;
      double factor = 1;
      if (walkers_.paired)
        factor = (ket == bra ? 0.5 : 1) * hamiltonian.coefficient(determinant) /
                 hamiltonian.coefficient(ket);
      visit(determinant, Transition::from(x), factor, x.parity);
    }
  }

  const Walkers<W>& walkers_;
  std::vector<Link> links_;
  std::vector<size_t> starts_ = {0};
};

}  // namespace fciqmc
