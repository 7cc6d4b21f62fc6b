// The initiator error, as an approximate wave function B on any determinant measures it.
//
// Let r be the spawns that the initiator rule cancels. The mean walkers C obey (H - E) C = r, so
// the exact state B has the energy E + <B|r> / <B|C>. An approximate B is wrong only by the product
// of its own error and r. This samples both sums between two steps, and leaves the walkers and
// their random numbers alone.
#pragma once

#include "propagation/attempts.hpp"
#include "propagation/outbox.hpp"
#include "spaces/trial_on_demand.hpp"

namespace fciqmc {

// <B|r>, <B|C>, and <B|C> with each determinant weighted by the adaptive shift's 1 - p_acc.
struct CancelledSums {
  double cancelled, overlap, unaccepted;
};

struct CancelledPass {
  const Amplitudes* bra;  // with the run's time-reversal symmetry, if it has one
  double attempts;        // per walker
  double least_square;    // a determinant with a smaller C^2 enters <B|C> only by chance
  Random random;
};

// An amplitude costs far more than a draw, and those of high excitation ranks add little. So each
// rank is evaluated with a probability that follows the size of its terms so far.
class RankRoulette {
 public:
  double chance(int rank) const {
    const Tally& own = ranks_[std::min(rank, kRanks - 1)];
    if (own.count < kFewest || !(all_.squares > 0)) return 1;
    const double size = std::sqrt(own.squares * all_.count / (own.count * all_.squares));
    return std::clamp(kMeanChance * size, kLeastChance, 1.0);
  }

  void note(int rank, double term, double chance) {
    for (Tally* tally : {&ranks_[std::min(rank, kRanks - 1)], &all_}) {
      tally->count += 1 / chance;
      tally->squares += term * term / chance;
    }
  }

 private:
  static constexpr int kRanks = 16;
  // The best mean chance is the square root of a draw's cost over an amplitude's.
  static constexpr double kFewest = 100, kMeanChance = 0.4, kLeastChance = 0.04;
  struct Tally {
    double count = 0, squares = 0;
  };
  Tally ranks_[kRanks], all_;
};

// Of the first replica.
template <int W>
class CancelledSampler {
  using D = Determinant<W>;

 public:
  CancelledSampler(Walkers<W>& walkers, const CancelledPass& pass)
      : walkers_(walkers), pass_(pass) {
    measure_overlap();
    lister_.open(walkers.pinned(), walkers.occupied, pass.attempts,
                 walkers.rules.initiator_threshold, pass_.random);
  }

  CancelledSums sums{};

  bool resume(Outbox<W>& outbox) {
    std::vector<uint32_t> initiators;
    const double* const amplitudes = walkers_.amplitudes(0);
    attempts_.determinants = walkers_.table.row(0);
    attempts_.stride = walkers_.table.stride();
    while (!lister_.exhausted()) {
      if (outbox.full()) return false;
      lister_.list(amplitudes, pass_.random, attempts_, initiators);
      initiators.clear();
      walkers_.hamiltonian.draw(attempts_, children_);
      int count = 0;
      for (int n = 0; n < children_.count; ++n) {
        const double source = amplitudes[children_.parent[n]], weight = children_.weight[n];
        spawns_[count].determinant = children_.determinant[n];
        spawns_[count].pack(flip_sign(weight / pass_.attempts, std::signbit(source)), 0);
        count += (weight != 0) & (std::fabs(source) <= walkers_.rules.initiator_threshold);
      }
      receive(spawns_, outbox.template sort<false>(spawns_, nullptr, count));
    }
    return true;
  }

  void receive(const Spawn<W>* spawns, size_t count) {
    for (size_t done = 0; done < count; done += kBatch)
      add_batch(spawns + done, std::min<size_t>(kBatch, count - done));
  }

 private:
  void add_batch(const Spawn<W>* spawns, int count) {
    struct Chosen {
      int place, rank;
      double chance;
    } chosen[kBatch];
    int kept = 0;
    SystematicRounding rounding(pass_.random);
    for (int n = 0; n < count; ++n) {
      const int rank = (spawns[n].determinant ^ walkers_.reference).count() / 2;
      chosen[kept] = {n, rank, roulette_.chance(rank)};
      kept += rounding.round(chosen[kept].chance);
    }
    bool is_accepted[kBatch] = {};
    walkers_.table.find_each(
        kept, [&](size_t m) -> auto& { return spawns[chosen[m].place].determinant; },
        [&](size_t m, size_t j) {
          is_accepted[m] = j < walkers_.pinned() || walkers_.amplitudes(0)[j] != 0;
        });
    for (int m = 0; m < kept; ++m) {
      if (is_accepted[m]) continue;
      const auto [place, rank, chance] = chosen[m];
      const double term = spawns[place].amplitude() * bra(spawns[place].determinant);
      sums.cancelled += term / chance;
      roulette_.note(rank, term, chance);
    }
  }

  void measure_overlap() {
    SystematicRounding rounding(pass_.random);
    const double* const amplitudes = walkers_.amplitudes(0);
    const Acceptance acceptance = walkers_.acceptance(0);
    for (size_t i = 0; i < walkers_.occupied; ++i) {
      const double own = amplitudes[i];
      const double square = rounding.lift(own * own, pass_.least_square, 1 / pass_.least_square);
      if (square == 0) continue;
      const double term = square / own * bra(walkers_.table.determinant(i));
      sums.overlap += term;
      if (walkers_.rules.adaptive) sums.unaccepted += term * (1 - acceptance(i));
    }
  }

  double bra(const D& determinant) const {
    double value;
    pass_.bra->evaluate(determinant.words, 1, &value);
    return value / walkers_.hamiltonian.coefficient(determinant);
  }

  Walkers<W>& walkers_;
  CancelledPass pass_;
  RankRoulette roulette_;
  AttemptLister<W> lister_;
  Attempts<W> attempts_;
  Children<W> children_;
  Spawn<W> spawns_[kBatch];
};

}  // namespace fciqmc
