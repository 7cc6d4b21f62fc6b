// H + J (S^2 - s (s + 1)), over any Hamiltonian that treats both spins alike. States of spin s keep
// their energy, and higher spins are lifted (Weser et al., J. Phys. Chem. A 126, 2050).
#pragma once

#include <algorithm>

#include "containers/random.hpp"
#include "hamiltonians/hamiltonian.hpp"

namespace fciqmc {

template <int W>
class SpinPenalty final : public Hamiltonian<W> {
  using D = Determinant<W>;

 public:
  SpinPenalty(const Hamiltonian<W>& inner, double strength, double spin_squared)
      : inner_(inner), strength_(strength), spin_squared_(spin_squared) {}

  double diagonal(const D& determinant) const override {
    const D open = determinant.unpaired();
    const double shells = open.count(), projection = open.alpha().count() - shells / 2;
    return inner_.diagonal(determinant) +
           strength_ * (projection * projection + shells / 2 - spin_squared_);
  }

  double element(const D& bra, const D& ket) const override {
    const Excitation<W> x(bra, ket);
    const bool swaps = x.rank == 2 && x.swaps_spins(D::kBeta);
    return inner_.element(bra, ket) - swaps * flip_sign(strength_, x.parity);
  }

  void column(const D& ket, std::vector<Term<W>>& terms) const override {
    const size_t first = terms.size();
    inner_.column(ket, terms);
    const auto is_swap = [&](const Term<W>& term) {
      const D changed = term.determinant ^ ket;
      return changed == changed.spin_flipped() && (changed & ket.unpaired()).count() == 2;
    };
    terms.erase(std::remove_if(terms.begin() + first, terms.end(), is_swap), terms.end());
    const D open = ket.unpaired(), up = open.alpha();
    up.for_each([&](int p) {
      (open ^ up).for_each([&](int q) {
        const D bra = swapped(ket, p, q);
        if (const double value = element(bra, ket)) terms.push_back({bra, value});
      });
    });
  }

  void singles(const D& ket, std::vector<Term<W>>& terms) const override {
    inner_.singles(ket, terms);
  }

  D movers(const D& ket) const override { return inner_.movers(ket); }

  // The penalty has draws of its own, since the inner Hamiltonian may never swap these spins.
  void draw(const Attempts<W>& attempts, Children<W>& children) const override {
    Attempts<W> others = attempts, swaps = attempts;
    others.count = swaps.count = 0;
    for (int k = 0; k < attempts.count; ++k) {
      uint64_t uniform = attempts.uniform[k];
      Attempts<W>& kind = uniform < kSwapBound ? swaps : others;
      kind.parent[kind.count] = attempts.parent[k];
      // Stretched to the whole range again, in order, so that even spacing stays even.
      kind.uniform[kind.count++] = uniform < kSwapBound
                                       ? uniform * kShares
                                       : (uniform - kSwapBound) / (kShares - 1) * kShares;
    }
    inner_.draw(others, children);
    for (int n = 0; n < children.count; ++n) children.weight[n] *= kShares / (kShares - 1.0);
    for (int k = 0; k < swaps.count; ++k) draw_swap(swaps, k, children);
  }

 private:
  static constexpr uint64_t kShares = 8, kSwapBound = ~0ull / kShares + 1;

  static D swapped(const D& ket, int p, int q) {
    const D moved = D::bit(p) | D::bit(q);
    return ket ^ moved ^ moved.spin_flipped();
  }

  void draw_swap(const Attempts<W>& attempts, int k, Children<W>& children) const {
    const D& ket = attempts.determinant(attempts.parent[k]);
    const D open = ket.unpaired();
    const int up = open.alpha().count(), down = open.count() - up;
    if (up == 0 || down == 0) return;
    uint64_t uniform = attempts.uniform[k];
    const int p = open.find({0, uint8_t(take(uniform, up))});
    const int q = open.find({1, uint8_t(take(uniform, down))});
    const int n = children.count++;
    children.parent[n] = attempts.parent[k];
    children.determinant[n] = swapped(ket, p, q);
    children.weight[n] = -flip_sign(strength_ * kShares * up * down,
                                    Excitation<W>(children.determinant[n], ket).parity);
  }

  const Hamiltonian<W>& inner_;
  const double strength_, spin_squared_;
};

}  // namespace fciqmc
