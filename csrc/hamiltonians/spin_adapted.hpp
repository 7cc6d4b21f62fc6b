// A spin-free Hamiltonian between configuration state functions (Dobrautz, Smart and Alavi,
// J. Chem. Phys. 151, 094104). A draw picks electrons, then targets by their integrals, and then
// the spin couplings. fciqmc_cli/hamiltonian/spin_adapted.py builds the tables.
#pragma once

#include "containers/alias.hpp"
#include "containers/random.hpp"
#include "hamiltonians/branches.hpp"
#include "hamiltonians/hamiltonian.hpp"
#include "hamiltonians/pair_energy.hpp"

namespace fciqmc {

// What may become of two electrons, i <= j. A spectator is the outermost open shell that switches
// its step beside a single excitation. An exchange has two such shells, and moves no electron.
enum Kind : uint8_t { kDouble, kSingle, kFirstSpectates, kSecondSpectates, kExchange };

struct Target {
  float size;  // roughly, of the element
  uint8_t a, b, kind;
};

struct Targets {
  uint64_t offset;
  double total;
  uint32_t count;
};

struct SpinAdaptedTables {
  PairEnergy energy;  // of the determinant with the same bits
  const Segment* segments;
  int largest_b;
  const int32_t* pair_index;  // [orbital][orbital], and then as for a molecule
  const int64_t* row_start;
  const double* two_body;
  const double* one_body;        // [pair]
  const double* mean_fields;     // [pair ai][k]: what an electron in k adds to h_ai
  const double* exchange_rows;   // [pair ai][k]: (ak|ki)
  const Targets* lists;          // [i][j], and [orbitals][i] for one electron
  const Target* targets;         // largest first in each list
  const AliasSlot* slots;        // whose labels are places in the list
  int orbitals, singles_in_256;  // so many draws move one electron
  bool moves_holes;
};

template <int W>
class SpinAdapted final : public Hamiltonian<W> {
  using D = Determinant<W>;

 public:
  explicit SpinAdapted(const SpinAdaptedTables& tables)
      : t_(tables),
        couplings_(t_.segments),
        forks_(list_forks(t_.segments, t_.largest_b)),
        all_(D::below(t_.orbitals)) {
    flip_ = t_.moves_holes ? all_ | all_.spin_flipped() : D{};
    movers_ = (D::at(t_.energy.reference) ^ flip_).count();
  }

  bool is_spin_adapted() const override { return true; }
  D movers(const D& ket) const override { return ket ^ flip_; }
  const Couplings<W>& couplings() const { return couplings_; }

  double diagonal(const D& csf) const override {
    double sum = t_.energy.above_reference(csf);
    couplings_.exchanges(csf, csf, [&](int k, int l, double value) {
      sum += exchange_row(l, l)[k] * (value + 0.5 - (csf.has(k) ^ csf.has(l)));
    });
    return sum;
  }

  double element(const D& bra, const D& ket) const override {
    const Transfer<W> x(bra, ket);
    if (x.rank == 2) return twofold(bra, ket, x.a, x.i, x.b, x.j);
    return x.rank == 1 ? single(bra, ket, x.a, x.i) : x.rank == 0 ? exchange(bra, ket) : 0;
  }

  void column(const D& ket, std::vector<Term<W>>& terms) const override {
    large_terms(ket, 0, terms);
  }

  bool large_terms(const D& ket, double least, std::vector<Term<W>>& terms) const override {
    const D moving = configuration_of(ket ^ flip_);
    const auto add = [&](int i, int j, const Targets& list) {
      for (const Target* x = t_.targets + list.offset; x < t_.targets + list.offset + list.count;
           ++x) {
        if (x->size == 0 || kSlack * x->size < least) break;
        Move move;
        if (!prepare(ket, i, j, *x, move)) continue;
        Branches<W>(forks_.data(), ket, move.moved, move.first, move.last)
            .for_each(least / (kSlack * x->size), [&](const D& bra) {
              const double value = element_of(bra, ket, move);
              if (std::fabs(value) > std::max(least, kRounding)) terms.push_back({bra, value});
            });
      }
    };
    moving.alpha().for_each([&](int i) {
      add(i, i, list_of(t_.orbitals, i));
      moving.alpha().for_each([&](int j) {
        if (i < j || (i == j && moving.has(i + D::kBeta))) add(i, j, list_of(i, j));
      });
    });
    return true;
  }

