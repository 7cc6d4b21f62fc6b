// What NEVPT2 needs of a determinant D: <D|O|psi> and <D|[H, O]|psi> for strings O of operators.
//
// O is q, r q, p+ q or p+ r q, over spin orbitals. Its commutator with H has one more creator and
// one more annihilator. Each such string is contracted with the integrals as soon as it is found.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace fciqmc {

constexpr int kLanes = 4;  // vectors psi on the same determinants, which share all the searching

struct PerturberTables {
  int orbitals, words;  // spin orbitals, and the words that hold their bits
  int creators, annihilators;
  size_t size;
  const uint64_t* determinants;
  const double* amplitudes;  // [determinant, lane]
  const double* one_body;
  // The <qu||vw> that are not zero: row (u, v, w) lists each q with its value.
  const int64_t* starts;
  const int32_t* partners;
  const double* values;
};

class Perturbers {
 public:
  explicit Perturbers(const PerturberTables& tables)
      : t_(tables), n_(tables.orbitals), plain_(n_ * n_ * n_), commuted_(n_ * n_ * n_) {}

  // `strings` holds (p, q, r) for every O that leads from psi's symmetry to that of the bras, with
  // q < r, and 0 for an operator that O lacks. Both results are [lane, bra, string].
  void project(const uint64_t* bras, size_t count, const int64_t* strings, size_t width,
               double* plain, double* commuted) {
    for (size_t row = 0; row < count; ++row) {
      scan(bras + row * t_.words);
      for (size_t column = 0; column < width; ++column) {
        const size_t place = row * width + column;
        take(plain_, strings + 3 * column, plain + place, count * width);
        take(commuted_, strings + 3 * column, commuted + place, count * width);
      }
    }
  }

 private:
  using Lanes = std::array<double, kLanes>;

  void scan(const uint64_t* bra) {
    const int most = t_.creators + t_.annihilators + 2, words = t_.words;
    const uint64_t first = bra[0];
    const uint64_t* end = t_.determinants + t_.size * words;
    for (const uint64_t* ket = t_.determinants; ket != end; ket += words) {
      int distance = __builtin_popcountll(first ^ ket[0]);
      if (distance > most) continue;
      for (int w = 1; w < words; ++w) distance += __builtin_popcountll(bra[w] ^ ket[w]);
      if (distance <= most)
        connect(bra, ket, t_.amplitudes + (ket - t_.determinants) / words * kLanes);
    }
  }

  // Lists the bits that `own` has and `other` lacks. Returns the sign of removing them in turn.
  double difference(const uint64_t* own, const uint64_t* other, int* found, int& count) const {
    int passed = 0, below = 0;
    count = 0;
    for (int w = 0; w < t_.words; below += __builtin_popcountll(own[w++]))
      for (uint64_t bits = own[w] & ~other[w]; bits; bits &= bits - 1) {
        passed += below + __builtin_popcountll(own[w] & ((bits & -bits) - 1)) - count;
        found[count++] = 64 * w + __builtin_ctzll(bits);
      }
    return passed & 1 ? -1.0 : 1.0;
  }

  void connect(const uint64_t* bra, const uint64_t* ket, const double* amplitudes) {
    int created, removed;
    const double sign = difference(bra, ket, in_, created) * difference(ket, bra, out_, removed);
    for (int lane = 0; lane < kLanes; ++lane) value_[lane] = sign * amplitudes[lane];
    shared_.clear();
    if (created <= t_.creators)
      for (int w = 0; w < t_.words; ++w)
        for (uint64_t bits = bra[w] & ket[w]; bits; bits &= bits - 1)
          shared_.push_back(64 * w + __builtin_ctzll(bits));
    lengthen(created, removed, 0);
  }

