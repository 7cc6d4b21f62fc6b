// A trial function for electrons or spins on sites: a positive Jastrow factor, the guide, times a
// part that carries the signs. That is a Slater determinant, or the cosine of a sum of angles.
// fciqmc_cli/gutzwiller/function.py builds the tables.
#pragma once

#include <cmath>
#include <vector>

#include "spaces/jastrow_fields.hpp"
#include "spaces/trial_on_demand.hpp"

namespace fciqmc {

// An element of H between two bits, times exp(i (angle of a - angle of p)).
struct Hop {
  int32_t p, a;
  double real, imaginary;
};

struct GutzwillerTables {
  // The guide's logarithm, in units of 1 / kJastrowUnits: whole numbers add in any order.
  const int32_t* pairs;    // [bit][bit], with a zero diagonal
  const int32_t* singles;  // [bit]
  double offset;
  const double* orbitals;  // [spin][orbital][site], or null for the cosine
  const double* angles;    // [bit], or null if the cosine is constant
  double phase;
  const uint64_t* inversions;  // [bit]: the bits with which it changes the cosine's sign
  const Hop* hops;             // all of H off its diagonal, or null to list H's columns
  int hop_count;
  const uint8_t* near;  // [pair][2]: sites between which most Metropolis moves are tried
  int near_count, sites;
  bool only_spins;
};

inline constexpr int kJastrowUnits = 4096;

// exp(n / kJastrowUnits), from two small tables.
class Exponential {
 public:
  Exponential() {
    for (int n = 0; n < kSize; ++n) {
      coarse_[n] = std::exp(double(n - kSize / 2) * kSize / kJastrowUnits);
      fine_[n] = std::exp(double(n) / kJastrowUnits);
    }
  }

  double operator()(int32_t n) const {
    const unsigned place = std::clamp(n + kSize * kSize / 2, 0, kSize * kSize - 1);
    return coarse_[place / kSize] * fine_[place % kSize];
  }

 private:
  static constexpr int kSize = 512;
  double coarse_[kSize], fine_[kSize];
};

template <int W>
class Gutzwiller final : public Amplitudes {
  using D = Determinant<W>;

 public:
  Gutzwiller(const Hamiltonian<W>& hamiltonian, const GutzwillerTables& tables)
      : t(tables),
        hamiltonian_(hamiltonian),
        jastrow_(t.pairs, t.singles, t.sites, t.only_spins),
        ratios_(t.orbitals ? 2 * t.sites * t.sites : 0) {
    for (int p = 0; p < D::kBits; ++p) crossings_[p] = D::below(p);
    for (int p = 0; p < D::kBits && t.inversions; ++p)
      D::at(t.inversions + W * p).for_each([&](int q) {
        crossings_[p] = crossings_[p] ^ D::bit(q);
        crossings_[q] = crossings_[q] ^ D::bit(p);
        if (p == q) negated_ = negated_ | D::bit(p);
      });
  }

  const GutzwillerTables t;
  const Hamiltonian<W>& hamiltonian() const { return hamiltonian_; }

  void evaluate(const uint64_t* determinants, size_t count, double* values) const override {
    for (size_t n = 0; n < count; ++n) {
      const D& determinant = as_determinants<W>(determinants)[n];
      values[n] = std::exp(log_guide(determinant)) * signed_part(determinant);
    }
  }

  // Like `signed_part`, it leaves behind what the ratios for moves from this determinant need.
  double log_guide(const D& determinant) const {
    jastrow_.fill(determinant, fields_);
    int64_t twice = 0;
    determinant.for_each([&](int p) { twice += fields_[p] + t.singles[p]; });
    return t.offset + twice * (0.5 / kJastrowUnits);
  }

  // The same value, sooner where the electrons are few, and with nothing left behind.
  double log_guide_alone(const D& determinant) const {
    int bits[D::kListRoom];
    const int count = (t.only_spins ? determinant.alpha() : determinant).list(bits);
    if (count > kFewElectrons) return log_guide(determinant);
    int64_t sum = 0;
    for (int m = 0; m < count; ++m) {
      const int32_t* const pairs = t.pairs + bits[m] * D::kBits;
      sum += t.singles[bits[m]];
      for (int n = 0; n < m; ++n) sum += pairs[bits[n]];
    }
    return t.offset + sum * (1.0 / kJastrowUnits);
  }

