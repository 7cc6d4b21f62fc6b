// A guided step in continuous time: exp(-time_step H), sampled without any error of the step
// (Trivedi and Ceperley, Phys. Rev. B 41, 4552). Each walker moves by itself, at the rates of its
// flows, while its weight follows the local energy. So no noise comes from births and deaths.
// Walkers annihilate where they land. What lands is in walkers, and settling.hpp adds the shift.
//
// A `lift` x replaces H by H + x V. V moves each element that violates T's signs to the diagonal,
// such that V T = 0 (Sorella, Phys. Rev. B 64, 024512). From x = 1 on, no sign problem is left.
#pragma once

#include "propagation/outbox.hpp"
#include "spaces/guided_moves.hpp"

namespace fciqmc {

template <int W>
class Flights {
 public:
  Flights(Walkers<W>& walkers, const Gutzwiller<W>& function, const MoveTables& tables,
          const double* lifts)
      : walkers_(walkers), moves_(function, tables) {
    std::copy_n(lifts, walkers.rules.replicas, lifts_);
  }

  // Of a replica's last step: <T|H|C> and <T|C> at its start, and the determinants visited.
  struct Sums {
    double element, overlap, visits;
  } sums[kMostReplicas] = {};

  void begin(int replica, double time_step) {
    replica_ = replica;
    time_step_ = time_step;
    lift_ = lifts_[replica];
    counts_ = walkers_.counts(replica);
    next_parent_ = waiting_ = 0;
    sums[replica] = {};
  }

  // Pauses when the outbox fills. Returns whether every walker has flown.
  bool resume(Outbox<W>& outbox) {
    while (waiting_ || next_parent_ < walkers_.occupied) {
      if (outbox.full()) return false;
      int count = 0;
      while (count < kBatch && (waiting_ || open_next_parent())) count += fly(spawns_[count]);
      receive(spawns_, outbox.template sort<false>(spawns_, nullptr, count));
    }
    return true;
  }

  void receive(const Spawn<W>* spawns, size_t count) {
    uint8_t accepted[kBatch];
    for (size_t done = 0; done < count; done += kBatch) {
      land(walkers_, replica_, spawns + done, std::min<size_t>(kBatch, count - done), accepted);
      walkers_.note_rows();
    }
  }

 private:
  Random& random() const { return walkers_.streams[replica_]; }

  // Returns the energy by which a weight there decays.
  double arrive(Position<W>& at) {
    moves_.list(at, std::fabs(1 - lift_));
    ++sums[replica_].visits;
    return walkers_.hamiltonian.diagonal(at.determinant) + lift_ * at.violation - at.rate();
  }

  // Splits it into walkers. Their first waits are evenly spaced, so that as many stay as should.
  bool open_next_parent() {
    while (next_parent_ < walkers_.occupied && counts_[next_parent_] == 0) ++next_parent_;
    if (next_parent_ == walkers_.occupied) return false;
    const size_t parent = next_parent_++;
    const double count = counts_[parent];
    flock_ = std::max(std::floor(std::fabs(count)), 1.0);
    weight_ = count / flock_;
    moves_.start(walkers_.table.determinant(parent), home_);
    home_energy_ = arrive(home_);
    const int draws = kWeakDraws * std::min(flock_, kMostMeasured);
    const auto [element, amplitude] = moves_.measure(home_, draws, random());
    sums[replica_].element += count * element;
    sums[replica_].overlap += count * amplitude;

    phase_ = random().uniform();
    choice_ = random().next();
    const double leaving = -std::expm1(-time_step_ * (home_.rate() + moves_.t.weak_rate));
    waiting_ = std::ceil(flock_ * leaving - phase_);
    if (waiting_ < flock_)
      walkers_.table.channels(parent)[replica_] +=
          (flock_ - waiting_) * weight_ * std::exp(-time_step_ * home_energy_);
    return true;
  }

  // One walker of the parent, if any is to leave it.
  bool fly(Spawn<W>& spawn) {
    if (!waiting_) return false;
    const Position<W>* at = &home_;
    double weight = weight_, energy = home_energy_, exponent = 0, left = time_step_;
    double wait = (--waiting_ + phase_) / flock_;
    double choice = double(int64_t((choice_ += kGoldenStep) >> 11)) * 0x1p-53;
    for (;; wait = random().uniform(), choice = random().uniform()) {
      const double rate = at->rate() + moves_.t.weak_rate;
      const double time = std::min(left, -std::log(1 - wait) / rate);
      exponent -= time * energy;
      if (!((left -= time) > 0)) break;
      Transition x;
      double flow;
      if (choice * rate < at->rate()) {
        const size_t n = moves_.pick(*at, choice * rate / at->rate());
        x = moves_.transition(at->determinant, n);
        flow = at->flows[n];
      } else if (!takes_weak_move(*at, x, flow, weight)) {
        continue;
      }
      const bool is_turned = flow > 0 && lift_ > 1;
      weight = flip_sign(weight, moves_.is_negative(at->determinant, x, flow) == is_turned);
      moves_.move(*at, x, away_);
      energy = arrive(away_);
      at = &away_;
    }
    spawn.determinant = at->determinant;
    spawn.pack(weight * std::exp(exponent), kInitiator);
    return true;
  }

  // The weak terms act at random times, each as 1 - H / rate. The walker takes one of its parts.
  bool takes_weak_move(const Position<W>& at, Transition& x, double& flow, double& weight) {
    flow = moves_.draw_weak(at, random(), x) / moves_.t.weak_rate;
    if (flow == 0) return false;
    const double staying = 1 - lift_ * std::max(flow, 0.0);
    const double going = std::max(-flow, std::fabs(1 - lift_) * flow);
    const double both = std::fabs(staying) + going;
    const bool goes = random().uniform() * both < going;
    weight *= goes ? both : std::copysign(both, staying);
    return goes;
  }

  static constexpr double kWeakDraws = 4, kMostMeasured = 1e4;  // for each walker; and walkers
  static constexpr uint64_t kGoldenStep = 0x9e3779b97f4a7c15;   // which spreads choices evenly
  Walkers<W>& walkers_;
  const GuidedMoves<W> moves_;
  double lifts_[kMostReplicas] = {};

  int replica_ = 0;
  double time_step_ = 0, lift_ = 0;
  const double* counts_ = nullptr;
  size_t next_parent_ = 0;

  // The open parent: its walkers, those still to leave, and what they share.
  Position<W> home_, away_;
  double flock_ = 0, waiting_ = 0, weight_ = 0, home_energy_ = 0, phase_ = 0;
  uint64_t choice_ = 0;
  Spawn<W> spawns_[kBatch];
};

}  // namespace fciqmc
