// The hash cuts the space into blocks, and a table gives each block to a rank.
#pragma once

#include <cstdint>

namespace fciqmc {

struct Partition {
  static constexpr uint32_t kFewestBlocks = 1 << 14, kMostBlocks = 1 << 24;

  const int32_t* owners;
  uint32_t blocks;  // a power of two
  int rank, ranks;

  // The block, if there were as many as there can be. It avoids the hash's lowest byte and highest
  // bits, which the walkers' index uses.
  static uint32_t block(uint64_t hash) { return (hash >> 8) % kMostBlocks; }
  int owner(uint64_t hash) const { return owners[block(hash) & (blocks - 1)]; }
};

}  // namespace fciqmc
