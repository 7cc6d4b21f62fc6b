// The spin-free density matrices of configuration state functions, as whole arrays.
#pragma once

#include "hamiltonians/spin_adapted.hpp"
#include "spaces/subspace.hpp"

namespace fciqmc {

// one[a][i] sums <E_ai>. two[a][i][b][j] sums the factor of (ai|bj) in H, with each term once.
// fciqmc_cli/steps/spin_free.py restores the matrices' symmetries.
struct SpinFreeSums {
  double *one, *two;
  // For the density matrix of two orbitals, as [3][orbital][orbital]: <E_ai> where one electron
  // stays in each; and with the first doubly occupied, the second's electrons, or its being so too.
  double* many;
  size_t orbitals;

  template <int W>
  void add(const Couplings<W>& couplings, const Determinant<W>& bra, const Determinant<W>& ket,
           double weight) const {
    const Transfer<W> x(bra, ket);
    const int i = x.i, j = x.j, a = x.a, b = x.b;
    if (x.rank == 2) {
      const auto [direct, exchanged] = couplings.twofold(bra, ket, a, i, b, j);
      at(a, i, b, j) += weight * direct;
      at(a, j, b, i) += weight * exchanged;
    } else if (x.rank == 1) {
      const auto add_spin = [&](int k, double value) { at(a, k, k, i) += weight * value; };
      if (const double plain = weight * couplings.single(bra, ket, a, i, add_spin))
        add_single(ket, a, i, plain);
    } else if (x.rank == 0) {
      couplings.exchanges(bra, ket,
                          [&](int k, int l, double value) { at(k, l, l, k) += weight * value; });
      if (bra == ket) add_occupations(ket, weight);
    }
  }

 private:
  double& at(int a, int i, int b, int j) const {
    return two[((a * orbitals + i) * orbitals + b) * orbitals + j];
  }

  template <int W>
  void add_single(const Determinant<W>& ket, int a, int i, double weight) const {
    one[a * orbitals + i] += weight;
    many[a * orbitals + i] += weight * (step_at(ket, i) == 3 && step_at(ket, a));
    at(a, i, i, i) -= weight;  // the electron that moves is no spectator
    ket.for_each([&](int bit) {
      const int k = bit % ket.kBeta;
      at(a, i, k, k) += weight;
      if (k != a && k != i) at(a, k, k, i) -= weight / 2;
    });
  }

  template <int W>
  void add_occupations(const Determinant<W>& ket, double weight) const {
    int bits[Determinant<W>::kListRoom];
    for (int m = 0, count = ket.list(bits); m < count; ++m) {
      const int k = bits[m] % ket.kBeta;
      one[k * orbitals + k] += weight;
      for (int n = 0; n < m; ++n) {
        const int l = bits[n] % ket.kBeta;
        at(k, k, l, l) += weight;
        if (k != l) at(k, l, l, k) -= weight / 2;
      }
    }
    const Determinant<W> doubles = (ket & ket.spin_flipped()).alpha();
    doubles.for_each([&](int k) {
      ket.for_each([&](int bit) { many[(orbitals + k) * orbitals + bit % ket.kBeta] += weight; });
      doubles.for_each([&](int l) { many[(2 * orbitals + k) * orbitals + l] += weight; });
    });
  }
};

template <class Action>
void with_spin_adapted(const AnyHamiltonian& any, Action action) {
  with_hamiltonian(any, [&](const auto& hamiltonian, auto w) {
    action(dynamic_cast<const SpinAdapted<w()>&>(hamiltonian.unconfined()), w);
  });
}

inline void add_spin_free_pairs(const AnyHamiltonian& any, const uint64_t* bras,
                                const uint64_t* kets, const double* weights, size_t count,
                                SpinFreeSums sums) {
  with_spin_adapted(any, [&](const auto& hamiltonian, auto w) {
    for (size_t n = 0; n < count; ++n)
      sums.add(hamiltonian.couplings(), as_determinants<w()>(bras)[n],
               as_determinants<w()>(kets)[n], weights[n]);
  });
}

// Between two vectors on one list, for the bras from `first` to `last`. Each pair of functions is
// visited once, for both of its orders, so only the symmetric part of the matrices is right.
inline void add_spin_free_space(const AnyHamiltonian& any, const uint64_t* words, size_t count,
                                size_t first, size_t last, const double* left, const double* right,
                                SpinFreeSums sums) {
  with_spin_adapted(any, [&](const auto& hamiltonian, auto w) {
    const auto* const csfs = as_determinants<w()>(words);
    const ConfigurationNeighbours<w()> neighbours({csfs, csfs + count}, hamiltonian.movers({}));
    Buffer<uint32_t> near;
    Pace pace;
    for (size_t i = first; i < last; ++i) {
      const size_t found = neighbours.find(csfs[i], count, near);
      for (size_t n = 0; n < found; ++n)
        if (const size_t j = near[n]; i == j || (i < j) == (i + j) % 2)
          sums.add(hamiltonian.couplings(), csfs[i], csfs[j],
                   left[i] * right[j] + (i != j) * left[j] * right[i]);
      pace.add(found);
    }
  });
}

// One attempt from each ket: the function that it finds, and its probability, or else 0.
inline void propose_each(const AnyHamiltonian& any, const uint64_t* kets, const uint64_t* uniforms,
                         size_t count, uint64_t* bras, double* probabilities) {
  with_spin_adapted(any, [&](const auto& hamiltonian, auto w) {
    Attempts<w()> attempts{kets, w(), 0, {}, {}};
    for (size_t done = 0; done < count; done += kBatch) {
      attempts.count = std::min<size_t>(kBatch, count - done);
      std::iota(attempts.parent, attempts.parent + attempts.count, done);
      std::copy_n(uniforms + done, attempts.count, attempts.uniform);
      hamiltonian.propose(attempts, [&](uint32_t n, const auto&, const auto& drawn) {
        std::copy_n(drawn.bra.words, w(), bras + size_t(n) * w());
        probabilities[n] = drawn.probability;
      });
    }
  });
}

}  // namespace fciqmc
