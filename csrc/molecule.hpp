// The Hamiltonian of a table of integrals, with heat-bath draws.
#pragma once

#include "alias.hpp"
#include "hamiltonian.hpp"
#include "pair_energy.hpp"
#include "random.hpp"

namespace fciqmc {

// Where the electrons in two given orbitals may go. Labels are two spatial orbitals, low byte
// first, and the bases turn them into bits.
struct TargetTable {
  uint64_t offset;
  double total;
  uint32_t count;
  uint16_t first_base, second_base;
};

// Built by hamiltonian/heat_bath.py; the layout of the integrals is that of system/integrals.py.
struct MoleculeTables {
  PairEnergy energy;
  const int32_t* pair_index;   // [bit][bit], for equal spins
  const int64_t* row_start;    // [pair]
  const double* two_body;      // [row_start[larger pair] + smaller pair]
  const double* one_body;      // [pair]
  const double* single_rows;   // [pair][bit], <ak||pk>, the spin of k taken relative to that of p
  const double* single_share;  // [pair], the pair's weight in its alias table
  const TargetTable* targets;  // [bit][bit], with singles on the diagonal
  const AliasSlot* slots;
  const Move* moves;
  uint32_t move_count;
};

template <int W>
class Molecule final : public Hamiltonian<W> {
  using D = Determinant<W>;

 public:
  explicit Molecule(const MoleculeTables& tables) : t_(tables) {}

  double diagonal(const D& function) const override { return t_.energy.above_reference(function); }

  double element(const D& bra, const D& ket) const override {
    const Excitation<W> x(bra, ket);
    if (x.rank == 1) return flip_sign(single(ket, x.from[0], x.to[0]), x.parity);
    if (x.rank == 2) return flip_sign(twofold(x.from[0], x.from[1], x.to[0], x.to[1]), x.parity);
    return 0;
  }

  void column(const D& ket, std::vector<Term<W>>& terms) const override {
    int occupied[D::kBits];
    const int electrons = ket.list(occupied);
    for (int i = 0; i < electrons; ++i)
      for (int j = i; j < electrons; ++j) {
        const TargetTable& table = t_.targets[occupied[i] * D::kBits + occupied[j]];
        const D spectators = ket ^ (D::bit(occupied[i]) | D::bit(occupied[j]));
        for (uint32_t s = 0; s < table.count; ++s) {
          const unsigned label = t_.slots[table.offset + s].labels[0];
          const int a = table.first_base + (label & 255), b = table.second_base + (label >> 8);
          if (ket.has(a) || ket.has(b)) continue;
          const D bra = spectators | D::bit(a) | D::bit(b);
          if (const double value = element(bra, ket)) terms.push_back({bra, value});
        }
      }
  }

  // Separate passes, free of branches, so that the cache misses of many attempts overlap.
  void draw(const Attempts<W>& attempts, Children<W>& children) const override {
    struct Pending {
      const AliasSlot* slot;
      uint64_t uniform;
      double weight;
      uint32_t parent;
      uint16_t p, q, a, b;
    } pending[kBatch];
    const MoleculeTables t = t_;
    const int count = attempts.count;

    for (int k = 0; k < count; ++k) {
      uint64_t uniform = attempts.uniform[k];
      const D& parent = attempts.determinant(attempts.parent[k]);
      const Move& move = t.moves[take(uniform, t.move_count)];
      const int p = parent.find(move.first), q = parent.find(move.second);
      const TargetTable& table = t.targets[p * D::kBits + q];
      const AliasSlot* slot = t.slots + table.offset + take(uniform, table.count);
      __builtin_prefetch(slot);
      pending[k] = {slot,
                    uniform,
                    table.total * move.inverse_probability,
                    attempts.parent[k],
                    uint16_t(p),
                    uint16_t(q),
                    table.first_base,
                    table.second_base};
    }

    uint16_t open[kBatch];
    int found = 0;
    for (int k = 0; k < count; ++k) {
      Pending& x = pending[k];
      const D& parent = attempts.determinant(x.parent);
      const int outcome = x.slot->choose(x.uniform);
      const unsigned label = x.slot->labels[outcome];
      const unsigned a = x.a + (label & 255), b = x.b + (label >> 8);
      x.uniform = x.slot->negative(outcome);
      x.a = a;
      x.b = b;
      open[found] = k;
      found += !(parent.has(a) | parent.has(b));
    }

    uint16_t singles[kBatch];
    int single_count = 0;
    for (int n = 0; n < found; ++n) {
      const Pending& x = pending[open[n]];
      const D spectators = attempts.determinant(x.parent) ^ (D::bit(x.p) | D::bit(x.q));
      children.parent[n] = x.parent;
      children.determinant[n] = spectators | D::bit(x.a) | D::bit(x.b);
      children.weight[n] =
          flip_sign(x.weight, x.uniform ^ excitation_parity(spectators, x.p, x.q, x.a, x.b));
      singles[single_count] = n;
      single_count += x.p == x.q;
    }
    children.count = found;

    // A single's element depends on the other electrons, so its table holds only an estimate.
    for (int s = 0; s < single_count; ++s) {
      const Pending& x = pending[open[singles[s]]];
      const D& parent = attempts.determinant(x.parent);
      const double ratio = single(parent, x.p, x.a) / t.single_share[pair(x.a, x.p)];
      children.weight[singles[s]] =
          flip_sign(x.weight * ratio, excitation_parity(parent ^ D::bit(x.p), x.p, x.a));
    }
  }

 private:
  int32_t pair(int a, int p) const { return t_.pair_index[a * D::kBits + p]; }

  // (ap|bq)
  double integral(int a, int p, int b, int q) const {
    const int32_t left = pair(a, p), right = pair(b, q);
    return t_.two_body[t_.row_start[std::max(left, right)] + std::min(left, right)];
  }

  double single(const D& ket, int p, int a) const {
    const size_t index = pair(a, p);
    const double* row = t_.single_rows + index * D::kBits;
    const int spin = p & D::kBeta;
    double value = t_.one_body[index];
    ket.for_each([&](int k) { value += row[k ^ spin]; });
    return value;
  }

  // <ab||pq> for p < q and a < b.
  double twofold(int p, int q, int a, int b) const {
    const double direct = integral(a, p, b, q);
    return (p ^ q) & D::kBeta ? direct : direct - integral(b, p, a, q);
  }

  MoleculeTables t_;
};

}  // namespace fciqmc
