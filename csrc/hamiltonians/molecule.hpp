// The Hamiltonian of a table of integrals, with heat-bath draws.
#pragma once

#include "hamiltonians/heat_bath.hpp"
#include "hamiltonians/pair_energy.hpp"

namespace fciqmc {

// Built by hamiltonian/molecule.py; the layout of the integrals is that of system/integrals.py.
// If holes move, `one_body` is that of full orbitals, and `single_rows` is what each hole adds.
struct MoleculeTables {
  PairEnergy energy;
  RoughPairEnergy rough;
  const int32_t* pair_index;   // [bit][bit], for equal spins
  const int64_t* row_start;    // [pair]
  const double* two_body;      // [row_start[larger pair] + smaller pair]
  const double* one_body;      // [pair]
  const double* single_rows;   // [pair][bit], <ak||pk>, the spin of k taken relative to that of p
  const double* single_share;  // [pair], the pair's weight in its alias table
  HeatBath heat_bath;
};

template <int W>
class Molecule final : public Hamiltonian<W> {
  using D = Determinant<W>;

 public:
  explicit Molecule(const MoleculeTables& tables) : t_(tables) {}

  double diagonal(const D& determinant) const override {
    return t_.energy.above_reference(determinant);
  }

  double element(const D& bra, const D& ket) const override {
    const Excitation<W> x(bra, ket);
    if (x.rank == 1) return flip_sign(single(ket, x.p, x.a), x.parity);
    if (x.rank == 2) return flip_sign(twofold(x.p, x.q, x.a, x.b), x.parity);
    return 0;
  }

  // Doubles and singles are parted first, since a branch between them cannot be predicted.
  void elements(const D bra, const D* kets, const uint32_t* chosen, int count,
                double* __restrict values) const override {
    uint16_t doubles[kBatch], others[kBatch];
    int double_count = 0;
    for (int n = 0; n < count; ++n) {
      doubles[double_count] = others[n - double_count] = n;
      double_count += (kets[chosen[n]] ^ bra).count() == 4;
    }
    for (int m = 0; m < double_count; ++m) {
      const D ket = kets[chosen[doubles[m]]], both = bra & ket;
      const D holes = ket ^ both, particles = bra ^ both;
      const int p = holes.first(), q = holes.last(), a = particles.first(), b = particles.last();
      values[doubles[m]] = flip_sign(twofold(p, q, a, b), excitation_parity(both, p, q, a, b));
    }
    for (int m = 0; m < count - double_count; ++m)
      values[others[m]] = element(bra, kets[chosen[others[m]]]);
  }

  void column(const D& ket, std::vector<Term<W>>& terms) const override { list(ket, terms, true); }

  void singles(const D& ket, std::vector<Term<W>>& terms) const override {
    list(ket, terms, false);
  }

  D movers(const D& ket) const override { return t_.heat_bath.movers(ket); }

  void draw(const Attempts<W>& attempts, Children<W>& children) const override {
    t_.heat_bath.draw(attempts, children, [&](const D& parent, int p, int a) {
      return std::pair(single(parent, p, a), t_.single_share[pair(a, p)]);
    });
  }

  void couple(const Attempts<W>& attempts, const Children<W>& children, const uint16_t* chosen,
              int count, const double* diagonals, Coupling* couplings) const override {
    // Each integral is fetched while the diagonals of the children before it are summed.
    constexpr int kAhead = 8;
    static constexpr double kZero = 0;
    const double* terms[kBatch][2];
    const auto fetch = [&](int m) {
      const auto [p, q, a, b] = children.moved[chosen[m]];
      // A table shared between spin-flipped moves lists the beta target first.
      const int first = std::min(a, b), second = std::max(a, b);
      const int exchanges = !((p ^ q) & D::kBeta), swapped = (first ^ second) & -exchanges;
      const double* const choices[2] = {&kZero, &integral(first ^ swapped, p, second ^ swapped, q)};
      __builtin_prefetch(terms[m][0] = &integral(first, p, second, q));
      __builtin_prefetch(terms[m][1] = choices[exchanges]);
    };
    uint16_t singles[kBatch];
    int single_count = 0;
    for (int m = 0; m < std::min(kAhead, count); ++m) fetch(m);
    for (int m = 0; m < count; ++m) {
      if (m + kAhead < count) fetch(m + kAhead);
      const Transition x = children.moved[chosen[m]];
      const uint32_t parent = children.parent[chosen[m]];
      couplings[m] = {*terms[m][0] - *terms[m][1],
                      diagonals[parent] + t_.rough.change(attempts.determinant(parent), x)};
      singles[single_count] = m;
      single_count += x.p == x.q;
    }
    for (int s = 0; s < single_count; ++s)
      couplings[singles[s]].element = children.single_element[chosen[singles[s]]];
  }

 private:
  void list(const D& ket, std::vector<Term<W>>& terms, bool with_doubles) const {
    t_.heat_bath.column(
        ket, terms, [&](int p, int a) { return single(ket, p, a); },
        // A copy, which no term can alias.
        [*this](int p, int q, int a, int b) { return twofold(p, q, a, b); }, with_doubles);
  }

  int32_t pair(int a, int p) const { return t_.pair_index[a * D::kBits + p]; }

  // (ap|bq)
  const double& integral(int a, int p, int b, int q) const {
    const int32_t left = pair(a, p), right = pair(b, q);
    const int32_t larger = std::max(left, right);  // with std::min too, GCC would branch
    return t_.two_body[t_.row_start[larger] + (left ^ right ^ larger)];
  }

  double single(const D& ket, int p, int a) const {
    const size_t index = pair(a, p);
    const double* row = t_.single_rows + index * D::kBits;
    const int spin = p & D::kBeta;
    double value = t_.one_body[index];
    (ket ^ t_.heat_bath.flip<W>()).for_each([&](int k) { value += row[k ^ spin]; });
    return value;
  }

  // <ab||pq> for p < q and a < b.
  double twofold(int p, int q, int a, int b) const {
    const double direct = integral(a, p, b, q);
    return (p ^ q) & D::kBeta ? direct : direct - integral(b, p, a, q);
  }

  MoleculeTables t_;
};

}  // namespace fciqmc
