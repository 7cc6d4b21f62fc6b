// What an electron in each bit would add to the logarithm of a Jastrow factor: its own term, and
// that of its pair with each electron there is.
#pragma once

#include <algorithm>
#include <vector>

#include "basis/determinant.hpp"

namespace fciqmc {

template <int W>
class JastrowFields {
  using D = Determinant<W>;

 public:
  // `pairs` is [bit][bit], and `singles` is [bit].
  JastrowFields(const int32_t* pairs, const int32_t* singles, int sites, bool only_spins)
      : pairs_(pairs), singles_(singles), sites_(sites), only_spins_(only_spins) {
    for (int q = 0; q < sites; ++q)
      for (int p = 0; p < sites; ++p) {
        const int32_t *const alpha = pairs + q * D::kBits, *const beta = alpha + kHalf * D::kBits;
        are_spins_alike_ &= alpha[p] == beta[p + kHalf] && alpha[p + kHalf] == beta[p];
        of_charge_[q * kHalf + p] = alpha[p] + beta[p];
        of_spin_[q * kHalf + p] = alpha[p] - beta[p];
        among_betas_[p] += beta[p];
        among_betas_[p + kHalf] += beta[p + kHalf];
      }
  }

  void fill(const D& determinant, int32_t* __restrict fields) const {
    // Among spins, the alpha electrons say it all.
    if (only_spins_ || !are_spins_alike_)
      return by_electrons(only_spins_ ? determinant.alpha() : determinant, fields);
    // Only the sites that do not hold a lone beta electron are summed, and rows are half as long.
    const D alphas = determinant.alpha(), betas = determinant.spin_flipped().alpha();
    const Listed lone(alphas ^ (alphas & betas)), full(alphas & betas);
    const Listed empty(D::below(sites_) ^ (alphas | betas));
    for (int first = 0; first < sites_; first += kBlock) {
      const int32_t *const charges = &of_charge_[first], *const spins = &of_spin_[first];
      int32_t charge[kBlock] = {}, spin[kBlock] = {};
      full.add(charges, kHalf, 1, charge);
      empty.add(charges, kHalf, -1, charge);
      lone.add(spins, kHalf, 2, spin);
      full.add(spins, kHalf, 1, spin);
      empty.add(spins, kHalf, 1, spin);
      for (int k = 0, p = first, q = first + kHalf; k < kBlock; ++k, ++p, ++q) {
        fields[p] = singles_[p] + among_betas_[p] + (charge[k] + spin[k]) / 2;
        fields[q] = singles_[q] + among_betas_[q] + (charge[k] - spin[k]) / 2;
      }
    }
  }

 private:
  static constexpr int kHalf = D::kBeta, kBlock = 32;
  using Eight = int32_t __attribute__((vector_size(32), aligned(4)));

  struct Listed {
    explicit Listed(const D& determinant) : count(determinant.list(bits)) {}

    // Adds one block of their rows, times `factor`, to `sums`.
    void add(const int32_t* table, int stride, int32_t factor, int32_t* sums) const {
      Eight a = {}, b = {}, c = {}, d = {};
      for (int n = 0; n < count; ++n) {
        const Eight* const row = reinterpret_cast<const Eight*>(table + bits[n] * stride);
        a += row[0], b += row[1], c += row[2], d += row[3];
      }
      Eight* const out = reinterpret_cast<Eight*>(sums);
      out[0] += factor * a, out[1] += factor * b, out[2] += factor * c, out[3] += factor * d;
    }

    int bits[D::kListRoom];
    const int count;
  };

  void by_electrons(const D& determinant, int32_t* fields) const {
    const Listed electrons(determinant);
    for (int spin = 0; spin < 2 - only_spins_; ++spin)
      for (int p = spin * kHalf; p < spin * kHalf + sites_; p += kBlock) {
        std::copy_n(singles_ + p, kBlock, fields + p);
        electrons.add(pairs_ + p, D::kBits, 1, fields + p);
      }
  }

  const int32_t *const pairs_, *const singles_;
  const int sites_;
  const bool only_spins_;
  bool are_spins_alike_ = true;
  // [site][site]: the sum and the difference of like and unlike spins' terms.
  std::vector<int32_t> of_charge_ = std::vector<int32_t>(kHalf * kHalf), of_spin_ = of_charge_;
  int32_t among_betas_[D::kBits] = {};  // the pairs' part, with a beta electron on every site
};

}  // namespace fciqmc