  void draw(const Attempts<W>& attempts, Children<W>& children) const override {
    int found = 0;
    propose(attempts, [&](uint32_t parent, const Move& x, const auto& drawn) {
      if (attempts.reach && !attempts.reach->allows(parent, drawn.bra.hash())) return;
      const double value =
          x.rank < 2 ? element_of(drawn.bra, attempts.determinant(parent), x)
                     : with_integrals(
                           couplings_.combined(drawn.singlet, drawn.triplet, x.a, x.i, x.b, x.j),
                           x.a, x.i, x.b, x.j);
      children.parent[found] = parent;
      children.determinant[found] = drawn.bra;
      children.weight[found] = value / drawn.probability;
      found += std::fabs(value) > kRounding;
    });
    children.count = found;
  }

  // An excitation of the occupations, and the range of orbitals whose spins it may couple anew.
  struct Move {
    D moved;
    int rank, a, i, b, j, first, last;
  };

  // Calls visit(parent, move, what was drawn) for each attempt that finds a CSF. Separate passes
  // let the cache misses of many attempts overlap.
  template <class Visit>
  void propose(const Attempts<W>& attempts, Visit visit) const {
    struct Pending {
      const AliasSlot* slot;
      const Target* target;
      uint64_t uniform;
      double chance, total;
      int i, j;
    } pending[kBatch];
    const int count = movers_ ? attempts.count : 0, singles = movers_ > 1 ? t_.singles_in_256 : 256;
    const double of_single = singles / 256.0 / movers_;
    const double of_pair = (256 - singles) / 128.0 / std::max(movers_ * (movers_ - 1), 1);
    for (int k = 0; k < count; ++k) {
      uint64_t uniform = attempts.uniform[k];
      const D moving = attempts.determinant(attempts.parent[k]) ^ flip_;
      const int alphas = moving.alpha().count(), is_single = int(take(uniform, 256)) < singles;
      const int one = take(uniform, movers_), other = take(uniform, is_single ? 1 : movers_ - 1);
      const int p = moving.find(one, alphas) % D::kBeta;
      const int q = moving.find(is_single ? one : other + (other >= one), alphas) % D::kBeta;
      const int i = std::min(p, q), j = std::max(p, q);
      const int in_i = electrons_of(step_at(moving, i)), in_j = electrons_of(step_at(moving, j));
      const Targets& list = list_of(is_single ? t_.orbitals : i, j);
      const AliasSlot* const slot = t_.slots + list.offset + take(uniform, list.count);
      __builtin_prefetch(slot);
      const double chance = is_single ? of_single * in_i : of_pair * (i == j ? 1 : in_i * in_j);
      pending[k] = {slot, t_.targets + list.offset, uniform, chance, list.total, i, j};
    }
    for (int k = 0; k < count; ++k) {
      Pending& x = pending[k];
      __builtin_prefetch(x.target += x.slot->labels[x.slot->choose(x.uniform)]);
    }
    Move moves[kBatch];
    uint16_t kept[kBatch];
    int found = 0;
    for (int k = 0; k < count; ++k) {
      const Pending& x = pending[k];
      Move& move = moves[found];
      kept[found] = k;
      found += prepare(attempts.determinant(attempts.parent[k]), x.i, x.j, *x.target, move);
      __builtin_prefetch(&integral(move.a, move.i, move.b, move.j));
      __builtin_prefetch(&integral(move.a, move.j, move.b, move.i));
    }
    for (int n = 0; n < found; ++n) {
      const Pending& x = pending[kept[n]];
      const uint32_t parent = attempts.parent[kept[n]];
      const Move& move = moves[n];
      const Branches<W> branches(forks_.data(), attempts.determinant(parent), move.moved,
                                 move.first, move.last);
      if (branches.empty()) continue;
      // The choices so far have used most of the attempt's bits.
      const uint64_t fresh = Determinant<1>{attempts.uniform[kept[n]]}.hash();
      auto drawn = branches.draw(fresh, t_.segments);
      drawn.probability *= x.chance * x.target->size / x.total;
      visit(parent, move, drawn);
    }
  }

