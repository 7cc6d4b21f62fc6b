// The pairs whose occupations differ by at most two electrons, among a list of CSFs.
//
// Two such configurations are the same once each has lost two electrons, or two holes if those are
// fewer. So every configuration is listed under the hash of each such remainder.
#pragma once

#include <algorithm>
#include <numeric>

#include "basis/step_vector.hpp"
#include "containers/random.hpp"
#include "spaces/neighbours.hpp"

namespace fciqmc {

template <int W>
class ConfigurationNeighbours final : public AnyNeighbours<W> {
  using D = Determinant<W>;

 public:
  using AnyNeighbours<W>::members;

  // `flip` has all the bits of the orbitals if holes are counted, and otherwise none.
  ConfigurationNeighbours(std::vector<D> csfs, const D& flip)
      : AnyNeighbours<W>(std::move(csfs)), order_(members.size()), flip_(flip) {
    const auto key = [&](uint32_t n) { return configuration_of(members[n]); };
    std::iota(order_.begin(), order_.end(), 0);
    std::stable_sort(order_.begin(), order_.end(), [&](auto x, auto y) { return key(x) < key(y); });
    for (uint32_t n = 0; n < order_.size(); ++n) {
      sorted_.push_back(members[order_[n]]);
      if (n && key(order_[n]) == groups_.back().configuration) continue;
      groups_.push_back({key(order_[n]), n, 0});
    }
    const size_t movers = members.empty() ? 0 : (members[0] ^ flip).count();
    const size_t entries = groups_.size() * (movers * movers / 2 + 1);
    before_taking(6 * entries);
    starts_.assign(entries / 2 + 3, 0);
    Pace pace;
    for (const Group& group : groups_) {
      for_each_bucket(group.configuration, [&](size_t bucket) { ++starts_[bucket + 2]; });
      pace.add(movers * movers);
    }
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    listed_.resize(starts_.back());
    for (uint32_t n = 0; n < groups_.size(); ++n)
      for_each_bucket(groups_[n].configuration,
                      [&](size_t bucket) { listed_[starts_[bucket + 1]++] = n; });
    groups_.push_back({D{}, uint32_t(order_.size()), 0});
  }

  size_t find(const D own, uint32_t limit, Buffer<uint32_t>& found) const override {
    const D configuration = configuration_of(own);
    size_t count = 0;
    ++visit_;
    for_each_bucket(configuration, [&](size_t bucket) {
      for (uint32_t n = starts_[bucket]; n < starts_[bucket + 1]; ++n) {
        const Group* const group = &groups_[listed_[n]];
        if (group->visit == visit_ || (group->configuration ^ configuration).count() > 4) continue;
        group->visit = visit_;
        found.reserve(count + group[1].first - group->first, count);
        // A double excitation switches no step outside its range, and a single one on one side.
        const D moved = group->configuration ^ configuration, open = open_shells(own);
        const D orbitals = (moved | moved.spin_flipped()).alpha();
        const D lower = open & D::below(orbitals.first());
        const D upper = open ^ (open & D::below(orbitals.last() + 1));
        const int sides = 2 - moved.count() / 2;
        for (uint32_t m = group->first; m < group[1].first; ++m) {
          const D switched = sorted_[m] ^ own;
          found[count] = order_[m];
          count += (order_[m] < limit) &
                   (!((switched & lower) == D{}) + !((switched & upper) == D{}) <= sides);
        }
      }
    });
    return count;
  }

 private:
  struct Group {
    D configuration;
    uint32_t first;          // in `order_`
    mutable uint64_t visit;  // the last search that met it
  };

  template <class Visit>
  void for_each_bucket(const D& configuration, Visit visit) const {
    const D moving = configuration ^ flip_;
    int bits[D::kListRoom];
    const int count = moving.list(bits);
    if (count < 2) return visit(0);
    for (int p = 0; p < count; ++p)
      for (int q = 0; q < p; ++q) {
        uint64_t hash = (moving ^ D::bit(bits[p]) ^ D::bit(bits[q])).hash();
        visit(take(hash, starts_.size() - 2));
      }
  }

  std::vector<uint32_t> order_, starts_, listed_;
  std::vector<D> sorted_;  // the members, in `order_`
  std::vector<Group> groups_;
  const D flip_;
  mutable uint64_t visit_ = 0;
};

}  // namespace fciqmc
