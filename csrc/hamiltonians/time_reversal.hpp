// Time-reversal pairs, (D + sign * D') / sqrt(2), over any Hamiltonian that treats both spins
// alike. D' is D with its strings swapped, and the smaller of the two names the pair. A closed
// shell stands alone, and exists only with the even sign.
#pragma once

#include <algorithm>
#include <cmath>

#include "hamiltonians/hamiltonian.hpp"

namespace fciqmc {

template <int W>
class TimeReversal final : public Hamiltonian<W> {
  using D = Determinant<W>;

 public:
  TimeReversal(const Hamiltonian<W>& inner, int sign) : inner_(inner), sign_(sign) {}

  const Hamiltonian<W>& determinants() const override { return inner_; }

  double coefficient(const D& determinant) const override {
    const D flipped = determinant.spin_flipped();
    return flipped == determinant ? 1 : flipped < determinant ? sign_ * M_SQRT1_2 : M_SQRT1_2;
  }

  double diagonal(const D& determinant) const override {
    const D flipped = determinant.spin_flipped();
    const double own = inner_.diagonal(determinant);
    if (!flipped.within_a_double_of(determinant)) return own;
    return own + sign_ * inner_.element(flipped, determinant);
  }

  double element(const D& bra, const D& ket) const override {
    const double sum = inner_.element(bra, ket) + sign_ * inner_.element(bra.spin_flipped(), ket);
    return norm(bra) * norm(ket) * sum;
  }

  void column(const D& ket, std::vector<Term<W>>& terms) const override {
    std::vector<Term<W>> reached;
    inner_.column(ket, reached);
    fold(ket, reached);
    std::sort(reached.begin(), reached.end(),
              [](const auto& x, const auto& y) { return x.determinant < y.determinant; });
    for (size_t n = 0; n < reached.size(); ++n) {
      Term<W> term = reached[n];
      if (n + 1 < reached.size() && reached[n + 1].determinant == term.determinant)
        term.value += reached[++n].value;
      if (term.value != 0) terms.push_back(term);
    }
  }

  // Draws of D and of D' both count towards the pair, so neither needs the other's
  // probability.
  void draw(const Attempts<W>& attempts, Children<W>& children) const override {
    inner_.draw(attempts, children);
    for (int n = 0; n < children.count; ++n)
      children.weight[n] *= name(children.determinant[n], attempts.determinant(children.parent[n]));
  }

  void fold(const D& ket, std::vector<Term<W>>& terms) const override {
    const D parent = ket;  // a copy, which no term can alias
    for (auto& [bra, value] : terms) value *= name(bra, parent);
  }

 private:
  // Gives a child the name of its pair, and returns the factor that its element takes on.
  double name(D& child, const D& parent) const {
    const D partners[2] = {child, child.spin_flipped()};
    const bool swapped = partners[1] < partners[0], closed = partners[1] == partners[0];
    const double factors[3] = {1, sign_, (1 + sign_) * M_SQRT1_2};
    child = partners[swapped];
    return child == parent ? 0 : factors[swapped + 2 * closed] * norm(parent);
  }

  static double norm(const D& determinant) {
    return determinant == determinant.spin_flipped() ? M_SQRT1_2 : 1;
  }

  const Hamiltonian<W>& inner_;
  const double sign_;
};

}  // namespace fciqmc
