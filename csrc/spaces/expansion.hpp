// The first-order space of a sparse vector, for selected CI. Terms H_ai c_i under a threshold are
// never listed (Holmes, Tubman and Umrigar, J. Chem. Theory Comput. 12, 3674).
#pragma once

#include <algorithm>
#include <cmath>

#include "spaces/product.hpp"

namespace fciqmc {

// The double excitations of each pair of spin orbitals, largest first, listed when first needed.
template <int W>
class SortedDoubles {
  using D = Determinant<W>;

 public:
  explicit SortedDoubles(const Hamiltonian<W>& determinants)
      : determinants_(determinants), pairs_(D::kBits * D::kBits) {}

  // Appends the doubles of `ket` whose elements are at least `least` in size.
  void list(const D ket, double least, std::vector<Term<W>>& terms) {
    int occupied[D::kListRoom];
    const D moving = determinants_.movers(ket);
    const int electrons = moving.list(occupied);
    size_t found = 0;
    for (int i = 0; i < electrons; ++i)
      for (int j = i + 1; j < electrons; ++j) {
        const int p = occupied[i], q = occupied[j];
        const D left = ket ^ D::bit(p) ^ D::bit(q);
        const std::vector<Target>& sorted = targets(p, q, least);
        found_.reserve(found + sorted.size(), found);
        Term<W>* const out = found_.data();
        for (const auto [value, a, b] : sorted) {
          if (std::fabs(value) < least) break;
          const D bra = left ^ D::bit(a) ^ D::bit(b);
          out[found] = {bra, flip_sign(value, excitation_parity(bra & ket, p, q, a, b))};
          found += !(moving.has(a) | moving.has(b));
        }
      }
    terms.insert(terms.end(), found_.data(), found_.data() + found);
  }

 private:
  struct Target {
    float value;
    uint16_t a, b;
  };
  struct Pair {
    double complete_down_to = INFINITY;
    std::vector<Target> targets;
  };

  // A double's element does not depend on the other electrons, so two electrons alone give it.
  const std::vector<Target>& targets(int p, int q, double least) {
    Pair& pair = pairs_[p * D::kBits + q];
    if (least >= pair.complete_down_to) return pair.targets;
    pair = {least / 4, {}};
    const D ket = D::bit(p) | D::bit(q);
    column_.clear();
    determinants_.column(ket, column_);
    pace_.add(column_.size());
    for (const auto& [bra, value] : column_)
      if ((bra ^ ket).count() == 4 && std::fabs(value) >= pair.complete_down_to)
        pair.targets.push_back({float(value), uint16_t(bra.first()), uint16_t(bra.last())});
    std::stable_sort(pair.targets.begin(), pair.targets.end(), [](const auto& x, const auto& y) {
      return std::fabs(x.value) > std::fabs(y.value);
    });
    return pair.targets;
  }

  const Hamiltonian<W>& determinants_;
  std::vector<Pair> pairs_;
  std::vector<Term<W>> column_;
  Buffer<Term<W>> found_;
  Pace pace_;
};

struct AnyExpansion {
  virtual ~AnyExpansion() = default;
  virtual double expand(const uint64_t* determinants, const double* vector, size_t count,
                        double energy, double threshold, size_t wanted, int share, int shares,
                        SparseVector& out) = 0;
};

template <int W>
class Expansion final : public AnyExpansion {
  using D = Determinant<W>;

 public:
  explicit Expansion(const Hamiltonian<W>& hamiltonian)
      : hamiltonian_(hamiltonian), doubles_(hamiltonian.determinants().unconfined()) {}

  // Returns the second-order energy, and in `out` the `wanted` largest first-order amplitudes.
  // Both are of one `share` of the determinants, by their hash.
  double expand(const uint64_t* words, const double* vector, size_t count, double energy,
                double threshold, size_t wanted, int share, int shares,
                SparseVector& out) override {
    const D* const determinants = reinterpret_cast<const D*>(words);
    SparseSum<W> sums;
    Pace pace;
    for (size_t i = 0; i < count; ++i) {
      if (vector[i] == 0) continue;
      list_column(determinants[i], threshold / std::fabs(vector[i]));
      if (shares > 1) keep_share(share, shares);
      add_scaled(terms_, vector[i], sums);
      pace.add(terms_.size() + 1);
    }
    for (size_t i = 0; i < count; ++i) sums.clear(determinants[i]);
    const size_t reached = sums.pack();
    Term<W>* const outside = sums.begin();

    double second_order = 0, halves[kBatch];  // of the gaps; apart, so that the divisions overlap
    // The answer's vectors double as they grow.
    before_taking(reached * sizeof(float) + 2 * std::min(wanted, reached) * sizeof(Term<W>));
    std::vector<float> sizes(reached);
    for (size_t first = 0; first < reached; first += kBatch) {
      const size_t last = std::min<size_t>(first + kBatch, reached);
      pace.add(kBatch);
      for (size_t i = first; i < last; ++i)
        halves[i - first] = std::fabs(hamiltonian_.diagonal(outside[i].determinant) - energy) / 2;
      for (size_t i = first; i < last; ++i) {
        // Epstein and Nesbet's terms in the two-level form, which stays finite where levels meet.
        const double coupling = outside[i].value, half = halves[i - first];
        outside[i].value /= -(half + std::sqrt(half * half + coupling * coupling) + 1e-300);
        second_order += coupling * outside[i].value;
        sizes[i] = std::fabs(outside[i].value);
      }
    }
    float least = kNegligible;
    if (wanted < sizes.size()) {
      std::nth_element(sizes.begin(), sizes.begin() + wanted, sizes.end(), std::greater<>());
      least = std::max(least, sizes[wanted] * (1 - 1e-4f));  // partners by symmetry stay together
    }
    for (size_t i = 0; i < reached; ++i)
      if (std::fabs(outside[i].value) >= least) out.push(outside[i].determinant, outside[i].value);
    return second_order;
  }

 private:
  // Rounding in the integrals reaches this much of another symmetry.
  static constexpr float kNegligible = 1e-9f;

  void list_column(const D& ket, double least) {
    terms_.clear();
    const Hamiltonian<W>& determinants = hamiltonian_.determinants();
    if (!determinants.unconfined().large_terms(ket, least, terms_)) {
      determinants.unconfined().singles(ket, terms_);
      const auto is_small = [&](const auto& term) { return std::fabs(term.value) < least; };
      terms_.erase(std::remove_if(terms_.begin(), terms_.end(), is_small), terms_.end());
      doubles_.list(ket, least, terms_);
    }
    if (&determinants.unconfined() != &determinants)
      for (auto& [bra, value] : terms_) value *= determinants.admits(bra);
    hamiltonian_.fold(ket, terms_);
  }

  void keep_share(uint32_t share, uint32_t shares) {
    size_t kept = 0;
    for (const Term<W> term : terms_) {
      terms_[kept] = term;
      uint64_t low_bits = term.determinant.hash() << 32;  // since the sums' slots follow the high
      kept += take(low_bits, shares) == share;
    }
    terms_.resize(kept);
  }

  const Hamiltonian<W>& hamiltonian_;
  SortedDoubles<W> doubles_;
  std::vector<Term<W>> terms_;
};

}  // namespace fciqmc
