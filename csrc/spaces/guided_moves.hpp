// All moves from one determinant, each with its element of H times the ratio of the guides: its
// flow. A move updates the guide's fields in a time proportional to the sites.
#pragma once

#include <map>

#include "containers/random.hpp"
#include "spaces/gutzwiller.hpp"

namespace fciqmc {

// (pa|qb) between spatial orbitals. A hop has p = q, a = b and `is_hop`, and its value is only the
// usual size of its element.
struct Integral {
  uint8_t p, a, q, b;
  int32_t is_hop;
  double value;
};

// A molecule's H off its diagonal, from fciqmc_cli/gutzwiller/moves.py. A lattice has none of it.
struct MoveTables {
  const Integral* strong;  // which are listed for every determinant
  int strong_count;
  const Integral* weak;  // which are drawn
  int weak_count;
  const double* weak_sums;  // of their sizes, up to and with each
  double weak_rate;         // of draws, in a unit of imaginary time
};

template <int W>
struct Position {
  Determinant<W> determinant;
  int32_t fields[Determinant<W>::kBits];  // as in Gutzwiller
  std::vector<double> flows, rates;       // the rates are summed up to and with each move
  double violation;                       // the sum of the positive flows

  double rate() const { return rates.empty() ? 0 : rates.back(); }
};

// If T's signs are those of a chain, a flow includes them, and a positive one violates them.
template <int W>
class GuidedMoves {
  using D = Determinant<W>;

 public:
  GuidedMoves(const Gutzwiller<W>& function, const MoveTables& tables)
      : t(tables), function_(function), hamiltonian_(function.hamiltonian()) {
    for (const Hop* hop = function.t.hops; hop < function.t.hops + function.t.hop_count; ++hop)
      links_.push_back(
          {hop->p, hop->a, function.pair(hop->p, hop->a), std::hypot(hop->real, hop->imaginary)});
    single_count_ = links_.size();
    if (!function.t.hops) link_strong_integrals();
    factors_.resize(links_.size());
  }

  const MoveTables t;

  // Also leaves the function ready for `signed_part` and `element`.
  void start(const D& determinant, Position<W>& at) const {
    at.determinant = determinant;
    function_.log_guide(determinant);
    std::copy_n(function_.fields(), D::kBits, at.fields);
  }

  // `from` and `to` may be one.
  void move(const Position<W>& from, const Transition x, Position<W>& to) const {
    to.determinant = moved(from.determinant, x);
    shift_fields(from.fields, x.p, x.a, to.fields);
    if (x.p != x.q) shift_fields(to.fields, x.q, x.b, to.fields);
  }

  // A violating move has the rate `share` times its flow.
  void list(Position<W>& at, double share) const {
    at.flows.resize(single_count_ + pairings_.size());
    at.rates.resize(at.flows.size());
    function_.t.hops ? list_bonds(at) : list_integrals(at, share);
  }

  size_t pick(const Position<W>& at, double uniform) const {
    const double wanted = std::min(uniform, 1 - 0x1p-50) * at.rate();
    const double* const rates = at.rates.data();
    size_t passed = 0;  // counted, since a search would take branches that cannot be predicted
    for (size_t n = 0; n < single_count_; ++n) passed += rates[n] <= wanted;
    if (passed < single_count_) return passed;
    return std::upper_bound(rates + passed, rates + at.rates.size(), wanted) - rates;
  }

  Transition transition(const D& ket, size_t n) const {
    if (n < single_count_) return along(ket, links_[n], links_[n]);
    const Pairing& both = pairings_[n - single_count_];
    return along(ket, links_[both.first], links_[both.second]);
  }

  // Whether the element of H behind this flow is negative.
  bool is_negative(const D& ket, const Transition x, double flow) const {
    if (function_.t.hops) return hamiltonian_.element(moved(ket, x), ket) < 0;
    return (flow < 0) ^ function_.parity_of_move(ket, x) ^ fermionic_parity(ket, x);
  }

