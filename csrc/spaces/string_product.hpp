// H times a vector over a whole sector, from tables of its alpha and beta strings alone (Olsen et
// al., J. Chem. Phys. 89, 2185). The vector is a row of blocks [alpha string][beta string], one for
// each way to share the conserved charges between the spins.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>

#include "containers/watch.hpp"
#include "hamiltonians/hamiltonian.hpp"

namespace fciqmc {

// Of one spin. Move a * orbitals + p takes an electron from p to a.
struct StringList {
  const uint64_t* words;  // determinants of this spin alone, by block
  const int64_t* starts;  // [block + 1]
  const int64_t* kinds;   // [move]; an alpha and a beta move of one kind conserve the charges
};

class StringProduct {
 public:
  // For a symmetric Hamiltonian without time reversal or the limits of a generalised active space.
  StringProduct(const AnyHamiltonian& any, int orbitals, size_t blocks, StringList alpha,
                StringList beta, double* diagonal)
      : offsets_(blocks + 1),
        starts_{{alpha.starts, alpha.starts + blocks + 1},
                {beta.starts, beta.starts + blocks + 1}} {
    size_t longest = 0;
    for (size_t block = 0; block < blocks; ++block) {
      offsets_[block + 1] = offsets_[block] + count(0, block) * count(1, block);
      longest = std::max({longest, count(0, block), count(1, block)});
    }
    before_taking(longest * sizeof(Tile));
    tiles_.resize(longest);
    const StringList lists[2] = {alpha, beta};
    with_hamiltonian(any, [&](const auto& hamiltonian, auto) {
      list_couplings(hamiltonian, orbitals, lists);
      for (int spin : {0, 1}) list_elements(hamiltonian, orbitals, spin, lists[spin]);
      fill_diagonal(hamiltonian, lists, diagonal);
    });
  }

  size_t size() const { return offsets_.back(); }

  // Adds the product with the off-diagonal elements.
  void add(const double* vector, double* product) {
    for (size_t block = 0; block + 1 < offsets_.size(); ++block)
      for (int spin : {0, 1}) add_same_spin(block, spin, vector, product);
    for (const Coupled& move : coupled_) add_opposite_spin(move, vector, product);
  }

 private:
  // So many lines of a block are worked on side by side, which fills the vector registers.
  static constexpr size_t kLanes = 16;
  static constexpr double kRounding = 1e-14;

  struct alignas(64) Tile {
    double lanes[kLanes];
  };
  // Strings count from the start of their block. Lists of both kinds are sorted by target.
  struct Element {
    uint32_t target, source;
    double value;
  };
  struct Link {
    uint32_t target_block, target, source_block, source;
    uint32_t move : 31, is_negative : 1;
  };
  // An alpha move, and its integral with each beta move of its kind.
  struct Coupled {
    size_t move, kind;
    std::vector<double> integrals;
  };
  // Where the lanes of a tile lie in a vector.
  struct Lines {
    size_t count, stride, sources[kLanes], targets[kLanes];
    double signs[kLanes];
  };

  size_t count(int spin, size_t block) const {
    return starts_[spin][block + 1] - starts_[spin][block];
  }

  // The integrals are read off determinants of two electrons, so any model will do.
  template <int W>
  void list_couplings(const Hamiltonian<W>& hamiltonian, int orbitals, const StringList* lists) {
    using D = Determinant<W>;
    const size_t moves = orbitals * orbitals;
    std::vector<std::vector<uint32_t>> of_kind(2 * moves);
    for (size_t move = 0; move < moves; ++move) {
      auto& members = of_kind.at(lists[1].kinds[move]);
      place_in_kind_.push_back(members.size());
      members.push_back(move);
    }
    for (size_t move = 0; move < moves; ++move) {
      const D a = D::bit(move / orbitals), p = D::bit(move % orbitals);
      Coupled found{move, size_t(lists[0].kinds[move]), {}};
      bool is_coupled = false;
      for (const uint32_t other : of_kind.at(found.kind)) {
        const D b = D::bit(D::kBeta + other / orbitals), q = D::bit(D::kBeta + other % orbitals);
        double value = a == p && b == q ? 0 : hamiltonian.element(a | b, p | q);
        if ((a == p) != (b == q))
          value -= a == p ? hamiltonian.element(b, q) : hamiltonian.element(a, p);
        found.integrals.push_back(std::fabs(value) > kRounding ? value : 0);
        is_coupled |= found.integrals.back() != 0;
      }
      pace_.add(found.integrals.size());
      if (is_coupled) coupled_.push_back(std::move(found));
    }
    links_[0].resize(moves);
    links_[1].resize(2 * moves);
  }