 private:
  static constexpr double kSlack = 2;         // by which an element may pass its size
  static constexpr double kRounding = 1e-13;  // that is left where terms cancel

  const Targets& list_of(int i, int j) const { return t_.lists[i * t_.orbitals + j]; }

  // False if the occupations forbid it.
  bool prepare(const D& ket, int i, int j, const Target& x, Move& move) const {
    const D open = open_shells(ket);
    if (x.kind == kExchange) {
      move = {ket, 0, i, i, i, i, i, j};
      return open.has(i) & open.has(j) & (x.size > 0);
    }
    D moving = ket ^ flip_;
    const auto carry = [&](int from, int to) {
      const bool has_room = step_at(moving, to) != 3;
      moving = moving ^ D::bit(from + D::kBeta * moving.has(from + D::kBeta));
      moving = moving | D::bit(to + D::kBeta * moving.has(to));
      return has_room;
    };
    int a = x.a, b = x.b;
    bool is_allowed;
    if (x.kind == kDouble) {
      is_allowed = carry(i, a) & carry(j, b);
      // A pair that moves as one leaves the spins alone.
      const int low = std::min(i == j ? D::kBeta : i, a == b ? D::kBeta : a);
      const int high = std::max(i == j ? -1 : j, a == b ? -1 : b);
      move.rank = 2, move.first = high < 0 ? 0 : low, move.last = high;
    } else {
      const int spectator = x.kind == kFirstSpectates ? i : j;
      j = i = i + j - spectator, b = a;
      is_allowed = carry(i, a) & (x.kind == kSingle || open.has(spectator));
      move.rank = 1, move.first = std::min({i, a, spectator}),
      move.last = std::max({i, a, spectator});
    }
    if (t_.moves_holes) std::swap(a, i), std::swap(b, j);
    move.moved = moving ^ flip_, move.a = a, move.i = i, move.b = b, move.j = j;
    return is_allowed;
  }

  double element_of(const D& bra, const D& ket, const Move& x) const {
    if (x.rank == 2) return twofold(bra, ket, x.a, x.i, x.b, x.j);
    return x.rank == 1 ? single(bra, ket, x.a, x.i) : exchange(bra, ket);
  }

  double twofold(const D& bra, const D& ket, int a, int i, int b, int j) const {
    const auto factors = couplings_.twofold(bra, ket, a, i, b, j);
    return factors.direct == 0 && factors.exchanged == 0 ? 0 : with_integrals(factors, a, i, b, j);
  }

  double with_integrals(typename Couplings<W>::Pair factors, int a, int i, int b, int j) const {
    return factors.direct * integral(a, i, b, j) + factors.exchanged * integral(a, j, b, i);
  }

  double single(const D& bra, const D& ket, int a, int i) const {
    const double* const row = exchange_row(a, i);
    double sum = 0;
    const double plain =
        couplings_.single(bra, ket, a, i, [&](int k, double x) { sum += row[k] * x; });
    if (plain == 0) return sum;
    const double* const fields = t_.mean_fields + size_t(pair(a, i)) * t_.orbitals;
    double field = t_.one_body[pair(a, i)] - fields[i];
    ket.for_each([&](int k) { field += fields[k % D::kBeta]; });
    return sum + plain * field;
  }

  double exchange(const D& bra, const D& ket) const {
    double sum = 0;
    couplings_.exchanges(bra, ket,
                         [&](int k, int l, double x) { sum += exchange_row(l, l)[k] * x; });
    return sum;
  }

  int32_t pair(int a, int i) const { return t_.pair_index[a * t_.orbitals + i]; }
  const double* exchange_row(int a, int i) const {
    return t_.exchange_rows + size_t(pair(a, i)) * t_.orbitals;
  }

  const double& integral(int a, int i, int b, int j) const {
    const int32_t left = pair(a, i), right = pair(b, j), larger = std::max(left, right);
    return t_.two_body[t_.row_start[larger] + (left ^ right ^ larger)];
  }

  const SpinAdaptedTables t_;
  const Couplings<W> couplings_;
  const std::vector<Fork> forks_;
  const D all_;
  D flip_;  // turns electrons into holes, if those move
  int movers_;
};

}  // namespace fciqmc