  // One weak move, and its flow over its probability. That is 0 if the move cannot be made.
  double draw_weak(const Position<W>& at, Random& random, Transition& x) const {
    const double total = t.weak_sums[t.weak_count - 1];
    const Integral& term = t.weak[std::upper_bound(t.weak_sums, t.weak_sums + t.weak_count - 1,
                                                   random.uniform() * total) -
                                  t.weak_sums];
    const uint64_t spins = random.next();
    const int one = spins >> 63 ? D::kBeta : 0, other = spins >> 62 & 1 ? D::kBeta : 0;
    const Link first{term.p + one, term.a + one, 0, 0};
    const Link second = term.is_hop ? first : Link{term.q + other, term.b + other, 0, 0};
    const D& ket = at.determinant;
    if (!direction(ket, first) || !direction(ket, second)) return 0;
    if (!term.is_hop && share_a_bit(first, second)) return 0;
    x = along(ket, first, second);
    const int choices_of_spin = term.p == term.q && term.a == term.b ? 2 : 4;
    const double value = term.is_hop ? hop_element(ket, x) : term.value;
    return flip_sign(value, function_.parity_of_move(ket, x)) * guide_ratio(at.fields, x) *
           choices_of_spin * total / std::fabs(term.value);
  }

  // <T|H|D> and T(D) over the guide, after `start` and `list`. Weak moves are sampled.
  std::pair<double, double> measure(const Position<W>& at, int draws, Random& random) const {
    const D& ket = at.determinant;
    const double own = function_.signed_part(ket);
    if (function_.t.hops && (function_.t.orbitals || function_.t.angles))
      return {function_.element(ket), own};
    if (function_.t.hops) return {own * (hamiltonian_.diagonal(ket) - at.rate()), own};
    const auto with_signs = [&](const Transition x, double flow) {
      if (!function_.t.orbitals) return flow;
      return flip_sign(flow, fermionic_parity(ket, x)) * function_.ratio_of_signs(ket, x);
    };
    double sum = hamiltonian_.diagonal(ket);
    for (size_t n = 0; n < at.flows.size(); ++n)
      if (!function_.t.orbitals)
        sum += at.flows[n];
      else if (at.flows[n] != 0)
        sum += with_signs(transition(ket, n), at.flows[n]);
    Transition x;
    for (int n = 0; n < draws && t.weak_count; ++n)
      if (const double flow = draw_weak(at, random, x)) sum += with_signs(x, flow) / draws;
    return {own * sum, own};
  }

 private:
  // Two bits, between which an electron may move either way.
  struct Link {
    int32_t p, a, pair;
    double size;
  };
  // Two such moves at once. The factor on the product of theirs depends on whether they go alike.
  struct Pairing {
    uint32_t first, second;
    double factors[2];
  };
  struct Factor {
    double value;
    bool is_forward;
  };

  static int direction(const D& ket, const Link& link) { return ket.has(link.p) - ket.has(link.a); }

  static bool share_a_bit(const Link& x, const Link& y) {
    return x.p == y.p || x.p == y.a || x.a == y.p || x.a == y.a;
  }

  static Transition along(const D& ket, const Link& first, const Link& second) {
    const int p = ket.has(first.p) ? first.p : first.a, q = ket.has(second.p) ? second.p : second.a;
    return {uint16_t(p), uint16_t(q), uint16_t(first.p ^ first.a ^ p),
            uint16_t(second.p ^ second.a ^ q)};
  }

  static int fermionic_parity(const D& ket, const Transition x) {
    const int first = excitation_parity(ket ^ D::bit(x.p), x.p, x.a);
    if (x.p == x.q) return first;
    return first ^ excitation_parity(ket ^ D::bit(x.p) ^ D::bit(x.a) ^ D::bit(x.q), x.q, x.b);
  }

  D moved(const D& ket, const Transition x) const {
    const D changed = D::bit(x.p) | D::bit(x.a) | D::bit(x.q) | D::bit(x.b);
    return ket ^ (function_.t.only_spins ? changed | changed.spin_flipped() : changed);
  }

  // Without its fermionic sign.
  double hop_element(const D& ket, const Transition x) const {
    return flip_sign(hamiltonian_.element(moved(ket, x), ket), fermionic_parity(ket, x));
  }

  double guide_ratio(const int32_t* fields, const Transition x) const {
    int32_t change = fields[x.a] - fields[x.p] - function_.pair(x.p, x.a);
    if (x.p != x.q)
      change += fields[x.b] - fields[x.q] - function_.pair(x.q, x.b) +
                function_.joint_change(x.p, x.a, x.q, x.b);
    return function_.guide_ratio(change);
  }

