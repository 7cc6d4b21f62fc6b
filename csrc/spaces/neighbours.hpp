// The pairs within a double excitation, among a list of determinants.
//
// Such a pair shares the alpha string, the beta string, or the alpha string less one electron. So
// each string has a list of those who share it, and only these lists are searched.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "containers/table.hpp"

namespace fciqmc {

// Exchanging electrons changes no more bits of this than of the string.
template <int W>
uint32_t signature(const Determinant<W>& string) {
  uint64_t folded = 0;
  for (uint64_t word : string.words) folded ^= word;
  return folded ^ folded >> 32;
}

// For each string, the members who share it, in rising order, with their other spin's signature.
template <int W>
class StringLists {
  using D = Determinant<W>;

 public:
  // describe(member, enter) calls enter(string, other spin) for each list that it belongs to.
  template <class Describe>
  StringLists(uint32_t count, Describe describe) : starts_(2) {
    for (uint32_t member = 0; member < count; ++member)
      describe(member, [&](const D& string, const D&) {
        const uint32_t list = strings_.find_or_append(string);
        starts_.resize(strings_.size() + 2);
        ++starts_[list + 2];
      });
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    members_.resize(starts_.back());
    signatures_.resize(starts_.back() + kLanes);
    for (uint32_t member = 0; member < count; ++member)
      describe(member, [&](const D& string, const D& other) {
        const size_t place = starts_[list_of(string) + 1]++;
        members_[place] = member;
        signatures_[place] = signature(other);
      });
  }

  // Appends the members whose other spin may be within kMoved electrons of `other`. It stops soon
  // after `limit`.
  template <int kMoved>
  void search(const D& string, const D& other, uint32_t limit, std::vector<uint32_t>& found) const {
    const uint32_t list = list_of(string), wanted = signature(other);
    if (list == kAbsent) return;
    const uint32_t* const members = members_.data();
    const size_t end = starts_[list + 1];
    for (size_t first = starts_[list]; first < end && members[first] < limit; first += kLanes) {
      uint32_t near = near_lanes<kMoved>(signatures_.data() + first, wanted);
      if (end - first < kLanes) near &= (1u << (end - first)) - 1;
      for (; near; near &= near - 1) found.push_back(members[first + __builtin_ctz(near)]);
    }
  }

 private:
  static constexpr size_t kLanes = 32;

  uint32_t list_of(const D& string) const { return strings_.find(string, string.hash()); }

  // Clearing the lowest bit, unlike counting bits, has a vector instruction everywhere.
  template <int kMoved>
  static uint32_t near_lanes(const uint32_t* signatures, uint32_t wanted) {
    using Lanes = uint32_t __attribute__((vector_size(32), aligned(4)));
    Lanes near = {}, bits = {1, 2, 4, 8, 16, 32, 64, 128};
    for (size_t lane = 0; lane < kLanes; lane += 8, bits <<= 8) {
      Lanes changed = *reinterpret_cast<const Lanes*>(signatures + lane) ^ wanted;
      for (int n = 0; n < 2 * kMoved; ++n) changed &= changed - 1;
      near |= bits & Lanes(changed == 0);
    }
    return near[0] | near[1] | near[2] | near[3] | near[4] | near[5] | near[6] | near[7];
  }

  Table<W> strings_{1};
  std::vector<size_t> starts_;
  std::vector<uint32_t> members_, signatures_;
};

template <int W>
class Neighbours {
  using D = Determinant<W>;

 public:
  explicit Neighbours(std::vector<D> determinants)
      : members(std::move(determinants)),
        by_alpha_(members.size(),
                  [&](uint32_t m, auto enter) { enter(members[m].alpha(), beta(members[m])); }),
        by_beta_(members.size(),
                 [&](uint32_t m, auto enter) { enter(beta(members[m]), members[m].alpha()); }),
        by_substring_(members.size(), [&](uint32_t m, auto enter) {
          const D alpha = members[m].alpha();
          alpha.for_each([&](int p) { enter(alpha ^ D::bit(p), members[m] ^ alpha); });
        }) {}

  const std::vector<D> members;

  // The members under `limit`, each once, and `own` among them if it is one.
  void find(const D own, uint32_t limit, std::vector<uint32_t>& found) const {
    const D alpha = own.alpha();
    size_t kept = 0;
    // The pairs fall into three kinds by the alpha electrons that move, one for each kind of list.
    const auto keep = [&](int moved) {
      for (size_t n = kept, end = found.size(); n < end; ++n) {
        const uint32_t other = found[kept] = found[n];
        const D changed = members[other] ^ own;
        kept += (other < limit) & (changed.count() <= 4) & (changed.alpha().count() == 2 * moved);
      }
      found.resize(kept);
    };
    found.clear();
    by_alpha_.template search<2>(alpha, beta(own), limit, found);
    keep(0);
    alpha.for_each([&](int p) {
      by_substring_.template search<1>(alpha ^ D::bit(p), beta(own), limit, found);
    });
    keep(1);
    by_beta_.template search<2>(beta(own), alpha, limit, found);
    keep(2);
  }

 private:
  static D beta(const D& determinant) { return determinant ^ determinant.alpha(); }

  const StringLists<W> by_alpha_, by_beta_, by_substring_;
};

}  // namespace fciqmc