  double signed_part(const D& determinant) const {
    if (t.orbitals) return value_ = slater(determinant, 0) * slater(determinant, 1);
    D crossed{};
    determinant.for_each([&](int p) { crossed = crossed ^ D::at(t.inversions + W * p); });
    const int parity = (crossed & determinant).parity();
    angle_ = t.phase;
    if (t.angles) determinant.for_each([&](int p) { angle_ += t.angles[p]; });
    sine_ = t.angles ? flip_sign(std::sin(angle_), parity) : 0;
    return value_ = flip_sign(t.angles ? std::cos(angle_) : 1, parity);
  }

  // <T|H|D> over the guide, after `log_guide` and `signed_part` of that determinant.
  double element(const D& ket) const {
    const double own = hamiltonian_.diagonal(ket) * value_;
    if (!t.hops) return own + value_ * sum_over_column(ket);
    double sum = 0;
    for (const Hop* hop = t.hops; hop < t.hops + t.hop_count; ++hop) {
      const int forward = ket.has(hop->p), direction = forward - ket.has(hop->a);
      const int from = forward ? hop->p : hop->a, to = hop->p ^ hop->a ^ from;
      const double signs = t.orbitals ? hop->real * value_ * slater_ratio(from, to)
                                      : hop->real * value_ - direction * hop->imaginary * sine_;
      sum += (direction & 1) * signs * exponential_(change(from, to));
    }
    return own + sum;
  }

  // The bits whose electrons change the sign of a hop: as fermions, and through `inversions`.
  D passed(int p, int a) const { return crossings_[p] ^ crossings_[a]; }

  // That sign, of a+(a) a(p) and then of a+(b) a(q).
  int parity_of_move(const D& ket, const Transition x) const {
    const auto of_hop = [&](const D& spectators, int p, int a) {
      return (spectators & passed(p, a)).parity() ^ negated_.has(p) ^ negated_.has(a);
    };
    const D left = ket ^ D::bit(x.p);
    const int first = of_hop(left, x.p, x.a);
    return x.p == x.q ? first : first ^ of_hop(left ^ D::bit(x.a) ^ D::bit(x.q), x.q, x.b);
  }

  // By how much those operators change the signed part, which must have no angles.
  double ratio_of_signs(const D& ket, const Transition x) const {
    if (!t.orbitals) return flip_sign(1, parity_of_move(ket, x));
    if (x.p == x.q) return slater_ratio(x.p, x.a);
    const double direct = slater_ratio(x.p, x.a) * slater_ratio(x.q, x.b);
    if ((x.p ^ x.q) & D::kBeta) return direct;
    return direct - slater_ratio(x.p, x.b) * slater_ratio(x.q, x.a);
  }

  // The rest follows one determinant through a series of moves, each of one electron.

  const int32_t* fields() const { return fields_; }
  int32_t pair(int p, int q) const { return t.pairs[p * D::kBits + q]; }
  int32_t change(int p, int a) const { return fields_[a] - fields_[p] - pair(p, a); }
  // What two moves add to the sum of their own changes.
  int32_t joint_change(int p, int a, int q, int b) const {
    return pair(a, b) + pair(p, q) - pair(a, q) - pair(p, b);
  }
  double guide_ratio(int32_t change) const { return exponential_(change); }
  double slater_ratio(int p, int a) const { return row(p / D::kBeta, slots_[p])[a % D::kBeta]; }
  double angle() const { return angle_; }

  void move(int p, int a, int electrons_of_its_spin) const {
    for (int k = 0; k < D::kBits; ++k) fields_[k] += pair(a, k) - pair(p, k);
    if (t.angles) angle_ += t.angles[a] - t.angles[p];
    if (t.orbitals) pivot(p / D::kBeta, electrons_of_its_spin, slots_[a] = slots_[p], a % D::kBeta);
  }

 private:
  double* row(int spin, int slot) const {
    return ratios_.data() + (spin * t.sites + slot) * t.sites;
  }

