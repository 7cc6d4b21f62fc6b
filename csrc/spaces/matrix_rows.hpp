// Some rows of the Hamiltonian within a list of determinants, without the diagonal.
#pragma once

#include "containers/buffer.hpp"
#include "spaces/subspace.hpp"

namespace fciqmc {

class MatrixRows {
 public:
  // If `mirrored`, only the elements left of the diagonal are kept, and each also stands for its
  // image. The rows of a symmetric matrix then add up to all of it, in half the time and room.
  // Rows that are a `step` apart share such a triangle evenly.
  void build(const AnySubspace& space, size_t first, size_t last, bool mirrored, size_t step = 1) {
    *this = MatrixRows();
    first_ = first;
    last_ = last;
    step_ = step;
    mirrored_ = mirrored;
    narrow_ = space.size() <= 1 << 16;
    SparseRow row;
    Pace pace;
    for (size_t i = first; i < last; i += step) rows_.push_back(i);
    space.group(rows_);
    for (size_t i : rows_) {
      space.row(i, mirrored ? i : space.size(), row);
      const size_t kept = starts_.back();
      append(values_, kept, row.values);
      if (narrow_)
        append(narrow_columns_, kept, row.columns);
      else
        append(wide_columns_, kept, row.columns);
      starts_.push_back(kept + row.values.size());
      pace.add(row.values.size() + 1);
    }
  }

  size_t first() const { return first_; }
  size_t elements() const { return starts_.back(); }
  size_t bytes() const { return elements() * (narrow_ ? 10 : 12); }

  // out[(i - first) * stride + r] += scale * sum of H[i][j] * amplitudes[j * replicas + r]
  // for the replicas r that are `wanted`, a bit each. Images reach the rows before the first.
  // Returns these rows' share of the matrix element between the first replica and the last.
  double multiply(const double* amplitudes, int replicas, unsigned wanted, double scale,
                  double* out, size_t stride) const {
    const double scales[2] = {scale * (wanted & 1), scale * (wanted >> 1 & 1)};
    const auto run = [&](const auto* columns, auto count) {
      constexpr int R = count();
      if (!mirrored_) return multiply<R, false, R>(columns, amplitudes, scales, out, stride);
      if (first_ >= step_) return multiply<R, true, R>(columns, amplitudes, scales, out, stride);
      // Side by side, an element's amplitude and its image's sum cost one cache miss.
      pairs_.assign(2 * R * std::max(last_, first_ + 1), 0);
      for (size_t i = 0; i < last_; ++i) std::copy_n(amplitudes + i * R, R, &pairs_[2 * R * i]);
      const double element = multiply<R, true, 2 * R>(
          columns, pairs_.data(), scales, &pairs_[2 * R * first_ + R], Constant<2 * R>());
      double* const all = out - first_ * stride;
      for (size_t i = 0; i < last_; ++i)
        for (int r = 0; r < R; ++r) all[i * stride + r] += pairs_[2 * R * i + R + r];
      return element;
    };
    const auto with_columns = [&](auto count) {
      return narrow_ ? run(narrow_columns_.data(), count) : run(wide_columns_.data(), count);
    };
    return replicas == 1 ? with_columns(Constant<1>()) : with_columns(Constant<2>());
  }

 private:
  static constexpr size_t kAhead = 256;  // elements

  template <size_t N>
  using Constant = std::integral_constant<size_t, N>;

  template <class T, class Source>
  static void append(Buffer<T>& buffer, size_t kept, const Source& added) {
    buffer.reserve(kept + added.size(), kept);
    std::copy(added.begin(), added.end(), buffer.data() + kept);
  }

  template <int R, bool kMirrored, size_t kPitch, class Column, class Stride>
  double multiply(const Column* columns, const double* amplitudes, const double* scales,
                  double* out, Stride stride) const {
    const double* const values = values_.data();
    double* const images = kMirrored ? out - first_ * stride : nullptr;
    double element = 0;
    for (size_t row = 0; row + 1 < starts_.size(); ++row) {
      const double* const own = amplitudes + size_t(rows_[row]) * kPitch;
      __builtin_prefetch(amplitudes + size_t(rows_[std::min(row + 2, rows_.size() - 1)]) * kPitch);
      double sums[4][R] = {}, scaled[R];
      for (int r = 0; r < R; ++r) scaled[r] = scales[r] * own[r];
      const auto add = [&](size_t j, double value, int lane) {
        for (int r = 0; r < R; ++r) sums[lane][r] += value * amplitudes[j * kPitch + r];
        if constexpr (kMirrored)
          for (int r = 0; r < R; ++r) images[j * stride + r] += value * scaled[r];
      };
      size_t n = starts_[row];
      const size_t end = starts_[row + 1];
      const auto add_group = [&](auto count) {
        size_t places[count];  // first, since a load may wait for the addresses of earlier stores
        for (size_t k = 0; k < count; ++k) places[k] = columns[n + k];
        for (size_t k = 0; k < count; ++k) add(places[k], values[n + k], k % 4);
        n += count;
      };
      while (n + 8 <= end) {
        __builtin_prefetch(values + n + kAhead);
        __builtin_prefetch(columns + n + kAhead);
        add_group(Constant<8>());
      }
      if (n + 4 <= end) add_group(Constant<4>());
      for (; n < end; ++n) add(columns[n], values[n], 0);
      double row_sums[R];
      for (int r = 0; r < R; ++r) {
        row_sums[r] = (sums[0][r] + sums[1][r]) + (sums[2][r] + sums[3][r]);
        out[(rows_[row] - first_) * stride + r] += scales[r] * row_sums[r];
      }
      element += own[0] * row_sums[R - 1] + (kMirrored ? own[R - 1] * row_sums[0] : 0);
    }
    return element;
  }

  size_t first_ = 0, last_ = 0, step_ = 1;
  bool mirrored_ = false, narrow_ = true;
  std::vector<uint32_t> rows_;  // in the order in which they are stored
  std::vector<size_t> starts_ = {0};
  Buffer<double> values_;
  mutable std::vector<double> pairs_;
  Buffer<uint16_t> narrow_columns_;
  Buffer<uint32_t> wide_columns_;
};

}  // namespace fciqmc
