// The spin-1/2 Heisenberg model. A spin is a site with one electron, so a bond swaps two of them.
#pragma once

#include "containers/random.hpp"
#include "hamiltonians/hamiltonian.hpp"
#include "hamiltonians/pair_energy.hpp"

namespace fciqmc {

struct HeisenbergTables {
  PairEnergy energy;
  const double* couplings;  // [site][site]
  const uint8_t* ends;      // [bond][2]
  int sites, bonds;
};

template <int W>
class Heisenberg final : public Hamiltonian<W> {
  using D = Determinant<W>;

 public:
  explicit Heisenberg(const HeisenbergTables& tables)
      : t_(tables), zero_(opposed_strength(D::at(tables.energy.reference))) {}

  double diagonal(const D& determinant) const override {
    return (zero_ - opposed_strength(determinant)) / 2;
  }

  double element(const D& bra, const D& ket) const override {
    const Excitation<W> x(bra, ket);
    if (x.rank != 2 || !x.swaps_spins(D::kBeta)) return 0;
    return -flip_sign(coupling(x.p, x.a) / 2, x.parity);
  }

  void column(const D& ket, std::vector<Term<W>>& terms) const override {
    size_t found = terms.size();
    terms.resize(found + t_.bonds);
    for (int bond = 0; bond < t_.bonds; ++bond)
      found += swap(ket, bond, 1, terms[found].determinant, terms[found].value);
    terms.resize(found);
  }

  bool has_short_columns() const override { return true; }

  void draw(const Attempts<W>& attempts, Children<W>& children) const override {
    int found = 0;
    for (int k = 0, count = t_.bonds ? attempts.count : 0; k < count; ++k) {
      uint64_t uniform = attempts.uniform[k];
      children.parent[found] = attempts.parent[k];
      found += swap(attempts.determinant(attempts.parent[k]), take(uniform, t_.bonds), t_.bonds,
                    children.determinant[found], children.weight[found]);
    }
    children.count = found;
  }

 private:
  double coupling(int first, int second) const { return t_.couplings[first * t_.sites + second]; }

  double opposed_strength(const D& determinant) const {
    double sum = 0;
    for (int bond = 0; bond < t_.bonds; ++bond) {
      const int first = t_.ends[2 * bond], second = t_.ends[2 * bond + 1];
      sum += coupling(first, second) * (determinant.has(first) ^ determinant.has(second));
    }
    return sum;
  }

  // False unless one site has an alpha electron and the other a beta one.
  bool swap(const D& ket, int bond, double scale, D& bra, double& value) const {
    const int first = t_.ends[2 * bond], second = t_.ends[2 * bond + 1];
    const int up = ket.has(first) ? first : second, down = first ^ second ^ up;
    const int p = up, q = down + D::kBeta, a = down, b = up + D::kBeta;
    const D spectators = ket ^ D::bit(p) ^ D::bit(q);
    const bool is_opposed = ket.has(p) & ket.has(q);
    value = -flip_sign(scale * coupling(up, down) / 2, excitation_parity(spectators, p, q, a, b));
    bra = spectators | D::bit(a) | D::bit(b);
    return is_opposed;
  }

  const HeisenbergTables t_;
  const double zero_;
};

}  // namespace fciqmc
