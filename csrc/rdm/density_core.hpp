// The terms of the density matrices between two determinants of the core.
//
// These pairs are many, so the amplitudes of several samples are kept, and one visit to a pair adds
// its terms for all of them. Only the spin swaps are visited in every sample, for <S^2>.
#pragma once

#include "containers/buffer.hpp"
#include "rdm/density.hpp"
#include "spaces/subspace.hpp"

namespace fciqmc {

template <int W>
class CorePairs {
  using D = Determinant<W>;

 public:
  // This rank has the rows from `first` to `last`. Each pair is kept by one of its two rows.
  CorePairs(const Hamiltonian<W>& hamiltonian, const std::vector<D>& core, size_t first,
            size_t last)
      : hamiltonian_(hamiltonian), core_(core), first_(first) {
    history_.assign_zeros(core.size() * kRow);
    const Subspace<W> subspace(hamiltonian, core.data(), core.size());
    std::vector<uint32_t> near;
    Pace pace;
    for (uint32_t i = first; i < last; ++i) {
      subspace.neighbours(i, near);
      pace.add(near.size());
      if (bras_.size() + near.size() > bras_.capacity())  // it moves as it grows
        before_taking(bras_.size() * sizeof(uint32_t));
      for (const uint32_t j : near) {
        if (i != j && (i < j) != (i + j) % 2) continue;
        bras_.push_back(j);
        for_each_link(hamiltonian, core[i], core[j], [&](const Link<W>& x) {
          if (x.transition.swaps_spins(D::kBeta)) swaps_.push_back({i, j, x.signed_factor()});
        });
      }
      starts_.push_back(bras_.size());
    }
  }

  // `amplitudes` are those of the whole core, with the replicas side by side.
  void add(const double* amplitudes, DensitySums<W>& sums) {
    for (const Swap& x : swaps_)
      sums.traces.trace_spin -= x.factor * (amplitudes[2 * x.ket] * amplitudes[2 * x.bra + 1] +
                                            amplitudes[2 * x.ket + 1] * amplitudes[2 * x.bra]);
    for (size_t i = 0; i < core_.size(); ++i)
      std::copy_n(amplitudes + 2 * i, 2, history(i) + 2 * kept_);
    if (++kept_ == kSamples) flush(sums);
  }

  // Call before the sums are read.
  void flush(DensitySums<W>& sums) {
    if (kept_ == 0) return;
    for (size_t row = 0; row + 1 < starts_.size(); ++row) {
      const size_t i = first_ + row;
      double other_replica[kRow] = {};
      for (int n = 0; n < 2 * kept_; ++n) other_replica[n] = history(i)[n ^ 1];
      for (size_t n = starts_[row]; n < starts_[row + 1]; ++n) {
        const double* const coming = history(bras_[std::min(n + kAhead, bras_.size() - 1)]);
        for (int k = 0; k < kRow; k += 8) __builtin_prefetch(coming + k);
        const Weights weights = dot(other_replica, history(bras_[n]));
        for_each_link(hamiltonian_, core_[i], core_[bras_[n]], [&](const Link<W>& x) {
          sums.store(core_[i], x.transition, weights * x.signed_factor());
        });
      }
    }
    kept_ = 0;
    sums.flush();
  }

 private:
  static constexpr int kSamples = 16, kRow = 2 * kSamples, kAhead = 6;

  struct Swap {
    uint32_t ket, bra;
    double factor;
  };

  double* history(size_t determinant) const { return history_.data() + determinant * kRow; }

  static Weights dot(const double* x, const double* y) {
    double lanes[4] = {};
    for (int n = 0; n < kRow; n += 4)
      for (int lane = 0; lane < 4; ++lane) lanes[lane] += x[n + lane] * y[n + lane];
    return {lanes[1] + lanes[3], lanes[0] + lanes[2]};
  }

  const Hamiltonian<W>& hamiltonian_;
  const std::vector<D>& core_;
  const size_t first_;
  std::vector<uint32_t> bras_;
  std::vector<size_t> starts_ = {0};
  std::vector<Swap> swaps_;
  Buffer<double> history_;  // [determinant][sample][replica]
  int kept_ = 0;
};

}  // namespace fciqmc
