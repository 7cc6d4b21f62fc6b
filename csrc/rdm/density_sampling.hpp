// The remaining terms of the density matrices, through spawns of their own.
//
// Heat-bath spawns never reach a pair with H_ij = 0, and hardly one with a small element, which
// spoils properties. These are uniform within the sector, but for extra draws of the spin swaps
// on which <S^2> rests. One replica spawns, and the other's amplitude on the target is the weight.
#pragma once

#include "propagation/attempts.hpp"
#include "propagation/outbox.hpp"
#include "rdm/density.hpp"

namespace fciqmc {

template <int W>
class DensitySampler {
  using D = Determinant<W>;

 public:
  DensitySampler(Walkers<W>& walkers, DensitySums<W>& sums)
      : walkers_(walkers),
        sums_(sums),
        t_(sums.tables),
        electrons_(walkers.reference.count()),
        alphas_(walkers.reference.alpha().count()) {}

  void begin(int replica, const Rates& rates) {
    rates_ = {rates.core, rates.rest, INFINITY, true};
    sweep_.open(walkers_, replica, rates_);
  }

  bool resume(Outbox<W>& outbox) {
    while (!sweep_.finished()) {
      if (outbox.full()) return false;
      sweep_.next_batch();
      const Attempts<W>& attempts = sweep_.attempts;
      int count = 0;
      for (int k = 0; k < attempts.count; ++k) {
        const uint32_t parent = attempts.parent[k];
        count += draw(attempts.determinant(parent), attempts.uniform[k], sweep_.counts[parent],
                      probes_[count]);
      }
      receive(probes_, outbox.template sort<false>(probes_, nullptr, count));
    }
    return true;
  }

  void receive(const Spawn<W>* probes, size_t count) {
    const double* const amplitudes = walkers_.amplitudes(1 - sweep_.replica);
    walkers_.table.find_each(
        count, [&](size_t n) -> auto& { return probes[n].determinant; },
        [&](size_t n, size_t j) {
          const D& target = probes[n].determinant;
          if (j >= walkers_.occupied || amplitudes[j] == 0 || target == walkers_.reference) return;
          const Probe probe = bit_cast<Probe>(probes[n].packed);
          const bool to_core = j < walkers_.core;
          if (!(probe.from_core && to_core)) add(target, probe, j, amplitudes[j], to_core);
        });
    sums_.flush();
  }

 private:
  // Of every kShares attempts, one draws a single and one a spin swap.
  static constexpr int kShares = 6;

  // Travels in the place of a spawn's amplitude.
  struct Probe {
    uint64_t p : 10, q : 10, a : 10, b : 10, negative : 1, flipped : 1, from_core : 1, size : 16;
  };

  // The leading bits of |amplitude|. Both ends of a pair cut alike, so their shares add up to one.
  static uint16_t shortened(double amplitude) {
    return bit_cast<uint32_t>(float(std::max(std::fabs(amplitude), 1e-30))) >> 15;
  }

  double attempts_from(uint16_t size, bool in_core) const {
    return bit_cast<float>(uint32_t(size) << 15) * (in_core ? rates_.core : rates_.rest);
  }

