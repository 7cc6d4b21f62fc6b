// The stochastic part of the projection, for one replica at a time.
#pragma once

#include "propagation/attempts.hpp"
#include "propagation/outbox.hpp"
#include "propagation/thinning.hpp"

namespace fciqmc {

// The adaptive shift weighs an attempt by 1 / (H_jj - E). That gap is taken to be at least this.
inline constexpr double kSmallestWeightGap = 0.5;
// Those weights cost as much as the attempts themselves. Where a walker makes more attempts than
// this in a unit of imaginary time, only a random share of them is weighed.
inline constexpr double kWeighingRate = 125, kLeastWeighedShare = 0.25;

template <int W>
class Spawner {
 public:
  explicit Spawner(Walkers<W>& walkers) : walkers_(walkers), thinner_(walkers) {}

  uint64_t attempts_made = 0;

  // `energy` is an estimate of the eigenvalue, for the adaptive shift. `occupied` may be null.
  void begin(int replica, const Rates& rates, double time_step, double energy,
             BloomFilter occupied) {
    reach_ = {occupied, walkers_.amplitudes(replica), walkers_.rules.initiator_threshold};
    sweep_.open(walkers_, replica, rates);
    cutoff_rounding_ = SystematicRounding(sweep_.stream());
    time_step_ = time_step;
    energy_ = energy;
    weighed_share_ = std::clamp(kWeighingRate * time_step / rates.rest, kLeastWeighedShare, 1.0);
    attempts_made = 0;
    if (replica == 0) thinner_.reset();
  }

  // Pauses when the outbox fills. Returns whether every attempt has been made.
  bool resume(Outbox<W>& outbox) {
    const Rules& rules = walkers_.rules;
    while (!sweep_.finished()) {
      if (outbox.full()) return false;
      next_children();
      int count = rules.integer ? weigh_children<true>() : weigh_children<false>();
      if (rules.adaptive) {
        weigh_attempts(count);
        count = outbox.template sort<true>(spawns_, weights_, count);
        receive(spawns_, count, accepted_);
        add_accepted(weights_, accepted_, count);
      } else {
        receive(spawns_, outbox.template sort<false>(spawns_, nullptr, count), accepted_);
      }
    }
    return true;
  }

  void receive(const Spawn<W>* spawns, size_t count, uint8_t* accepted) {
    for (size_t done = 0; done < count; done += kBatch) {
      const int batch = std::min<size_t>(kBatch, count - done);
      land(walkers_, sweep_.replica, spawns + done, batch, accepted + done);
      thinner_.keep_within_limit();
    }
  }

  void add_accepted(const AttemptWeight* weights, const uint8_t* accepted, size_t count) {
    double* const sums = walkers_.accepted_weights(sweep_.replica);
    for (size_t n = 0; n < count; ++n) sums[weights[n].parent] += weights[n].weight * accepted[n];
  }

 private:
  void next_children() {
    if (sweep_.heavy.pending()) {
      sweep_.heavy.next_batch(walkers_, sweep_.replica, sweep_.per_walker(), children_);
      attempts_made += children_.count;
      return;
    }
    sweep_.next_batch();
    Attempts<W>& attempts = sweep_.attempts;
    attempts_made += attempts.count;
    attempts.reach = reach_.occupied.words && !sweep_.in_core ? &reach_ : nullptr;
    // Integer walkers act independently, or the run is not the published Markov chain.
    if (walkers_.rules.integer)
      for (int k = 0; k < attempts.count; ++k) attempts.uniform[k] = sweep_.stream().next();
    walkers_.hamiltonian_of(sweep_.replica).draw(attempts, children_);
    if (!walkers_.is_guided()) return;
    const double* const guides = walkers_.guides();
    for (int n = 0; n < children_.count; ++n) children_.weight[n] /= guides[children_.parent[n]];
  }

  // Each attempt carries the sign of its parent's amplitude, not the amplitude.
  template <bool kInteger>
  int weigh_children() {
    const Rules rules = walkers_.rules;
    const unsigned initiator_kind = sweep_.in_core ? kCoreMember : kInitiator;
    const double* const amplitudes = walkers_.amplitudes(sweep_.replica);
    const double scale = -time_step_ / sweep_.per_walker();
    // Under a guide, only the target knows what an amplitude is worth in walkers.
    const double cutoff =
        rules.spawn_cutoff > 0 && !walkers_.is_guided() ? rules.spawn_cutoff : 1e-300;
    const double inverse_cutoff = 1 / cutoff;
    const InitiatorRule is_initiator = walkers_.initiator_rule();
    const int children = children_.count;
    SystematicRounding rounding = cutoff_rounding_;
    int count = 0;
    for (int n = 0; n < children; ++n) {
      const uint32_t parent = children_.parent[n];
      const double source = amplitudes[parent];
      double amplitude = flip_sign(children_.weight[n] * scale, std::signbit(source));
      amplitude = kInteger ? sweep_.stream().round(amplitude)
                           : rounding.lift(amplitude, cutoff, inverse_cutoff);
      spawns_[count].determinant = children_.determinant[n];
      spawns_[count].pack(amplitude, initiator_kind * is_initiator(parent, source));
      origins_[count] = n;
      count += std::fabs(amplitude) > 0;
    }
    cutoff_rounding_ = rounding;
    return count;
  }

  // Ghanem et al., equation 13. The factor |spawn| makes it independent of generator and cutoff.
  void weigh_attempts(int count) {
    uint16_t restricted[kBatch], origins[kBatch];
    SystematicRounding rounding(sweep_.stream());
    const double share = weighed_share_;
    int wanted = 0;
    for (int n = 0; n < count; ++n) {
      weights_[n] = {children_.parent[origins_[n]], 0};
      restricted[wanted] = n;
      origins[wanted] = origins_[n];
      wanted += (spawns_[n].parent() == kNonInitiator) & rounding.round(share);
    }
    Coupling couplings[kBatch];
    // <parent|H|child>, which says what the child would spawn back. It differs from the element
    // that was drawn only if H is not Hermitian.
    walkers_.hamiltonian_of(1 - sweep_.replica)
        .couple(sweep_.attempts, children_, origins, wanted, walkers_.column(kDiagonal), couplings);
    double* const sums = walkers_.attempted_weights(sweep_.replica);
    for (int m = 0; m < wanted; ++m) {
      AttemptWeight& attempt = weights_[restricted[m]];
      attempt.weight = std::fabs(spawns_[restricted[m]].amplitude() * couplings[m].element) /
                       (share * std::max(couplings[m].diagonal - energy_, kSmallestWeightGap));
      sums[attempt.parent] += attempt.weight;
    }
  }

  Walkers<W>& walkers_;
  Thinner<W> thinner_;
  Sweep<W> sweep_;
  Reach reach_{};
  double time_step_ = 0, energy_ = 0, weighed_share_ = 1;
  SystematicRounding cutoff_rounding_;

  Children<W> children_;
  Spawn<W> spawns_[kBatch];
  uint16_t origins_[kBatch];  // each spawn's place among the children
  AttemptWeight weights_[kBatch];
  uint8_t accepted_[kBatch];
};

}  // namespace fciqmc
