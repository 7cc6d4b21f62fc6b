// Heat-bath draws (after Holmes, Changlani and Umrigar, J. Chem. Theory Comput. 12, 1561): pick the
// electrons, then their targets in proportion to the element. A draw onto an occupied orbital is
// dropped. The tables are built by hamiltonian/heat_bath.py.
//
// In nearly full orbitals most draws would be dropped. There the holes move instead, by the same
// tables, since a real symmetric element is the same in both directions.
#pragma once

#include <algorithm>
#include <utility>

#include "containers/alias.hpp"
#include "containers/random.hpp"
#include "hamiltonians/hamiltonian.hpp"

namespace fciqmc {

// One entry of the list from which an attempt picks, uniformly, the electrons to move. A move
// that deserves more attempts is listed more than once. Both are the same for a single.
struct Move {
  Electron first, second;
  double inverse_probability;
};

// Where the electrons in two given orbitals may go. Labels are two spatial orbitals, low byte
// first, and the bases turn them into bits.
struct TargetTable {
  uint64_t offset;
  double total;
  uint32_t count;
  uint16_t first_base, second_base;
};

struct HeatBath {
  const TargetTable* targets;  // [bit][bit], with singles on the diagonal
  const AliasSlot* slots;
  const Move* moves;
  uint32_t move_count;
  // [bit], or null. The tables hold each element over the sum of its targets' levels.
  const double* levels;
  // The bits of all orbitals, if holes move; otherwise null.
  const uint64_t* full;

  template <int W>
  Determinant<W> flip() const {
    return full ? Determinant<W>::at(full) : Determinant<W>{};
  }

  // Its electrons, or its holes if those may move and are fewer.
  template <int W>
  Determinant<W> movers(const Determinant<W>& ket) const {
    const Determinant<W> flipped = ket ^ flip<W>();
    return flipped.count() < ket.count() ? flipped : ket;
  }

  // `single(p, a)` and `twofold(p, q, a, b)` give elements without their parity.
  template <int W, class Single, class Twofold>
  void column(const Determinant<W> ket, std::vector<Term<W>>& terms, Single single, Twofold twofold,
              bool with_doubles = true) const {
    using D = Determinant<W>;
    int occupied[D::kListRoom];
    const D moving = movers(ket);
    const int electrons = moving.list(occupied);
    for (int i = 0; i < electrons; ++i)
      for (int j = i; j < (with_doubles ? electrons : i + 1); ++j) {
        const int p = occupied[i], q = occupied[j];
        const TargetTable table = targets[p * D::kBits + q];
        const D left = ket ^ (D::bit(p) | D::bit(q));
        const size_t before = terms.size();
        terms.resize(before + table.count);
        Term<W>* next = terms.data() + before;
        const auto for_each_target = [&](auto visit) {
          const AliasSlot *slot = slots + table.offset, *const end = slot + table.count;
          for (; slot < end; ++slot) {
            const int first = table.first_base + (slot->labels[0] & 255),
                      second = table.second_base + (slot->labels[0] >> 8);
            const int upper = std::max(first, second);
            visit(first ^ second ^ upper, upper);
          }
        };
        if (p == q)
          for_each_target([&](int a, int) {
            if (moving.has(a)) return;
            const D bra = left ^ D::bit(a);
            const double value = flip_sign(single(p, a), excitation_parity(bra & ket, p, a));
            *next = {bra, value};
            next += value != 0;
          });
        else
          for_each_target([&](int a, int b) {
            const double value = twofold(p, q, a, b);
            const D bra = left ^ D::bit(a) ^ D::bit(b);
            *next = {bra, flip_sign(value, excitation_parity(bra & ket, p, q, a, b))};
            next += !(moving.has(a) | moving.has(b)) & (value != 0);
          });
        terms.resize(next - terms.data());
      }
  }

  // Separate passes, free of branches, so that the cache misses of many attempts overlap.
  // `single(parent, p, a)` gives a single's element, and its weight in the table.
  template <int W, class Single>
  void draw(const Attempts<W>& attempts, Children<W>& children, Single single) const {
    using D = Determinant<W>;
    struct Pending {
      const AliasSlot* slot;
      uint64_t uniform;
      double weight;
      uint32_t parent;
      Transition moved;
    } pending[kBatch];
    const HeatBath t = *this;
    const int count = attempts.count;
    const D flipped = flip<W>();

    for (int k = 0; k < count; ++k) {
      uint64_t uniform = attempts.uniform[k];
      const D moving = attempts.determinant(attempts.parent[k]) ^ flipped;
      const Move& move = t.moves[take(uniform, t.move_count)];
      const int p = moving.find(move.first), q = moving.find(move.second);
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

    uint8_t is_kept[kBatch];
    for (int k = 0; k < count; ++k) {
      Pending& x = pending[k];
      const D moving = attempts.determinant(x.parent) ^ flipped;
      const int outcome = x.slot->choose(x.uniform);
      const unsigned label = x.slot->labels[outcome];
      const unsigned a = x.moved.a + (label & 255), b = x.moved.b + (label >> 8);
      x.uniform = x.slot->negative(outcome);
      x.moved.a = a;
      x.moved.b = b;
      is_kept[k] = !(moving.has(a) | moving.has(b));
    }
    uint16_t open[kBatch];
    int found = 0;
    for (int k = 0; k < count; ++k) {
      open[found] = k;
      found += is_kept[k];
    }

    if (attempts.reach) {
      const Reach reach = *attempts.reach;
      uint64_t hashes[kBatch];
      for (int n = 0; n < found; ++n) {
        const Pending& x = pending[open[n]];
        const auto [p, q, a, b] = x.moved;
        const D moved = D::bit(p) | D::bit(q) | D::bit(a) | D::bit(b);
        reach.occupied.prefetch(hashes[n] = (attempts.determinant(x.parent) ^ moved).hash());
      }
      for (int n = 0; n < found; ++n) is_kept[n] = reach.allows(pending[open[n]].parent, hashes[n]);
      const int listed = std::exchange(found, 0);
      for (int n = 0; n < listed; ++n) {
        open[found] = open[n];
        found += is_kept[n];
      }
    }

    uint16_t singles[kBatch];
    int single_count = 0;
    for (int n = 0; n < found; ++n) {
      const Pending& x = pending[open[n]];
      const auto [p, q, a, b] = x.moved;
      const D parent = attempts.determinant(x.parent);
      const D child = parent ^ (D::bit(p) | D::bit(q) | D::bit(a) | D::bit(b));
      children.parent[n] = x.parent;
      children.moved[n] = x.moved;
      children.determinant[n] = child;
      children.weight[n] =
          flip_sign(x.weight, x.uniform ^ excitation_parity(parent & child, p, q, a, b));
      singles[single_count] = n;
      single_count += x.moved.p == x.moved.q;
    }
    children.count = found;

    // A single's element depends on the other electrons, so its table holds only an estimate.
    for (int s = 0; s < single_count; ++s) {
      const Pending& x = pending[open[singles[s]]];
      const D& parent = attempts.determinant(x.parent);
      const auto [element, share] = single(parent, x.moved.p, x.moved.a);
      const double ratio = (children.single_element[singles[s]] = element) / share;
      const D spectators = parent & children.determinant[singles[s]];
      children.weight[singles[s]] =
          flip_sign(x.weight * ratio, excitation_parity(spectators, x.moved.p, x.moved.a));
    }
    if (t.levels)
      for (int n = 0; n < found; ++n)
        children.weight[n] *= t.levels[children.moved[n].a] + t.levels[children.moved[n].b];
  }
};

}  // namespace fciqmc