  void shift_fields(const int32_t* before, int p, int a, int32_t* after) const {
    const int32_t *const left = function_.t.pairs + p * D::kBits, *const entered =
                                                                      function_.t.pairs +
                                                                      a * D::kBits;
    for (int k = 0; k < D::kBits; ++k) after[k] = before[k] + entered[k] - left[k];
  }

  static int32_t change_along(const int32_t* fields, const Link& link, int way) {
    return way * (fields[link.a] - fields[link.p]) - link.pair;
  }

  void list_bonds(Position<W>& at) const {
    const D ket = at.determinant;
    const Gutzwiller<W>& function = function_;
    const Link* const links = links_.data();
    double* const rates = at.rates.data();
    int8_t is_filled[D::kBits] = {};
    ket.for_each([&](int p) { is_filled[p] = 1; });
    double sum = 0;
    for (size_t n = 0, count = single_count_; n < count; ++n) {
      const Link& link = links[n];
      const int way = is_filled[link.p] - is_filled[link.a];
      const double sizes[2] = {0, link.size};
      rates[n] = sum += sizes[way & 1] * function.guide_ratio(change_along(at.fields, link, way));
    }
    at.violation = 0;
  }

  void list_integrals(Position<W>& at, double share) const {
    const D ket = at.determinant;
    double *const flows = at.flows.data(), *const rates = at.rates.data();
    double sum = 0, violation = 0;
    const auto note = [&](size_t n, double flow) {
      flows[n] = flow;
      violation += std::max(flow, 0.0);
      rates[n] = sum += std::max(-flow, share * flow);
    };
    for (size_t n = 0; n < links_.size(); ++n) {
      const int way = direction(ket, links_[n]);
      const Transition x = along(ket, links_[n], links_[n]);
      const double ratio =
          (way & 1) * function_.guide_ratio(change_along(at.fields, links_[n], way));
      factors_[n] = {flip_sign(ratio, function_.parity_of_move(ket, x)), way > 0};
      if (n < single_count_) note(n, way ? factors_[n].value * hop_element(ket, x) : 0);
    }
    size_t n = single_count_;
    const Factor* const factors = factors_.data();
    for (const Pairing& both : pairings_) {
      const Factor first = factors[both.first], second = factors[both.second];
      note(n++, first.value * second.value * both.factors[first.is_forward == second.is_forward]);
    }
    at.violation = violation;
  }

  void link_strong_integrals() {
    std::map<std::pair<int, int>, uint32_t> places;
    const auto place_of = [&](int p, int a, int spin) {
      const auto [found, is_new] = places.try_emplace({p + spin, a + spin}, links_.size());
      if (is_new) links_.push_back({p + spin, a + spin, function_.pair(p + spin, a + spin), 0});
      return found->second;
    };
    const Integral* const end = t.strong + t.strong_count;
    for (const Integral* term = t.strong; term < end; ++term)
      for (int spin : {0, D::kBeta})
        if (term->is_hop) place_of(term->p, term->a, spin);
    single_count_ = links_.size();
    for (const Integral* term = t.strong; term < end; ++term)
      for (int one : {0, D::kBeta})
        for (int other : {0, D::kBeta}) {
          const bool is_repeated = one > other && term->p == term->q && term->a == term->b;
          if (term->is_hop || is_repeated) continue;
          const uint32_t first = place_of(term->p, term->a, one);
          add_pairing(first, place_of(term->q, term->b, other), term->value);
        }
  }

  void add_pairing(uint32_t first, uint32_t second, double value) {
    const Link x = links_[first], y = links_[second];
    if (share_a_bit(x, y)) return;
    const D changed = D::bit(x.p) | D::bit(x.a);
    value = flip_sign(value, (changed & function_.passed(y.p, y.a)).parity());
    const int32_t joint = function_.joint_change(x.p, x.a, y.p, y.a);
    pairings_.push_back(
        {first,
         second,
         {value * function_.guide_ratio(-joint), value * function_.guide_ratio(joint)}});
  }

  const Gutzwiller<W>& function_;
  const Hamiltonian<W>& hamiltonian_;
  std::vector<Link> links_;  // the first `single_count_` are moves by themselves too
  size_t single_count_ = 0;
  std::vector<Pairing> pairings_;
  mutable std::vector<Factor> factors_;  // each link's sign and ratio of guides, or 0
};

}  // namespace fciqmc
