// A sum of many sparse vectors, as in a product with the Hamiltonian. A term costs one cache miss,
// since its value stands beside its determinant in a linearly probed array. Entries have no order.
#pragma once

#include <utility>
#include <vector>

#include "basis/determinant.hpp"
#include "containers/buffer.hpp"
#include "containers/random.hpp"

namespace fciqmc {

template <int W>
struct Term {
  Determinant<W> determinant;
  double value;
};

template <int W>
class SparseSum {
  using D = Determinant<W>;

 public:
  SparseSum() { grow(kFewestSlots); }

  // term(n) gives each of `count` terms.
  template <class Terms>
  void add_each(size_t count, Terms term) {
    if (const size_t needed = (size_ + count) / kFullest + 1; needed > slot_count_)
      grow(std::max<size_t>(needed, slot_count_ * (slot_count_ < kSmall ? 3 : 1.25)));
    size_t added = 0;
    visit_slots(
        count, [&](size_t n) { return term(n).determinant; },
        [&](size_t n, Term<W>& slot) {
          const auto [determinant, value] = term(n);
          added += is_free(slot);
          slot = {determinant, slot.value + value};
        });
    size_ += added;
  }

  // Calls visit(n, value) for each of `count` determinants. One that is not here has the value 0.
  template <class Wanted, class Visit>
  void look_up(size_t count, Wanted wanted, Visit visit) const {
    visit_slots(count, wanted, [&](size_t n, const Term<W>& slot) { visit(n, slot.value); });
  }

  // Sets a determinant's value to 0, and returns what it was.
  double clear(const D& determinant) {
    return std::exchange(slot_from(begin() + home(determinant), determinant).value, 0);
  }

  // Moves the entries that are not 0 to the front, and counts them. None can be found afterwards.
  size_t pack() {
    Term<W>* next = begin();
    for (const Term<W> term : *this) {
      *next = term;
      next += term.value != 0;
    }
    return next - begin();
  }

  size_t size() const { return size_; }

  // All slots. The free ones have the value 0.
  Term<W>* begin() const { return slots_.data(); }
  Term<W>* end() const { return begin() + slot_count_; }

 private:
  static constexpr double kFullest = 0.7;
  static constexpr size_t kFewestSlots = 1 << 10, kSmall = 1 << 19;

  // No determinant is without electrons.
  static bool is_free(const Term<W>& slot) { return slot.determinant == D{}; }

  uint32_t home(const D& determinant) const {
    uint64_t hash = determinant.hash();
    return take(hash, slot_count_);
  }

  // The slot that holds it, or the free one where it belongs.
  Term<W>& slot_from(Term<W>* slot, const D& wanted) const {
    while (!((slot->determinant == wanted) | is_free(*slot)))
      if (++slot == end()) slot = begin();
    return *slot;
  }

  // With the cache misses of the later ones under way.
  template <class Wanted, class Visit>
  void visit_slots(size_t count, Wanted wanted, Visit visit) const {
    constexpr size_t kAhead = 24, kRing = 32;
    Term<W>* homes[kRing];
    for (size_t n = 0; n < count + kAhead; ++n) {
      if (n < count) __builtin_prefetch(homes[n % kRing] = begin() + home(wanted(n)));
      if (const size_t m = n - kAhead; m < count) visit(m, slot_from(homes[m % kRing], wanted(m)));
    }
  }

  // In place, since a copy would set a run's peak of memory. Homes only rise, so from the top down
  // nearly every entry can move at once to slots that are dealt with.
  void grow(size_t slot_count) {
    if (slot_count >> 32) throw std::bad_alloc();
    before_taking((slot_count - slot_count_) * sizeof(Term<W>));
    const size_t before = std::exchange(slot_count_, slot_count);
    slots_.reserve(slot_count, before);
    std::fill(begin() + before, end(), Term<W>{});
    std::vector<Term<W>> waiting;
    for (size_t i = before; i-- > 0;) {
      if (is_free(slots_[i])) continue;
      const Term<W> term = std::exchange(slots_[i], {});
      size_t place = home(term.determinant);
      while (i <= place && place < slot_count && !is_free(slots_[place])) ++place;
      if (i <= place && place < slot_count)
        slots_[place] = term;
      else
        waiting.push_back(term);
    }
    for (const auto& term : waiting)
      slot_from(begin() + home(term.determinant), term.determinant) = term;
  }

  Buffer<Term<W>> slots_;
  size_t slot_count_ = 0, size_ = 0;
};

}  // namespace fciqmc