  bool draw(const D& ket, uint64_t uniform, double amplitude, Spawn<W>& out) const {
    const int kind = take(uniform, kShares);
    Transition x;
    if (kind == 0) {
      x.p = x.q = ket.find(take(uniform, electrons_), alphas_);
      const DensityBlock block = t_.orbital_blocks[x.p];
      x.a = x.b = t_.orbitals[block.first + take(uniform, block.count)];
    } else if (kind == 1) {
      const D open = ket.unpaired();
      const int up = open.alpha().count(), down = open.count() - up;
      if (up == 0 || down == 0) return false;
      x.p = open.find({0, uint8_t(take(uniform, up))});
      x.q = open.find({1, uint8_t(take(uniform, down))});
      x.a = x.q - D::kBeta;
      x.b = x.p + D::kBeta;
      if (pair_block(x.p, x.q).first != pair_block(x.a, x.b).first) return false;
    } else {
      if (electrons_ < 2) return false;
      const int one = take(uniform, electrons_), other = take(uniform, electrons_ - 1);
      x.p = ket.find(std::min(one, other), alphas_);
      x.q = ket.find(other >= one ? other + 1 : one, alphas_);
      const DensityBlock block = pair_block(x.p, x.q);
      const uint16_t* const members =
          t_.pair_members + 2 * (block.first + take(uniform, block.count));
      x.a = members[0];
      x.b = members[1];
    }
    const D bra = (ket ^ (D::bit(x.p) | D::bit(x.q))) | D::bit(x.a) | D::bit(x.b);
    const D partners[2] = {bra, bra.spin_flipped()};
    const bool flipped = walkers_.paired && partners[1] < bra;
    const Probe probe{
        x.p, x.q, x.a, x.b, amplitude < 0, flipped, sweep_.in_core, shortened(amplitude)};
    out.determinant = partners[flipped];
    out.packed = bit_cast<uint64_t>(probe);
    return !(ket.has(x.a) | ket.has(x.b));
  }

  DensityBlock pair_block(int p, int q) const {
    return t_.pair_blocks[t_.pair_index[p * D::kBits + q]];
  }

  double probability(const D& ket, const Transition& x) const {
    if (x.p == x.q) return 1.0 / kShares / electrons_ / t_.orbital_blocks[x.p].count;
    const double pairs = electrons_ * (electrons_ - 1) / 2.0;
    const double as_double = (kShares - 2.0) / kShares / pairs / pair_block(x.p, x.q).count;
    if (!x.swaps_spins(D::kBeta)) return as_double;
    const D open = ket.unpaired();
    const int up = open.alpha().count();
    return as_double + 1.0 / kShares / (up * (open.count() - up));
  }

  void add(const D& determinant, const Probe& probe, size_t position, double amplitude,
           bool to_core) {
    const Transition x{uint16_t(probe.p), uint16_t(probe.q), uint16_t(probe.a), uint16_t(probe.b)};
    const D bra = probe.flipped ? determinant.spin_flipped() : determinant;
    const D ket = (bra ^ (D::bit(x.a) | D::bit(x.b))) | D::bit(x.p) | D::bit(x.q);
    const Hamiltonian<W>& hamiltonian = walkers_.hamiltonian_of(sweep_.replica);
    const int parity = Excitation<W>(bra, ket).parity;
    const bool is_guided = walkers_.is_guided();
    const double attempts = (probe.from_core ? rates_.core : rates_.rest) * probability(ket, x) *
                            (is_guided ? walkers_.trial->guide(ket) : 1);
    const double count = is_guided ? amplitude * walkers_.guides()[position] : amplitude;
    // The other replica samples the same product from its other end. Each end counts in
    // proportion to its attempts (Veach's balance heuristic), so that no light parent of a heavy
    // target makes a spike.
    const double forth = attempts_from(probe.size, probe.from_core);
    const double share = forth / (forth + attempts_from(shortened(count), to_core));
    const double weight =
        share * amplitude * hamiltonian.coefficient(bra) / hamiltonian.coefficient(ket) / attempts;
    const Weights direction = sweep_.replica ? Weights{0, 1} : Weights{1, 0};
    sums_.add(ket, x, direction * flip_sign(weight, parity ^ probe.negative));
    sums_.traces.trace_energy +=
        flip_sign(weight, probe.negative) * hamiltonian.determinants().element(bra, ket);
  }

  Walkers<W>& walkers_;
  DensitySums<W>& sums_;
  const DensityTables t_;
  const int electrons_, alphas_;
  Rates rates_{};
  Sweep<W> sweep_;
  Spawn<W> probes_[kBatch];
};

}  // namespace fciqmc
