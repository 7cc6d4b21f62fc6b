// Members in rising order, each with 32 bits by which it is searched for. The words lie together,
// so that a short list costs one cache miss: its room, its size, the signatures, the members.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace fciqmc {

// Of each byte, lowest first.
struct SetBits {
  uint8_t of[256][8] = {};

  constexpr SetBits() {
    for (int byte = 0; byte < 256; ++byte)
      for (int bit = 0, count = 0; bit < 8; ++bit)
        if (byte >> bit & 1) of[byte][count++] = bit;
  }
};
inline constexpr SetBits kSetBits{};

class SignatureList {
 public:
  // A search reads up to so many words past the list, and writes as many past what it finds.
  static constexpr size_t kLanes = 32;

  static size_t words_for(size_t room) { return 2 + 2 * room; }

  // Words that are all zero are an empty list.
  explicit SignatureList(uint32_t* words) : words_(words) {}

  void set_room(uint32_t room) const { words_[0] = room; }
  uint32_t size() const { return words_[1]; }

  void append(uint32_t member, uint32_t signature) const {
    members()[size()] = member;
    signatures()[words_[1]++] = signature;
  }

  // Writes the members whose signatures are within kMoved exchanges of `wanted`, and returns their
  // end. It stops soon after `limit`.
  template <int kMoved>
  uint32_t* search(uint32_t wanted, uint32_t limit, uint32_t* found) const {
    const uint32_t *const keys = signatures(), *const all = members();
    for (size_t first = 0, end = size(); first < end && all[first] < limit; first += kLanes) {
      const uint32_t within = ~0u >> (kLanes - std::min(end - first, kLanes));
      found = copy_chosen(all + first, near_lanes<kMoved>(keys + first, wanted) & within, found);
    }
    return found;
  }

 private:
  using Lanes = uint32_t __attribute__((vector_size(32), aligned(4)));

  uint32_t* signatures() const { return words_ + 2; }
  uint32_t* members() const { return signatures() + words_[0]; }

  // Clearing the lowest bit, unlike counting bits, has a vector instruction everywhere.
  template <int kMoved>
  static uint32_t near_lanes(const uint32_t* signatures, uint32_t wanted) {
    Lanes changed[kLanes / 8];
    for (size_t part = 0; part < kLanes / 8; ++part) {
      changed[part] = *reinterpret_cast<const Lanes*>(signatures + 8 * part) ^ wanted;
      for (int n = 0; n < 2 * kMoved; ++n) changed[part] &= changed[part] - 1;
    }
    return zero_lanes(changed);
  }

#ifdef __AVX2__
  static uint32_t zero_lanes(const Lanes* parts) {
    uint32_t zeros = 0;
    for (size_t part = 0; part < kLanes / 8; ++part)
      zeros |= uint32_t(_mm256_movemask_ps(__m256(parts[part] == 0))) << 8 * part;
    return zeros;
  }

  static uint32_t* copy_chosen(const uint32_t* members, uint32_t chosen, uint32_t* found) {
    for (size_t lane = 0; lane < kLanes; lane += 8, chosen >>= 8) {
      const auto* const order = reinterpret_cast<const __m128i*>(kSetBits.of[chosen & 255]);
      const __m256i eight = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(members + lane));
      _mm256_storeu_si256(
          reinterpret_cast<__m256i*>(found),
          _mm256_permutevar8x32_epi32(eight, _mm256_cvtepu8_epi32(_mm_loadl_epi64(order))));
      found += __builtin_popcount(chosen & 255);
    }
    return found;
  }
#else
  static uint32_t zero_lanes(const Lanes* parts) {
    Lanes zeros = {}, bits = {1, 2, 4, 8, 16, 32, 64, 128};
    for (size_t part = 0; part < kLanes / 8; ++part, bits <<= 8)
      zeros |= bits & Lanes(parts[part] == 0);
    return zeros[0] | zeros[1] | zeros[2] | zeros[3] | zeros[4] | zeros[5] | zeros[6] | zeros[7];
  }

  static uint32_t* copy_chosen(const uint32_t* members, uint32_t chosen, uint32_t* found) {
    for (; chosen; chosen &= chosen - 1) *found++ = members[__builtin_ctz(chosen)];
    return found;
  }
#endif

  uint32_t* words_;
};

}  // namespace fciqmc