  template <int W>
  void list_elements(const Hamiltonian<W>& hamiltonian, int orbitals, int spin, StringList list) {
    using D = Determinant<W>;
    const D* strings = as_determinants<W>(list.words);
    const auto& starts = starts_[spin];
    struct Place {
      D string;
      uint32_t block, index;
    };
    std::vector<Place> places;
    before_taking(starts.back() * sizeof(Place));
    places.reserve(starts.back());
    for (uint32_t block = 0; block + 1 < starts.size(); ++block)
      for (uint32_t i = 0; i < count(spin, block); ++i)
        places.push_back({strings[starts[block] + i], block, i});
    const auto precedes = [](const Place& x, const Place& y) { return x.string < y.string; };
    std::sort(places.begin(), places.end(), precedes);
    const auto find = [&](const D& string) -> const Place* {
      const auto at = std::lower_bound(places.begin(), places.end(), Place{string, 0, 0}, precedes);
      return at != places.end() && at->string == string ? &*at : nullptr;
    };

    std::vector<Term<W>> terms;
    const int base = spin * D::kBeta;
    for (uint32_t block = 0; block + 1 < starts.size(); ++block) {
      auto& elements = same_spin_[spin].emplace_back();
      for (uint32_t i = 0; i < count(spin, block); ++i) {
        const D own = strings[starts[block] + i];
        terms.clear();
        hamiltonian.column(own, terms);
        for (const auto& [other, value] : terms)
          if (const Place* place = find(other); place && place->block == block)
            elements.push_back({i, place->index, value});
        pace_.add(8 * (terms.size() + orbitals));
        if (coupled_.empty()) continue;
        own.for_each([&](int a) {
          const D others = own ^ D::bit(a);
          for (int p = base; p < base + orbitals; ++p) {
            const Place* place = others.has(p) ? nullptr : find(others | D::bit(p));
            if (!place) continue;
            const uint32_t move = (a - base) * orbitals + p - base;
            links_[spin][spin ? list.kinds[move] : move].push_back(
                {block, i, place->block, place->index, place_in_kind_[move],
                 uint32_t(excitation_parity(others, p, a))});
          }
        });
      }
      elements.shrink_to_fit();
    }
  }

  template <int W>
  void fill_diagonal(const Hamiltonian<W>& hamiltonian, const StringList* lists, double* out) {
    const auto *alpha = as_determinants<W>(lists[0].words),
               *beta = as_determinants<W>(lists[1].words);
    for (size_t block = 0; block + 1 < offsets_.size(); ++block)
      for (int64_t i = starts_[0][block]; i < starts_[0][block + 1]; ++i) {
        for (int64_t j = starts_[1][block]; j < starts_[1][block + 1]; ++j)
          *out++ = hamiltonian.diagonal(alpha[i] | beta[j]);
        pace_.add(count(1, block));
      }
  }

  // Applies a sparse matrix to several lines, each `length` long.
  void apply(const std::vector<Element>& elements, const Lines& lines, size_t length,
             const double* vector, double* product) {
    Tile* const tiles = tiles_.data();
    for (size_t j = 0; j < length; ++j)
      for (size_t lane = 0; lane < lines.count; ++lane)
        tiles[j].lanes[lane] = lines.signs[lane] * vector[lines.sources[lane] + j * lines.stride];
    typedef double Four __attribute__((vector_size(32), may_alias));
    for (auto next = elements.begin(); next != elements.end();) {
      const uint32_t target = next->target;
      Four sums[kLanes / 4] = {};
      for (; next != elements.end() && next->target == target; ++next) {
        const Four* source = reinterpret_cast<const Four*>(tiles[next->source].lanes);
        for (size_t k = 0; k < kLanes / 4; ++k) sums[k] += next->value * source[k];
      }
      Tile sum;
      std::memcpy(&sum, sums, sizeof sum);
      for (size_t lane = 0; lane < lines.count; ++lane)
        product[lines.targets[lane] + target * lines.stride] += sum.lanes[lane];
    }
    pace_.add(elements.size() + length);
  }

  void add_same_spin(size_t block, int spin, const double* vector, double* product) {
    const auto& elements = same_spin_[spin][block];
    const size_t width = count(1, block), total = elements.empty() ? 0 : count(1 - spin, block);
    for (size_t first = 0; first < total; first += kLanes) {
      Lines lines{std::min(kLanes, total - first), spin ? 1 : width, {}, {}, {}};
      for (size_t lane = 0; lane < lines.count; ++lane) {
        lines.sources[lane] = offsets_[block] + (first + lane) * (spin ? width : 1);
        lines.targets[lane] = lines.sources[lane];
        lines.signs[lane] = 1;
      }
      apply(elements, lines, count(spin, block), vector, product);
    }
  }

  void add_opposite_spin(const Coupled& move, const double* vector, double* product) {
    const auto &alphas = links_[0][move.move], &betas = links_[1][move.kind];
    for (auto next = alphas.begin(); next != alphas.end();) {
      const uint32_t block = next->target_block, from = next->source_block;
      const auto is_earlier = [&](const Link& link) { return link.target_block < block; };
      elements_.clear();
      for (auto link = std::partition_point(betas.begin(), betas.end(), is_earlier);
           link != betas.end() && link->target_block == block; ++link)
        if (const double value = move.integrals[link->move])
          elements_.push_back({link->target, link->source, flip_sign(value, link->is_negative)});
      const auto is_in_block = [&] { return next != alphas.end() && next->target_block == block; };
      while (is_in_block()) {
        Lines lines{0, 1, {}, {}, {}};
        for (; lines.count < kLanes && is_in_block(); ++lines.count, ++next) {
          lines.sources[lines.count] = offsets_[from] + next->source * count(1, from);
          lines.targets[lines.count] = offsets_[block] + next->target * count(1, block);
          lines.signs[lines.count] = next->is_negative ? -1 : 1;
        }
        if (!elements_.empty()) apply(elements_, lines, count(1, from), vector, product);
      }
    }
  }

  std::vector<size_t> offsets_;  // of the blocks in a vector
  const std::vector<int64_t> starts_[2];
  std::vector<std::vector<Element>> same_spin_[2];  // [spin][block]
  std::vector<std::vector<Link>> links_[2];         // alpha by move, beta by kind
  std::vector<uint32_t> place_in_kind_;             // of each beta move
  std::vector<Coupled> coupled_;
  std::vector<Element> elements_;  // between beta strings, for the present alpha move
  std::vector<Tile> tiles_;
  Pace pace_;
};

}  // namespace fciqmc