  // The string is in_[0]+ in_[1]+ ... out_[1] out_[0]. An electron that both determinants hold
  // may be removed and put back in its middle, which changes no sign.
  void lengthen(int created, int removed, size_t from) {
    if (created > t_.creators) return add_long_string();
    if (created == t_.creators) add_short_string();
    for (size_t k = from; k < shared_.size(); ++k) {
      in_[created] = out_[removed] = shared_[k];
      lengthen(created + 1, removed + 1, k + 1);
    }
  }

  // As long as O: the terms of the one-body integrals, and of two contractions with <qu||vw>.
  void add_short_string() {
    const bool is_pair = t_.annihilators == 2;
    const int p = t_.creators ? in_[0] : 0, q = out_[0], r = is_pair ? out_[1] : 0;
    add(plain_[at(p, q, r)], 1);
    for (size_t s = 0; s < n_; ++s) {
      add(commuted_[at(p, s, r)], -t_.one_body[q * n_ + s]);
      if (t_.creators) add(commuted_[at(s, q, r)], t_.one_body[p * n_ + s]);
      if (!is_pair) continue;
      add(commuted_[at(p, q, s)], -t_.one_body[r * n_ + s]);
      contract(s, q, r, at(p, 0, s), 1, -0.5);
    }
  }

  // [H, q] holds -<qu||vw> u+ w v, and [H, p+] holds <pw||uv> u+ v+ w.
  void add_long_string() {
    const bool is_pair = t_.annihilators == 2;
    for (int k = 0; k <= t_.creators; ++k) {
      const int u = in_[t_.creators - k], p = t_.creators ? in_[k] : 0;
      const double sign = k ? -1 : 1;
      if (!is_pair) contract(u, out_[0], out_[1], at(p, 0, 0), 1, -sign);
      for (int j = 0; is_pair && j < 3; ++j)
        contract(u, out_[j], out_[(j + 1) % 3], at(p, 0, out_[(j + 2) % 3]), 1, sign);
    }
    for (int j = 0; t_.creators && j <= t_.annihilators; ++j) {
      const size_t rest =
          is_pair ? at(0, out_[(j + 1) % 3], out_[(j + 2) % 3]) : at(0, out_[1 - j], 0);
      contract(out_[j], in_[0], in_[1], rest, n_ * n_, is_pair || j ? 1 : -1);
    }
  }

  void contract(size_t u, size_t v, size_t w, size_t first, size_t stride, double factor) {
    const size_t row = (u * n_ + v) * n_ + w;
    Lanes scaled;
    for (int lane = 0; lane < kLanes; ++lane) scaled[lane] = factor * value_[lane];
    for (int64_t k = t_.starts[row], end = t_.starts[row + 1]; k < end; ++k) {
      Lanes& sum = commuted_[first + stride * t_.partners[k]];
      const double integral = t_.values[k];
      for (int lane = 0; lane < kLanes; ++lane) sum[lane] += integral * scaled[lane];
    }
  }

  void add(Lanes& sum, double factor) const {
    for (int lane = 0; lane < kLanes; ++lane) sum[lane] += factor * value_[lane];
  }

  // Moves a sum out. Two annihilators may have been stored in either order.
  void take(std::vector<Lanes>& sums, const int64_t* string, double* to, size_t stride) const {
    Lanes found = sums[at(string[0], string[1], string[2])];
    sums[at(string[0], string[1], string[2])] = {};
    if (t_.annihilators == 2) {
      Lanes& swapped = sums[at(string[0], string[2], string[1])];
      for (int lane = 0; lane < kLanes; ++lane) found[lane] -= swapped[lane];
      swapped = {};
    }
    for (int lane = 0; lane < kLanes; ++lane) to[lane * stride] = found[lane];
  }

  size_t at(size_t p, size_t q, size_t r) const { return (p * n_ + r) * n_ + q; }

  PerturberTables t_;
  size_t n_;
  std::vector<Lanes> plain_, commuted_;
  int in_[2], out_[3];
  std::vector<int> shared_;
  Lanes value_;
};

}  // namespace fciqmc