  // By Gauss-Jordan elimination, which leaves in each electron's row the factor by which a move to
  // each site would change the determinant.
  double slater(const D& determinant, int spin) const {
    int sites[D::kListRoom];
    const int count = (spin ? determinant.spin_flipped() : determinant).alpha().list(sites);
    std::copy_n(t.orbitals + spin * t.sites * t.sites, count * t.sites, row(spin, 0));
    double product = 1;
    for (int k = 0; k < count; ++k) {
      const auto size = [&](int slot) { return std::fabs(row(spin, slot)[sites[k]]); };
      int best = k;
      for (int slot = k + 1; slot < count; ++slot) best = size(slot) > size(best) ? slot : best;
      if (best != k) std::swap_ranges(row(spin, k), row(spin, k) + t.sites, row(spin, best));
      if (size(k) == 0) row(spin, k)[sites[k]] = 1e-30;  // the limit of a function without nodes
      product *= flip_sign(row(spin, k)[sites[k]], best != k);
      pivot(spin, count, slots_[spin * D::kBeta + sites[k]] = k, sites[k]);
    }
    return product;
  }

  void pivot(int spin, int count, int slot, int site) const {
    double* const __restrict own = row(spin, slot);
    const int sites = t.sites;
    const double inverse = 1 / own[site];
    for (int k = 0; k < sites; ++k) own[k] *= inverse;
    for (int other = 0; other < count; ++other) {
      if (other == slot) continue;
      double* const __restrict theirs = row(spin, other);
      const double factor = theirs[site];
      for (int k = 0; k < sites; ++k) theirs[k] -= factor * own[k];
    }
  }

  double sum_over_column(const D& ket) const {
    column_.clear();
    hamiltonian_.column(ket, column_);
    double sum = 0;
    for (const auto& [bra, value] : column_) {
      const Excitation<W> x(bra, ket);
      int32_t total = change(x.p, x.a);
      if (x.rank == 2) total += change(x.q, x.b) + joint_change(x.p, x.a, x.q, x.b);
      sum += flip_sign(value, x.parity) * ratio_of_signs(ket, x) * exponential_(total);
    }
    return sum;
  }

  static constexpr int kFewElectrons = 14;
  const Hamiltonian<W>& hamiltonian_;
  const JastrowFields<W> jastrow_;
  const Exponential exponential_;
  D crossings_[D::kBits], negated_{};
  // Of the last determinant: what an electron in each bit would add to the guide's logarithm; each
  // electron's row of ratios; and the signed part, with its angle and sine.
  mutable int32_t fields_[D::kBits] = {};
  mutable int slots_[D::kBits] = {};
  mutable std::vector<double> ratios_;
  mutable double value_ = 0, angle_ = 0, sine_ = 0;
  mutable std::vector<Term<W>> column_;
};

template <int W>
class GutzwillerTrial final : public Trial<W> {
  using D = Determinant<W>;

 public:
  // The walkers are guided by this `power` of the Jastrow factor; 0 is no guide.
  GutzwillerTrial(const Amplitudes& function, double power, bool flies)
      : function_(dynamic_cast<const Gutzwiller<W>&>(function)), power_(power), flies_(flies) {}

  bool evaluates_amplitudes() const override { return true; }
  bool guides() const override { return power_ > 0; }
  bool flies() const override { return flies_; }
  double guide(const D& determinant) const override {
    return std::exp(power_ * function_.log_guide_alone(determinant));
  }

  void evaluate(const D* determinants, size_t count, TrialValues* values) const override {
    for (size_t n = 0; n < count; ++n) {
      const double exponent = function_.log_guide(determinants[n]), size = std::exp(exponent);
      values[n] = {0, 0, size};
      if (flies_) continue;
      const double signs = function_.signed_part(determinants[n]);
      values[n] = {size * function_.element(determinants[n]), size * signs,
                   power_ == 1 ? size : std::exp(power_ * exponent)};
    }
  }

 private:
  const Gutzwiller<W>& function_;
  const double power_;
  const bool flies_;
};

}  // namespace fciqmc
