// The Hubbard model. Its elements are of like size, so uniform draws are nearly heat-bath draws.
#pragma once

#include "containers/random.hpp"
#include "hamiltonians/hamiltonian.hpp"
#include "hamiltonians/pair_energy.hpp"

namespace fciqmc {

struct HubbardTables {
  PairEnergy energy;
  const double* hopping;       // [site][site]
  const uint8_t* neighbours;   // [site][coordination]
  const uint8_t* sums;         // [momentum][momentum]
  const uint8_t* differences;  // [momentum][momentum]
  double interaction;          // U on sites, U / sites between momenta
  int sites, coordination;
};

template <int W>
struct Hubbard : Hamiltonian<W> {
  using D = Determinant<W>;

  explicit Hubbard(const HubbardTables& tables)
      : t(tables),
        orbitals(D::below(tables.sites)),
        reference(D::at(tables.energy.reference)),
        alphas((reference & orbitals).count()),
        betas(reference.count() - alphas) {}

  const HubbardTables t;
  const D orbitals, reference;  // `orbitals` marks those of spin alpha
  const int alphas, betas;
};

template <int W>
class MomentumHubbard final : public Hubbard<W> {
  using D = Determinant<W>;
  using Hubbard<W>::t, Hubbard<W>::orbitals, Hubbard<W>::alphas, Hubbard<W>::betas;

 public:
  using Hubbard<W>::Hubbard;

  double diagonal(const D& determinant) const override {
    const int turned = determinant.alpha().count() - alphas;  // the pilot tries other ms2
    return t.energy.one_body_above_reference(determinant) - t.interaction * (turned * turned);
  }

  double element(const D& bra, const D& ket) const override {
    const Excitation<W> x(bra, ket);
    const bool scatters = x.rank == 2 && ((x.p ^ x.q) & D::kBeta);
    return scatters ? flip_sign(t.interaction, x.parity) : 0;
  }

  void column(const D& ket, std::vector<Term<W>>& terms) const override {
    if (t.interaction == 0) return;
    const D up = ket & orbitals;
    up.for_each([&](int p) {
      (ket ^ up).for_each([&](int q) {
        (up ^ orbitals).for_each([&](int a) {
          Term<W> term;
          if (scatter(ket, scattering(p, q, a), t.interaction, term.determinant, term.value))
            terms.push_back(term);
        });
      });
    });
  }

  void draw(const Attempts<W>& attempts, Children<W>& children) const override {
    const int holes = t.sites - alphas, choices = alphas * betas * holes;
    const int count = choices ? attempts.count : 0;
    const double weight = t.interaction * choices;
    int found = 0;
    for (int k = 0; k < count; ++k) {
      uint64_t uniform = attempts.uniform[k];
      const D& parent = attempts.determinant(attempts.parent[k]);
      const int p = parent.find({0, uint8_t(take(uniform, alphas))});
      const int q = parent.find({1, uint8_t(take(uniform, betas))});
      const int a = (parent ^ orbitals).find({0, uint8_t(take(uniform, holes))});
      children.parent[found] = attempts.parent[k];
      children.moved[found] = scattering(p, q, a);
      found += scatter(parent, children.moved[found], weight, children.determinant[found],
                       children.weight[found]);
    }
    children.count = found;
  }

  void couple(const Attempts<W>&, const Children<W>& children, const uint16_t* chosen, int count,
              const double* diagonals, Coupling* couplings) const override {
    const auto band = [&](int p) { return t.hopping[p % D::kBeta * (t.sites + 1)]; };
    for (int m = 0; m < count; ++m) {
      const auto [p, q, a, b] = children.moved[chosen[m]];
      couplings[m] = {t.interaction, diagonals[children.parent[chosen[m]]] + band(a) + band(b) -
                                         band(p) - band(q)};
    }
  }

 private:
  // Alpha goes from p to a, and beta from q to where momentum sends it.
  Transition scattering(uint16_t p, uint16_t q, uint16_t a) const {
    return {p, q, a,
            uint16_t(D::kBeta + t.differences[t.sums[p * t.sites + q - D::kBeta] * t.sites + a])};
  }

  // False if the beta target is taken.
  static bool scatter(const D& ket, const Transition x, double size, D& bra, double& value) {
    const auto [p, q, a, b] = x;
    const D spectators = ket ^ D::bit(p) ^ D::bit(q);
    const bool free = !ket.has(b);
    value = flip_sign(size, excitation_parity(spectators, p, q, a, b));
    bra = spectators | D::bit(a) | D::bit(b);
    return free;
  }
};

template <int W>
class SiteHubbard final : public Hubbard<W> {
  using D = Determinant<W>;
  using Hubbard<W>::t, Hubbard<W>::reference, Hubbard<W>::alphas, Hubbard<W>::betas;

 public:
  explicit SiteHubbard(const HubbardTables& tables) : Hubbard<W>(tables) {
    for (int p = 1; p < t.sites; ++p) has_levels_ |= hopping(p, p) != hopping(0, 0);
  }

  double diagonal(const D& determinant) const override {
    double sum = t.interaction * (doubly_occupied(determinant) - doubly_occupied(reference));
    if (has_levels_)
      (determinant ^ reference).for_each([&](int p) {
        sum += flip_sign(hopping(p, p), reference.has(p));
      });
    return sum;
  }

  bool has_short_columns() const override { return true; }

  double element(const D& bra, const D& ket) const override {
    const Excitation<W> x(bra, ket);
    return x.rank == 1 ? flip_sign(hopping(x.p, x.a), x.parity) : 0;
  }

  void column(const D& ket, std::vector<Term<W>>& terms) const override {
    ket.for_each([&](int p) {
      for (int direction = 0; direction < t.coordination; ++direction) {
        Term<W> term;
        if (hop(ket, p, direction, 1, term.determinant, term.value) && term.value != 0)
          terms.push_back(term);
      }
    });
  }

  void singles(const D& ket, std::vector<Term<W>>& terms) const override { column(ket, terms); }

  void draw(const Attempts<W>& attempts, Children<W>& children) const override {
    const int choices = (alphas + betas) * t.coordination, count = choices ? attempts.count : 0;
    int found = 0;
    for (int k = 0; k < count; ++k) {
      uint64_t uniform = attempts.uniform[k];
      const D& parent = attempts.determinant(attempts.parent[k]);
      const int p = parent.find(take(uniform, alphas + betas), alphas);
      children.parent[found] = attempts.parent[k];
      found += hop(parent, p, take(uniform, t.coordination), choices, children.determinant[found],
                   children.weight[found]);
    }
    children.count = found;
  }

 private:
  static int doubly_occupied(const D& determinant) {
    return (determinant & determinant.spin_flipped()).count() / 2;
  }

  double hopping(int p, int a) const { return t.hopping[p % D::kBeta * t.sites + a % D::kBeta]; }

  bool hop(const D& ket, int p, int direction, double scale, D& bra, double& value) const {
    const int a = (p & D::kBeta) + t.neighbours[p % D::kBeta * t.coordination + direction];
    const D spectators = ket ^ D::bit(p);
    const bool free = !ket.has(a);
    value = flip_sign(scale * hopping(p, a), excitation_parity(spectators, p, a));
    bra = spectators | D::bit(a);
    return free;
  }

  bool has_levels_ = false;  // whether the sites differ in energy
};

}  // namespace fciqmc
