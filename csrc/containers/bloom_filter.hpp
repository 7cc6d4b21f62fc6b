// A set of hashes that may claim a few more than it has (Bloom, Commun. ACM 13, 422), in memory
// that Python owns. A member's two bits share a word, so a look-up costs one miss at most.
#pragma once

#include "containers/random.hpp"

namespace fciqmc {

struct BloomFilter {
  uint64_t* words;
  uint32_t size;

  void add(uint64_t hash) const { word(hash) |= 1ull << hash % 64 | 1ull << (hash >> 6) % 64; }

  void prefetch(uint64_t hash) const { __builtin_prefetch(&word(hash)); }

  bool may_hold(uint64_t hash) const {
    const uint64_t held = word(hash);
    return held >> hash % 64 & held >> (hash >> 6) % 64 & 1;
  }

 private:
  uint64_t& word(uint64_t hash) const { return words[take(hash, size)]; }
};

}  // namespace fciqmc
