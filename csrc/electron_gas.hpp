// The uniform electron gas in plane waves. Momentum fixes the fourth orbital of a double, so the
// heat-bath tables have three indices, and there are no singles.
#pragma once

#include "heat_bath.hpp"
#include "pair_energy.hpp"

namespace fciqmc {

struct ElectronGasTables {
  PairEnergy energy;
  const double* coulomb;  // [orbital][orbital], of the momentum transfer
  int orbitals;
  HeatBath heat_bath;
};

template <int W>
class ElectronGas final : public Hamiltonian<W> {
  using D = Determinant<W>;

 public:
  explicit ElectronGas(const ElectronGasTables& tables) : t_(tables) {}

  double diagonal(const D& function) const override { return t_.energy.above_reference(function); }

  double element(const D& bra, const D& ket) const override {
    const Excitation<W> x(bra, ket);
    if (x.rank != 2) return 0;
    const bool same_spin = !((x.from[0] ^ x.from[1]) & D::kBeta);
    const double exchange = same_spin ? coulomb(x.from[0], x.to[1]) : 0;
    return flip_sign(coulomb(x.from[0], x.to[0]) - exchange, x.parity);
  }

  void column(const D& ket, std::vector<Term<W>>& terms) const override {
    t_.heat_bath.column(ket, terms, [&](const D& bra) { return element(bra, ket); });
  }

  void draw(const Attempts<W>& attempts, Children<W>& children) const override {
    t_.heat_bath.draw(attempts, children, [](const D&, int, int) { return 0.0; });
  }

 private:
  double coulomb(int p, int a) const {
    return t_.coulomb[p % D::kBeta * t_.orbitals + a % D::kBeta];
  }

  ElectronGasTables t_;
};

}  // namespace fciqmc
