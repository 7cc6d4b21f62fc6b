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
  using S = Shells<W>;

 public:
  explicit SpinAdapted(const SpinAdaptedTables& tables)
      : t_(tables),
        couplings_(t_.segments),
        forks_(list_forks(t_.segments, t_.largest_b)),
        all_(D::below(t_.orbitals)) {
    flip_ = t_.moves_holes ? all_ | all_.spin_flipped() : D{};
    movers_ = (D::at(t_.energy.reference) ^ flip_).count();
  }

  SpinAdapted(const SpinAdapted&) = delete;  // its forks point to each other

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
        if (!allows(ket, i, j, *x)) continue;
        const Move move = x->kind == kDouble ? move_two(ket, i, j, *x) : move_fewer(ket, i, j, *x);
        Branches<W>(forks_.data(), ket, move.to)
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
                     : with_integrals(couplings_.combined(drawn.factors[0], drawn.factors[1], x.a,
                                                          x.i, x.b, x.j),
                                      x.a, x.i, x.b, x.j);
      children.parent[found] = parent;
      children.determinant[found] = drawn.bra;
      children.weight[found] = value / drawn.probability;
      found += std::fabs(value) > kRounding;
    });
    children.count = found;
  }

  // An excitation of the occupations.
  struct Move {
    Recoupling<W> to;
    int rank, a, i, b, j;
  };

  // Calls visit(parent, move, what was drawn) for each attempt that finds a CSF. Separate passes
  // let the cache misses of many attempts overlap.
  template <class Visit>
  void propose(const Attempts<W>& attempts, Visit visit) const {
    Pending pending[kBatch];
    const int count = movers_ ? attempts.count : 0, singles = movers_ > 1 ? t_.singles_in_256 : 256;
    for (int k = 0; k < count; ++k) {
      uint64_t uniform = attempts.uniform[k];
      const D moving = attempts.determinant(attempts.parent[k]) ^ flip_;
      const int alphas = moving.alpha().count(), is_pair = int(take(uniform, 256)) >= singles;
      const int one = take(uniform, movers_), other = take(uniform, 1 + is_pair * (movers_ - 2));
      const int second = one + is_pair * (other + (other >= one) - one);
      const int p = unsigned(moving.find(one, alphas)) % D::kBeta;
      const int q = unsigned(moving.find(second, alphas)) % D::kBeta;
      const int j = std::max(p, q), i = p ^ q ^ j;  // std::min would bring a branch
      const Targets& list = list_of(t_.orbitals + is_pair * (i - t_.orbitals), j);
      const AliasSlot* const slot = t_.slots + list.offset + take(uniform, list.count);
      __builtin_prefetch(slot);
      pending[k] = {slot, t_.targets + list.offset, uniform, list.total, i, j};
    }
    for (int k = 0; k < count; ++k) {
      Pending& x = pending[k];
      __builtin_prefetch(x.target += x.slot->labels[x.slot->choose(x.uniform)]);
    }
    // Doubles go apart from the rest, so that the branches on a move's kind are predicted.
    uint16_t doubles[kBatch], others[kBatch];
    int double_count = 0, other_count = 0;
    for (int k = 0; k < count; ++k) {
      const Pending& x = pending[k];
      const int is_double = x.target->kind == kDouble;
      doubles[double_count] = others[other_count] = k;
      double_count += is_double & has_room(attempts.determinant(attempts.parent[k]), *x.target);
      other_count += 1 - is_double;
    }

    const double of_single = singles / 256.0 / movers_;
    const double of_pair = (256 - singles) / 128.0 / std::max(movers_ * (movers_ - 1), 1);
    const auto couple = [&](int k, const D& ket, const Move& move, double chance) {
      // The choices so far have used most of the attempt's bits.
      const uint64_t fresh = Determinant<1>{attempts.uniform[k]}.hash();
      auto drawn = Branches<W>(forks_.data(), ket, move.to).draw(fresh);
      if (drawn.probability == 0) return;
      drawn.probability *= chance * pending[k].target->size / pending[k].total;
      visit(attempts.parent[k], move, drawn);
    };
    for (int n = 0; n < double_count; ++n) {
      const Pending& x = pending[doubles[n]];
      const D& ket = attempts.determinant(attempts.parent[doubles[n]]);
      const Move move = move_two(ket, x.i, x.j, *x.target);
      __builtin_prefetch(&integral(move.a, move.i, move.b, move.j));
      __builtin_prefetch(&integral(move.a, move.j, move.b, move.i));
      couple(doubles[n], ket, move, of_pair * pairs_in(ket, x.i, x.j));
    }
    for (int n = 0; n < other_count; ++n) {
      const Pending& x = pending[others[n]];
      const D& ket = attempts.determinant(attempts.parent[others[n]]);
      if (!allows(ket, x.i, x.j, *x.target)) continue;
      const double chance = x.target->kind == kSingle ? of_single * movers_in(ket, x.i)
                                                      : of_pair * pairs_in(ket, x.i, x.j);
      couple(others[n], ket, move_fewer(ket, x.i, x.j, *x.target), chance);
    }
  }

 private:
  static constexpr double kSlack = 2;         // by which an element may pass its size
  static constexpr double kRounding = 1e-13;  // that is left where terms cancel

  struct Pending {
    const AliasSlot* slot;
    const Target* target;
    uint64_t uniform;
    double total;
    int i, j;
  };

  const Targets& list_of(int i, int j) const { return t_.lists[i * t_.orbitals + j]; }

  // Of orbitals that hold some.
  static int movers_in(const D& ket, int i) { return 2 - Steps<W>::of(ket).open().has(i); }
  static int pairs_in(const D& ket, int i, int j) {
    return movers_in(ket, i) * movers_in(ket, j) - 3 * (i == j);
  }

  // For a double's two movers.
  bool has_room(const D& ket, const Target& x) const {
    const auto moving = Steps<W>::of(ket ^ flip_);
    const S a = S::bit(x.a), b = S::bit(x.b);
    return ((moving.full() & (a | b)) | (moving.open() & a & b)) == S{};
  }

  // Whether the occupations allow it.
  bool allows(const D& ket, int i, int j, const Target& x) const {
    if (x.kind == kDouble) return has_room(ket, x);
    const auto moving = Steps<W>::of(ket ^ flip_);
    const S open = moving.open();
    if (x.kind == kExchange) return open.has(i) & open.has(j) & (x.size > 0);
    const int spectator = x.kind == kFirstSpectates ? i : j;
    return !moving.full().has(x.a) && (x.kind == kSingle || open.has(spectator));
  }

  Move move_two(const D& csf, int i, int j, const Target& x) const {
    int a = x.a, b = x.b;
    if (t_.moves_holes) std::swap(a, i), std::swap(b, j);
    const auto ket = Steps<W>::of(csf);
    const S changed = S::bit(i) ^ S::bit(j) ^ S::bit(a) ^ S::bit(b);
    const S filled = (ket.open() & (S::bit(a) | S::bit(b))) | (S::bit(a) & S::bit(b));
    const S full = ket.full().without(S::bit(i) | S::bit(j)) | filled;
    return {{ket.open() ^ changed, full, changed}, 2, a, i, b, j};
  }

  Move move_fewer(const D& csf, int i, int j, const Target& x) const {
    const auto ket = Steps<W>::of(csf);
    const S chosen = S::bit(i) | S::bit(j);
    if (x.kind == kExchange) return {{ket.open(), ket.full(), chosen}, 0, i, i, i, i};
    int a = x.a;
    i = x.kind == kFirstSpectates ? j : i;
    if (t_.moves_holes) std::swap(a, i);
    const S changed = S::bit(i) | S::bit(a);
    const S full = ket.full().without(S::bit(i)) | (ket.open() & S::bit(a));
    return {{ket.open() ^ changed, full, changed | chosen}, 1, a, i, a, i};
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
