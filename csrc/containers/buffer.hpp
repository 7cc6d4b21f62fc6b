// A growable array of plain values, on huge pages where the kernel offers them.
#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <new>

#include "containers/watch.hpp"

namespace fciqmc {

template <class T>
class Buffer {
 public:
  T* data() const { return data_.get(); }
  T& operator[](size_t i) const { return data_.get()[i]; }
  size_t capacity() const { return capacity_; }

  // Makes room for `count` values and keeps the first `kept`. Spare room is never touched, so it
  // takes address space but no memory.
  void reserve(size_t count, size_t kept) {
    if (count <= capacity_) return;
    const bool is_large = capacity_ * sizeof(T) >= kLarge;
    reallocate(std::max(count, capacity_ + capacity_ / (is_large ? 8 : 1)), kept);
  }

  // Frees the old block first, so that the two never coexist. A new mapping is zero already.
  void assign_zeros(size_t count) {
    data_ = Block();
    before_taking(count * sizeof(T));
    reallocate(count, 0);
    if (!data_.get_deleter().mapped) std::memset(static_cast<void*>(data()), 0, count * sizeof(T));
  }

 private:
  static constexpr size_t kCacheLine = 64, kHugePage = size_t(2) << 20, kLarge = 8 * kHugePage;

  struct Free {
    size_t mapped;  // bytes; 0 for a block of the heap
    void operator()(T* block) const { mapped ? void(munmap(block, mapped)) : std::free(block); }
  };
  using Block = std::unique_ptr<T, Free>;

  void reallocate(size_t count, size_t kept) {
    size_t bytes = count * sizeof(T);
    const bool huge = bytes >= kHugePage / 4;
    if (huge) bytes = (bytes + kHugePage - 1) / kHugePage * kHugePage;
    if (!(kept && grow_mapping(bytes))) {
      Block block = huge ? mapped_block(bytes) : heap_block(bytes);
      if (!block) throw std::bad_alloc();
      if (kept) std::memcpy(block.get(), data(), kept * sizeof(T));
      data_ = std::move(block);
    }
    capacity_ = count;
  }

  static Block heap_block(size_t bytes) {
    void* block = nullptr;
    if (posix_memalign(&block, kCacheLine, bytes)) return Block();
    return Block(static_cast<T*>(block), Free{0});
  }

  static Block mapped_block(size_t bytes) {
    void* const start = mmap(nullptr, bytes + kHugePage, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) return Block();
    const size_t skipped = -reinterpret_cast<uintptr_t>(start) % kHugePage;
    char* const aligned = static_cast<char*>(start) + skipped;
    if (skipped) munmap(start, skipped);
    munmap(aligned + bytes, kHugePage - skipped);
#ifdef MADV_HUGEPAGE
    madvise(aligned, bytes, MADV_HUGEPAGE);
#endif
    return Block(reinterpret_cast<T*>(aligned), Free{bytes});
  }

  // A copy would hold the values twice for a moment, and that moment sets a run's peak.
  bool grow_mapping([[maybe_unused]] size_t bytes) {
#ifdef MREMAP_FIXED
    const size_t mapped = data_.get_deleter().mapped;
    if (!mapped || bytes == mapped) return mapped;
    Block aligned = mapped_block(bytes);  // which a limit on the address space may refuse
    const int flags = MREMAP_MAYMOVE | (aligned ? MREMAP_FIXED : 0);
    void* const moved = mremap(data(), mapped, bytes, flags, aligned.release());
    if (moved == MAP_FAILED) throw std::bad_alloc();
    data_.release();
    data_ = Block(static_cast<T*>(moved), Free{bytes});
    return true;
#else
    return false;
#endif
  }

  Block data_ = Block();
  size_t capacity_ = 0;
};

}  // namespace fciqmc
