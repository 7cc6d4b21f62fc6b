// Lists spawning attempts, a batch at a time, in proportion to the walkers on each parent.
#pragma once

#include "containers/random.hpp"
#include "propagation/heavy.hpp"
#include "propagation/walkers.hpp"

namespace fciqmc {

template <int W>
class AttemptLister {
 public:
  // A parent with more than `heavy` walkers is set aside, and makes no attempts.
  void open(size_t first, size_t last, double per_walker, double heavy, Random& random) {
    // `list` never sets aside a parent with kSpare attempts or fewer. A heavy one must have more
    // however its count is rounded: a choice that depended on the rounding would be biased.
    heavy_ = std::max(heavy, (Attempts<W>::kSpare + 1) / per_walker);
    next_ = first;
    end_ = last;
    left_ = 0;
    per_walker_ = per_walker;
    rounding_ = SystematicRounding(random);
  }

  bool exhausted() const { return next_ >= end_ && left_ == 0; }
  double per_walker() const { return per_walker_; }

  // A parent's n attempts are evenly spaced from one random start. Each is still uniform, and
  // together they cover its connections more evenly than independent draws would.
  void list(const double* amplitudes, Random& stream, Attempts<W>& attempts,
            std::vector<uint32_t>& set_aside) {
    constexpr int kSpare = Attempts<W>::kSpare;
    const double per_walker = per_walker_;
    const size_t end = end_;
    Random random = stream;
    SystematicRounding rounding = rounding_;
    size_t next = next_;
    int count = continue_parent(0, attempts);
    for (; count < kBatch && next < end; ++next) {
      const uint64_t wanted = rounding.round_large(std::fabs(amplitudes[next]) * per_walker);
      const uint64_t start = random.next();
      if (wanted <= kSpare && count + kSpare <= kBatch) {
        const uint64_t spacing = kSpacings.of[wanted];
        for (int m = 0; m < kSpare; ++m) {
          attempts.parent[count + m] = next;
          attempts.uniform[count + m] = start + m * spacing;
        }
        count += wanted;
      } else if (std::fabs(amplitudes[next]) > heavy_) {
        set_aside.push_back(next);
      } else if (wanted) {
        parent_ = next;
        left_ = wanted;
        uniform_ = start;
        spacing_ = uint64_t(int64_t(0x1p62 / double(int64_t(wanted)))) << 2;
        count = continue_parent(count, attempts);
      }
    }
    stream = random;
    rounding_ = rounding;
    next_ = next;
    attempts.count = count;
  }

 private:
  struct Spacings {
    uint64_t of[Attempts<W>::kSpare + 1] = {};
    constexpr Spacings() {
      for (int n = 1; n <= Attempts<W>::kSpare; ++n) of[n] = ~0ull / n;
    }
  };
  static constexpr Spacings kSpacings{};

  int continue_parent(int count, Attempts<W>& attempts) {
    const int taken = std::min<uint64_t>(left_, kBatch - count);
    const uint64_t start = uniform_, spacing = spacing_;
    const uint32_t parent = parent_;
    for (int m = 0; m < taken; m += Attempts<W>::kSpare)
      for (int n = m; n < m + Attempts<W>::kSpare; ++n) {
        attempts.parent[count + n] = parent;
        attempts.uniform[count + n] = start + n * spacing;
      }
    left_ -= taken;
    uniform_ += taken * spacing;
    return count + taken;
  }

  size_t next_ = 0, end_ = 0;
  double per_walker_ = 0, heavy_ = 0;
  SystematicRounding rounding_;

  // The parent whose attempts run on into the next batch.
  uint32_t parent_ = 0;
  uint64_t left_ = 0, uniform_ = 0, spacing_ = 0;
};

struct Rates {
  double core, rest;    // attempts per walker, in the core and outside
  double most;          // an initiator that would make more attempts spawns to each connection
  bool skip_reference;  // where all its connections lie in the core, which is projected exactly
};

// One replica's attempts: those from the core, then the rest.
template <int W>
class Sweep {
 public:
  void open(Walkers<W>& walkers, int replica, const Rates& rates) {
    walkers_ = &walkers;
    rates_ = rates;
    this->replica = replica;
    counts = walkers.counts(replica);
    in_core = true;
    skipped_ = rates.skip_reference && walkers.holds_reference;
    open_stretch(skipped_, walkers.core, rates.core);
  }

  bool finished() {
    if (heavy.pending()) return false;
    if (lister_.exhausted() && in_core) {
      in_core = false;
      open_stretch(std::max(walkers_->core, skipped_), walkers_->occupied, rates_.rest);
    }
    return lister_.exhausted();
  }

  void next_batch() {
    lister_.list(counts, stream(), attempts, heavy.waiting);
    attempts.determinants = walkers_->table.row(0);
    attempts.stride = walkers_->table.stride();
  }

  Random& stream() const { return walkers_->streams[replica]; }
  double per_walker() const { return lister_.per_walker(); }

  int replica = 0;
  const double* counts = nullptr;  // of the walkers on each parent
  bool in_core = false;
  Attempts<W> attempts;
  HeavyParents<W> heavy;

 private:
  void open_stretch(size_t first, size_t last, double per_walker) {
    const double least = std::max(rates_.most / per_walker, walkers_->rules.initiator_threshold);
    lister_.open(first, last, per_walker, least, stream());
  }

  Walkers<W>* walkers_ = nullptr;
  Rates rates_{};
  size_t skipped_ = 0;
  AttemptLister<W> lister_;
};

}  // namespace fciqmc
