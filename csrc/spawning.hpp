// The stochastic part of the projection. It pauses whenever the outbox fills.
#pragma once

#include "outbox.hpp"

namespace fciqmc {

struct SpawnPlan {
  double time_step;
  double core_attempts, attempts;  // per walker, inside and outside the core
  bool skip_reference;             // all its connections are in the core
};

template <int W>
class Spawner {
 public:
  Spawner(Walkers<W>& walkers, Random* streams) : walkers_(walkers), streams_(streams) {}

  uint64_t attempts_made = 0;

  void begin(const SpawnPlan& plan) {
    plan_ = plan;
    attempts_made = 0;
    open_stretch(0);
  }

  // Returns whether every attempt of this step has been made.
  bool resume(Outbox<W>& outbox) {
    while (stretch_ < 2 * walkers_.rules.replicas) {
      if (next_ == end_ && left_ == 0) {
        open_stretch(stretch_ + 1);
        continue;
      }
      if (outbox.full()) return false;
      list_attempts();
      walkers_.hamiltonian.draw(attempts_, children_);
      const int count = walkers_.rules.integer ? weigh_children<true>() : weigh_children<false>();
      land(walkers_, spawns_, outbox.sort(spawns_, count));
    }
    return true;
  }

 private:
  // A stretch is the core, or the rest, of one replica.
  int replica() const { return stretch_ / 2; }
  bool in_core() const { return stretch_ % 2 == 0; }
  double rate() const { return in_core() ? plan_.core_attempts : plan_.attempts; }

  void open_stretch(int stretch) {
    stretch_ = stretch;
    if (replica() == walkers_.rules.replicas) return;
    next_ = in_core() ? plan_.skip_reference && walkers_.holds_reference : walkers_.core;
    end_ = in_core() ? walkers_.core : walkers_.residents;
    left_ = 0;
    attempt_comb_ = Comb(streams_[replica()]);
    cutoff_comb_ = Comb(streams_[replica()]);
  }

  // A parent's n attempts are evenly spaced from one random start. Each is still uniform, and
  // together they cover its connections more evenly than independent draws would.
  void list_attempts() {
    const double* const amplitudes = walkers_.amplitudes(replica());
    const double per_walker = rate();
    Random random = streams_[replica()];
    Comb comb = attempt_comb_;
    size_t next = next_;
    const size_t end = end_;
    int count = continue_parent(0);
    while (count < kBatch && next < end) {
      const uint64_t wanted = comb.round_large(std::fabs(amplitudes[next]) * per_walker);
      const uint64_t start = random.next();
      constexpr int kSpare = Attempts<W>::kSpare;
      if (wanted <= kSpare && count + kSpare <= kBatch) {
        static constexpr uint64_t kSpacings[] = {0, 0, ~0ull / 2, ~0ull / 3, ~0ull / 4};
        for (int m = 0; m < kSpare; ++m) {
          attempts_.parent[count + m] = next;
          attempts_.uniform[count + m] = start + m * kSpacings[wanted];
        }
        count += wanted;
      } else if (wanted) {
        parent_ = next;
        left_ = wanted;
        uniform_ = start;
        spacing_ = uint64_t(int64_t(0x1p62 / double(int64_t(wanted)))) << 2;
        count = continue_parent(count);
      }
      ++next;
    }
    // Integer walkers act independently, or the run is not the published Markov chain.
    if (walkers_.rules.integer)
      for (int k = 0; k < count; ++k) attempts_.uniform[k] = random.next();
    streams_[replica()] = random;
    attempt_comb_ = comb;
    next_ = next;
    attempts_.determinants = walkers_.table.row(0);
    attempts_.stride = walkers_.table.stride();
    attempts_.count = count;
    attempts_made += count;
  }

  int continue_parent(int count) {
    const int taken = std::min<uint64_t>(left_, kBatch - count);
    const uint64_t start = uniform_, spacing = spacing_;
    const uint32_t parent = parent_;
    for (int m = 0; m < taken; m += Attempts<W>::kSpare)
      for (int n = m; n < m + Attempts<W>::kSpare; ++n) {
        attempts_.parent[count + n] = parent;
        attempts_.uniform[count + n] = start + n * spacing;
      }
    left_ -= taken;
    uniform_ += taken * spacing;
    return count + taken;
  }

  // Each attempt carries the sign of its parent's amplitude, not the amplitude.
  template <bool kInteger>
  int weigh_children() {
    const Rules rules = walkers_.rules;
    const unsigned replica = this->replica(), core = in_core();
    const double* const amplitudes = walkers_.amplitudes(replica);
    const double scale = -plan_.time_step / rate();
    const double cutoff = rules.spawn_cutoff > 0 ? rules.spawn_cutoff : 1e-300;
    const double inverse_cutoff = 1 / cutoff;
    const uint32_t pinned = walkers_.pinned();
    const int children = children_.count;
    Comb comb = cutoff_comb_;
    int count = 0;
    for (int n = 0; n < children; ++n) {
      const uint32_t parent = children_.parent[n];
      const double source = amplitudes[parent];
      double amplitude = flip_sign(children_.weight[n] * scale, std::signbit(source));
      amplitude = kInteger ? streams_[replica].round(amplitude)
                           : comb.lift(amplitude, cutoff, inverse_cutoff);
      const unsigned initiator =
          (std::fabs(source) > rules.initiator_threshold) | (parent < pinned);
      spawns_[count].determinant = children_.determinant[n];
      spawns_[count].pack(amplitude, initiator + core, replica);
      count += std::fabs(amplitude) > 0;
    }
    cutoff_comb_ = comb;
    return count;
  }

  Walkers<W>& walkers_;
  Random* streams_;
  SpawnPlan plan_{};
  int stretch_ = 2 * kMostReplicas;
  size_t next_ = 0, end_ = 0;
  Comb attempt_comb_, cutoff_comb_;

  // The parent whose attempts run on into the next batch.
  uint32_t parent_ = 0;
  uint64_t left_ = 0, uniform_ = 0, spacing_ = 0;

  Attempts<W> attempts_;
  Children<W> children_;
  Spawn<W> spawns_[kBatch];
};

}  // namespace fciqmc
