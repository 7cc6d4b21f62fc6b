// A dense array of determinants, each with a few sums ("channels") beside it, and its index.
#pragma once

#include "basis/determinant.hpp"
#include "containers/index.hpp"

namespace fciqmc {

template <int W>
class Table {
  using D = Determinant<W>;

 public:
  explicit Table(int channels) : stride_(W + channels) {
    make_room(1);
    std::fill_n(row(0), stride_, 0);  // a look-up that finds no tag compares with row 0
  }

  size_t size() const { return size_; }
  size_t stride() const { return stride_; }
  const Index& index() const { return index_; }
  uint64_t* row(size_t i) const { return rows_.data() + i * stride_; }
  const D& determinant(size_t i) const { return D::at(row(i)); }
  double* channels(size_t i) const { return reinterpret_cast<double*>(row(i) + W); }

  uint32_t find(const D& wanted, uint64_t hash) const {
    return index_.find(hash, [&](uint32_t i) { return determinant(i) == wanted; });
  }

  // Calls visit(n, position) for each of `count` determinants that is here, with the cache misses
  // of the later ones under way.
  template <class Wanted, class Visit>
  void find_each(size_t count, Wanted wanted, Visit visit) const {
    constexpr size_t kAhead = 8, kRing = 4 * kAhead;
    uint64_t hashes[kRing];
    for (size_t n = 0; n < count + 2 * kAhead; ++n) {
      if (n < count) __builtin_prefetch(&index_.home(hashes[n % kRing] = wanted(n).hash()));
      if (const size_t m = n - kAhead; m < count)
        __builtin_prefetch(row(index_.guess(hashes[m % kRing])));
      if (const size_t m = n - 2 * kAhead; m < count)
        if (const uint32_t i = find(wanted(m), hashes[m % kRing]); i != kAbsent) visit(m, i);
    }
  }

  // Call before `append`. Rows may move, but positions stay.
  void make_room(size_t extra) {
    rows_.reserve((size_ + extra) * stride_, size_ * stride_);
    slots_.reserve(size_ + extra, size_);
    if (!index_.holds(size_ + extra)) rebuild_index(size_ + extra);
  }

  uint32_t append(const D& added, uint64_t hash) {
    const uint32_t i = size_++;
    uint64_t* target = row(i);
    std::memcpy(target, &added, sizeof added);
    target[W] = 0;
    // Not a plain loop, which the compiler would turn into a call to memset.
    for (size_t w = W + 1; w < stride_; ++w) *static_cast<volatile uint64_t*>(target + w) = 0;
    slots_[i] = index_.insert(hash, i);
    return i;
  }

  uint32_t find_or_append(const D& wanted) {
    const uint64_t hash = wanted.hash();
    const uint32_t i = find(wanted, hash);
    if (i != kAbsent) return i;
    make_room(1);
    return append(wanted, hash);
  }

  // Adds each of `count` terms, term(n), into channel 0. Rows are in the order of first appearance.
  template <class Terms>
  void add_each(size_t count, Terms term) {
    for (size_t n = 0; n < count; ++n) {
      if (n + 12 < count) __builtin_prefetch(&index_.home(term(n + 12).determinant.hash()));
      const auto [determinant, value] = term(n);
      if (value != 0) *channels(find_or_append(determinant)) += value;
    }
  }

  void prefetch_row(size_t i) const {
    __builtin_prefetch(row(i));
    __builtin_prefetch(&slots_[i]);
  }

  void prefetch_slot(size_t i) const {
    const Index::Bucket* const home = &index_.home(determinant(i).hash());
    __builtin_prefetch(home, 1);
    __builtin_prefetch(home + slots_[i] / 16, 1);
  }

  // Leaves a hole, to be filled by `move` or cut off by `truncate`.
  void erase(size_t i) { index_.erase(determinant(i).hash(), slots_[i], i); }

  void move(size_t from, size_t to) {
    index_.repoint(determinant(from).hash(), slots_[from], from, to);
    for (size_t w = 0; w < stride_; ++w) static_cast<volatile uint64_t*>(row(to))[w] = row(from)[w];
    slots_[to] = slots_[from];
  }

  void swap(size_t i, size_t j) {
    if (i == j) return;
    index_.repoint(determinant(i).hash(), slots_[i], i, kAbsent);
    index_.repoint(determinant(j).hash(), slots_[j], j, i);
    index_.repoint(determinant(i).hash(), slots_[i], kAbsent, j);
    std::swap_ranges(row(i), row(i) + stride_, row(j));
    std::swap(slots_[i], slots_[j]);
  }

  void truncate(size_t size) { size_ = size; }

 private:
  void rebuild_index(size_t entries) {
    constexpr size_t kAhead = 16;
    index_.reset(entries);
    for (size_t i = 0; i < size_; ++i) {
      if (i + kAhead < size_) __builtin_prefetch(&index_.home(determinant(i + kAhead).hash()), 1);
      slots_[i] = index_.insert(determinant(i).hash(), i);
    }
  }

  size_t stride_, size_ = 0;
  Buffer<uint64_t> rows_;
  Buffer<Index::Slot> slots_;
  Index index_;
};

}  // namespace fciqmc
