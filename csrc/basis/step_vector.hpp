// A configuration state function (CSF) has the bits of a determinant. An open shell is alpha if it
// raises the spin of the orbitals so far (step u), and beta if it lowers it (step d).
#pragma once

#include "basis/determinant.hpp"

namespace fciqmc {

// 0, u, d and 2 are 0, 1, 2 and 3, as in Shavitt, Int. J. Quantum Chem. Symp. 11, 131.
template <int W>
int step_at(const Determinant<W>& csf, int orbital) {
  return csf.has(orbital) + 2 * csf.has(orbital + csf.kBeta);
}

inline int rise_of(int step) { return (step & 1) - (step >> 1); }

// Shavitt's b: twice the spin of the orbitals under this one.
template <int W>
int twice_spin_below(const Determinant<W>& csf, int orbital) {
  const Determinant<W> lower = Determinant<W>::below(orbital);
  return (csf & lower).count() - (csf.spin_flipped() & lower).count();
}

// As alpha bits.
template <int W>
Determinant<W> open_shells(const Determinant<W>& csf) {
  return (csf ^ csf.spin_flipped()).alpha();
}

template <int W>
Determinant<W> orbitals_between(int first, int last) {
  return Determinant<W>::below(last + 1) ^ Determinant<W>::below(first);
}

// A bit for each orbital, in half the words of a CSF.
template <int W>
using Shells = Determinant<(W + 1) / 2>;

// A CSF as its alpha and its beta bits.
template <int W>
struct Steps {
  Shells<W> alpha, beta;

  static Steps of(const Determinant<W>& csf) {
    if constexpr (W == 1)
      return {{uint32_t(csf.words[0])}, {csf.words[0] >> 32}};
    else
      return {Shells<W>::at(csf.words), Shells<W>::at(csf.words + W / 2)};
  }

  Determinant<W> joined() const {
    if constexpr (W == 1) return {alpha.words[0] | beta.words[0] << 32};
    Determinant<W> csf;
    for (int w = 0; w < W / 2; ++w)
      csf.words[w] = alpha.words[w], csf.words[w + W / 2] = beta.words[w];
    return csf;
  }

  unsigned at(int orbital) const { return alpha.has(orbital) + 2 * beta.has(orbital); }
  Shells<W> open() const { return alpha ^ beta; }
  Shells<W> full() const { return alpha & beta; }
};

// The occupations alone: every open shell is alpha. Moving an electron moves one bit.
template <int W>
Determinant<W> configuration_of(const Determinant<W>& csf) {
  return (csf & csf.spin_flipped()) | open_shells(csf);
}

}  // namespace fciqmc
