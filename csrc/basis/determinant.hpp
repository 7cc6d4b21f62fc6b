// Determinants as bit strings of W words: alpha orbitals in the low half, beta in the high half.
// The phase is that of creation operators in rising bit order.
#pragma once

#include <cstdint>
#include <cstring>
#ifdef __BMI2__
#include <immintrin.h>
#endif

namespace fciqmc {

// An electron named by its spin and by how many of that spin lie below it.
struct Electron {
  uint8_t spin, rank;
};

#ifdef __BMI2__
// Zen 1 and 2 have pdep, but as microcode that is slower than the loop.
inline bool deposit_is_fast() {
  __builtin_cpu_init();
  return !__builtin_cpu_is("amdfam17h");
}
inline const bool kFastDeposit = deposit_is_fast();
#endif

// Position of the set bit that has `rank` set bits below it.
inline int select_bit(uint64_t word, int rank) {
#ifdef __BMI2__
  if (__builtin_expect(kFastDeposit, 1)) return __builtin_ctzll(_pdep_u64(1ull << rank, word));
#endif
  for (; rank > 0; --rank) word &= word - 1;
  return __builtin_ctzll(word);
}

template <class To, class From>
To bit_cast(const From& from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// Negates `value` if the lowest bit of `odd` is set, without a branch.
inline double flip_sign(double value, uint64_t odd) {
  return bit_cast<double>(bit_cast<uint64_t>(value) ^ odd << 63);
}

template <int W>
struct Determinant {
  static constexpr int kBits = 64 * W, kBeta = 32 * W, kListRoom = kBits + 4;
  uint64_t words[W];

  static const Determinant& at(const uint64_t* words) {
    return *reinterpret_cast<const Determinant*>(words);
  }
  static Determinant bit(int p);
  static Determinant below(int p);

#define FCIQMC_WORDWISE(op)                                                   \
  Determinant operator op(const Determinant& other) const {                   \
    Determinant result;                                                       \
    for (int w = 0; w < W; ++w) result.words[w] = words[w] op other.words[w]; \
    return result;                                                            \
  }
  FCIQMC_WORDWISE(^)
  FCIQMC_WORDWISE(&)
  FCIQMC_WORDWISE(|)
#undef FCIQMC_WORDWISE

  bool operator==(const Determinant& other) const {
    uint64_t difference = 0;
    for (int w = 0; w < W; ++w) difference |= words[w] ^ other.words[w];
    return difference == 0;
  }

  // As one long unsigned integer.
  bool operator<(const Determinant& other) const {
    bool less = false;
    for (int w = 0; w < W; ++w)
      less = (words[w] < other.words[w]) | ((words[w] == other.words[w]) & less);
    return less;
  }

  bool has(unsigned p) const { return (words[W == 1 ? 0 : p / 64] >> (p % 64)) & 1; }

  int count() const {
    int total = 0;
    for (int w = 0; w < W; ++w) total += __builtin_popcountll(words[w]);
    return total;
  }

  Determinant without(const Determinant& other) const { return *this ^ (*this & other); }
  Determinant alpha() const { return *this & below(kBeta); }
  Determinant unpaired() const { return *this ^ (*this & spin_flipped()); }
  bool within_a_double_of(const Determinant& other) const { return (*this ^ other).count() <= 4; }

  int parity() const {
    uint64_t folded = 0;
    for (int w = 0; w < W; ++w) folded ^= words[w];
    return __builtin_parityll(folded);
  }

  template <class Visit>
  void for_each(Visit visit) const {
    for (int w = 0; w < W; ++w)
      for (uint64_t rest = words[w]; rest; rest &= rest - 1) visit(64 * w + __builtin_ctzll(rest));
  }

  // Writes the set bits in rising order, and returns their number. It writes four at a time,
  // which spares most branches, so `bits` needs room for four more.
  int list(int* bits) const {
    int n = 0;
    for (int w = 0; w < W; ++w) {
      uint64_t rest = words[w];
      int* out = bits + n;
      n += __builtin_popcountll(rest);
      do {
        for (int k = 0; k < 4; ++k, rest &= rest - 1)
          *out++ = 64 * w + __builtin_ctzll(rest | 1ull << 63);
      } while (rest);
    }
    return n;
  }

  // The lowest and the highest set bit, of which there must be one.
  int first() const {
    int found = 0;
    for (int w = W - 1; w >= 0; --w)
      found ^= (found ^ (64 * w + __builtin_ctzll(words[w] | 1ull << 63))) & -(words[w] != 0);
    return found;
  }
  int last() const {
    int found = 0;
    for (int w = 0; w < W; ++w)
      found ^= (found ^ (64 * w + 63 - __builtin_clzll(words[w] | 1))) & -(words[w] != 0);
    return found;
  }

  int find(Electron electron) const {
    if constexpr (W == 1) {
      const int base = 32 * electron.spin;
      return base + select_bit(words[0] >> base, electron.rank);
    } else {
      int word = electron.spin * (W / 2), rank = electron.rank;
      for (int w = 1; w < W / 2; ++w) {
        const int here = __builtin_popcountll(words[word]), beyond = rank >= here;
        rank -= here & -beyond;
        word += beyond;
      }
      return 64 * word + select_bit(words[word], rank);
    }
  }

  // The electron that has `rank` below it, of either spin.
  int find(int rank, int alphas) const {
    if constexpr (W == 1) return select_bit(words[0], rank);
    const int spin = rank >= alphas;
    return find({uint8_t(spin), uint8_t(rank - spin * alphas)});
  }

  Determinant spin_flipped() const {
    Determinant result;
    if constexpr (W == 1)
      result.words[0] = (words[0] << 32) | (words[0] >> 32);
    else
      for (int w = 0; w < W; ++w) result.words[w] = words[w ^ (W / 2)];
    return result;
  }

  // Checkpoints do not depend on the hash, but the owner of each determinant does. It folds a
  // 128-bit product, as Wang Yi's wyhash (public domain) does, and the constants that end in 642f
  // and 28db are that hash's. The first multiplier is 2^64 over the golden ratio, and the factor on
  // it is from Steele and Vigna, Softw. Pract. Exp. 52, 443.
  uint64_t hash() const {
    uint64_t sum = 0, multiplier = 0x9e3779b97f4a7c15;
    for (int w = 0; w < W; ++w, multiplier *= 0xd1342543de82ef95)
      sum += fold(words[w] ^ 0xa0761d6478bd642f, multiplier);
    return fold(sum, 0xe7037ed1a0b428db);
  }

 private:
  static uint64_t fold(uint64_t x, uint64_t y) {
    const unsigned __int128 product = static_cast<unsigned __int128>(x) * y;
    return uint64_t(product) ^ uint64_t(product >> 64);
  }
};

// Masks come from tables, since a write to a computed word would stall the reads that follow.
template <int W>
struct alignas(64) Masks {
  Determinant<W> bit[64 * W] = {}, below[64 * W] = {};

  constexpr Masks() {
    for (int p = 0; p < 64 * W; ++p) {
      for (int w = 0; w < p / 64; ++w) below[p].words[w] = ~0ull;
      bit[p].words[p / 64] = 1ull << (p % 64);
      below[p].words[p / 64] = (1ull << (p % 64)) - 1;
    }
  }
};
template <int W>
inline constexpr Masks<W> kMasks{};

template <int W>
inline Determinant<W> Determinant<W>::bit(int p) {
  return kMasks<W>.bit[p];
}
template <int W>
inline Determinant<W> Determinant<W>::below(int p) {
  return kMasks<W>.below[p];
}

// Parity of a+(a) a(p), given the electrons that stay.
template <int W>
inline int excitation_parity(const Determinant<W>& spectators, int p, int a) {
  using D = Determinant<W>;
  return (spectators & (D::below(p) ^ D::below(a))).parity();
}

// Parity of a+(a) a+(b) a(q) a(p) for p < q and a < b, given the electrons that stay.
template <int W>
inline int excitation_parity(const Determinant<W>& spectators, int p, int q, int a, int b) {
  using D = Determinant<W>;
  return (spectators & (D::below(p) ^ D::below(q) ^ D::below(a) ^ D::below(b))).parity();
}

// A single or double excitation, from p and q to a and b. Singles have p = q and a = b.
struct Transition {
  uint16_t p, q, a, b;

  bool swaps_spins(int beta) const { return a + beta == q && p + beta == b; }
};

// How two determinants of equal electron count differ. Orbitals are filled in up to rank 2.
template <int W>
struct Excitation : Transition {
  int rank, parity = 0;

  Excitation(const Determinant<W>& bra, const Determinant<W>& ket) : Transition{} {
    const Determinant<W> changed = bra ^ ket, holes = changed & ket, particles = changed & bra;
    rank = holes.count();
    if (rank == 0 || rank > 2) return;
    p = holes.first();
    q = holes.last();
    a = particles.first();
    b = particles.last();
    parity =
        rank == 1 ? excitation_parity(bra & ket, p, a) : excitation_parity(bra & ket, p, q, a, b);
  }
};

}  // namespace fciqmc
