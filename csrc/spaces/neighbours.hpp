// The pairs within a double excitation, among a list of determinants.
//
// Such a pair shares the alpha string, the beta string, or the alpha string less one electron. So
// each string has a list of those who share it, and only these lists are searched.
#pragma once

#include <utility>
#include <vector>

#include "containers/signature_list.hpp"
#include "containers/sparse_sum.hpp"

namespace fciqmc {

template <int W>
struct AnyNeighbours {
  explicit AnyNeighbours(std::vector<Determinant<W>> listed) : members(std::move(listed)) {}
  virtual ~AnyNeighbours() = default;
  // The members under `limit`, each once, and `own` among them if it is one. Returns their number.
  virtual size_t find(Determinant<W> own, uint32_t limit, Buffer<uint32_t>& found) const = 0;

  const std::vector<Determinant<W>> members;
};

template <int W>
class Neighbours final : public AnyNeighbours<W> {
  using D = Determinant<W>;

 public:
  using AnyNeighbours<W>::members;

  explicit Neighbours(std::vector<D> determinants) : AnyNeighbours<W>(std::move(determinants)) {
    for_each_batch([&](const std::vector<Entry>& entries) {
      places_.add_each(entries.size(), [&](size_t n) { return Term<W>{entries[n].name, 1}; });
    });
    lay_out_lists();
    for_each_batch([&](const std::vector<Entry>& entries) {
      places_.look_up(
          entries.size(), [&](size_t n) { return entries[n].name; },
          [&](size_t n, double place) {
            list_at(place).append(entries[n].member, entries[n].signature);
          });
    });
  }

  size_t find(const D own, uint32_t limit, Buffer<uint32_t>& found) const override {
    D names[D::kBeta + 2];
    double places[D::kBeta + 2];
    size_t count = 0, most = SignatureList::kLanes;
    for_each_name(own, [&](const D& name, const D&) { names[count++] = name; });
    places_.look_up(
        count, [&](size_t n) { return names[n]; }, [&](size_t n, double at) { places[n] = at; });
    for (size_t n = 0; n < count; ++n) __builtin_prefetch(lists_.data() + int64_t(places[n]));
    for (size_t n = 0; n < count; ++n) most += list_at(places[n]).size();
    found.reserve(most, 0);

    // The pairs fall into three kinds by the alpha electrons that move, one for each kind of list.
    uint32_t* kept = found.data();
    const D* const all = members.data();
    const auto keep = [&kept, all, own, limit](const uint32_t* end, int moved) {
      uint32_t* last = kept;
      for (const uint32_t* next = kept; next < end; ++next) {
        const uint32_t other = *next;
        const D changed = all[other] ^ own;
        *last = other;
        last += (other < limit) & (changed.count() <= 4) & (changed.alpha().count() == 2 * moved);
      }
      kept = last;
    };
    const uint32_t alpha = signature(own.alpha()), beta = signature(own ^ own.alpha());
    keep(list_at(places[0]).template search<2>(beta, limit, kept), 0);
    uint32_t* end = kept;
    for (size_t n = 1; n + 1 < count; ++n)
      end = list_at(places[n]).template search<1>(beta, limit, end);
    keep(end, 1);
    keep(list_at(places[count - 1]).template search<2>(alpha, limit, kept), 2);
    return kept - found.data();
  }

 private:
  struct Entry {
    D name;
    uint32_t member, signature;
  };

  // Exchanging electrons changes no more bits of this than of the string.
  static uint32_t signature(const D& string) {
    uint64_t folded = 0;
    for (uint64_t word : string.words) folded ^= word;
    return folded ^ folded >> 32;
  }

  // Calls visit(name, the other spin's string) for each list that a determinant belongs to. A name
  // is the shared string with the other spin filled, so that none is empty.
  template <class Visit>
  static void for_each_name(const D& determinant, Visit visit) {
    const D alphas = D::below(D::kBeta), betas = alphas.spin_flipped();
    const D alpha = determinant.alpha(), beta = determinant ^ alpha;
    visit(alpha | betas, beta);
    alpha.for_each([&](int p) { visit((alpha ^ D::bit(p)) | betas, beta); });
    visit(beta | alphas, alpha);
  }

  // So many at a time that their cache misses overlap.
  template <class Visit>
  void for_each_batch(Visit visit) const {
    constexpr size_t kEntries = 512;
    std::vector<Entry> entries;
    Pace pace;
    for (uint32_t member = 0; member < members.size(); ++member) {
      for_each_name(members[member], [&](const D& name, const D& other) {
        entries.push_back({name, member, signature(other)});
      });
      if (entries.size() < kEntries && member + 1 < members.size()) continue;
      visit(entries);
      pace.add(entries.size());
      entries.clear();
    }
  }

  // Turns each name's count into the place of its list. Absent names get the empty one at place 0.
  void lay_out_lists() {
    const size_t first = SignatureList::words_for(0);
    size_t words = first + SignatureList::kLanes, place = first;
    for (const auto& [name, count] : places_) words += count ? SignatureList::words_for(count) : 0;
    lists_.assign_zeros(words);
    for (auto& [name, value] : places_) {
      if (!value) continue;
      const uint32_t count = std::exchange(value, place);
      list_at(place).set_room(count);
      place += SignatureList::words_for(count);
    }
  }

  SignatureList list_at(double place) const {
    return SignatureList(lists_.data() + int64_t(place));
  }

  SparseSum<W> places_;  // of each name's list
  Buffer<uint32_t> lists_;
};

}  // namespace fciqmc
