// The off-diagonal elements of the Hamiltonian within a list of determinants.
#pragma once

#include <algorithm>
#include <memory>

#include "hamiltonians/hamiltonian.hpp"
#include "spaces/configuration_neighbours.hpp"

namespace fciqmc {

// Its columns have no order. One comes twice if both determinants of its pair are connected.
struct SparseRow {
  std::vector<uint32_t> columns;
  std::vector<double> values;
};

struct AnySubspace {
  virtual ~AnySubspace() = default;
  virtual size_t size() const = 0;
  // The elements of row i in the columns under `limit`.
  virtual void row(size_t i, size_t limit, SparseRow& row) const = 0;
  // Brings rows together that have much the same neighbours, which then stay in the cache.
  virtual void group(std::vector<uint32_t>&) const {}
};

template <int W>
class Subspace final : public AnySubspace {
  using D = Determinant<W>;

 public:
  Subspace(const Hamiltonian<W>& hamiltonian, const D* determinants, size_t count)
      : hamiltonian_(hamiltonian), determinants_(hamiltonian.determinants()) {
    std::vector<D> members = with_partners(hamiltonian, determinants, count);
    const Hamiltonian<W>& inner = hamiltonian.unconfined();
    if (inner.is_spin_adapted())
      neighbours_.reset(new ConfigurationNeighbours<W>(std::move(members), inner.movers(D{})));
    else
      neighbours_.reset(new Neighbours<W>(std::move(members)));
  }

  size_t size() const override { return first_members_.size() - 1; }

  void row(size_t i, size_t limit, SparseRow& row) const override {
    const uint32_t own = first_members_[i];
    const D bra = neighbours_->members[own];
    const double scale = 1 / coefficient_of(origins_[own]);
    const size_t count = neighbours_->find(bra, first_members_[limit], near_);
    row.columns.resize(count);
    row.values.resize(count);
    for (size_t n = 0; n < count; ++n) __builtin_prefetch(&origins_[near_[n]]);
    uint32_t* const columns = row.columns.data();
    double* const values = row.values.data();
    for (size_t n = 0; n < count; n += kBatch)
      determinants_.elements(bra, neighbours_->members.data(), &near_[n],
                             std::min<size_t>(kBatch, count - n), values + n);
    size_t kept = 0;
    for (size_t n = 0; n < count; ++n) {
      const Origin origin = origins_[near_[n]];
      const double value = values[n];
      columns[kept] = origin.position;
      values[kept] = scale * coefficient_of(origin) * value;
      kept += (value != 0) & (origin.position != i);
    }
    row.columns.resize(kept);
    row.values.resize(kept);
  }

  void group(std::vector<uint32_t>& rows) const override {
    std::vector<std::pair<D, uint32_t>> keyed;
    keyed.reserve(rows.size());
    for (uint32_t i : rows) keyed.emplace_back(neighbours_->members[first_members_[i]].alpha(), i);
    std::sort(keyed.begin(), keyed.end());
    for (size_t n = 0; n < rows.size(); ++n) rows[n] = keyed[n].second;
  }

  // <bra|H|vector>, with the diagonal, for a bra that may lie outside.
  double row_times(const D& bra, const double* vector) const {
    const size_t count = neighbours_->find(bra, first_members_.back(), near_);
    double sum = 0;
    for (size_t n = 0; n < count; ++n) {
      const uint32_t member = near_[n];
      const D& ket = neighbours_->members[member];
      const Origin origin = origins_[member];
      sum += vector[origin.position] * coefficient_of(origin) *
             (ket == bra ? determinants_.diagonal(bra) : determinants_.element(bra, ket));
    }
    return sum / hamiltonian_.coefficient(bra);
  }

  // The positions within a double excitation of i, its own too, in rising order.
  void neighbours(size_t i, std::vector<uint32_t>& near) const {
    const D& own = neighbours_->members[first_members_[i]];
    near.resize(neighbours_->find(own, first_members_.back(), near_));
    for (size_t n = 0; n < near.size(); ++n) near[n] = origins_[near_[n]].position;
    std::sort(near.begin(), near.end());
    near.erase(std::unique(near.begin(), near.end()), near.end());
  }

 private:
  // In four bytes, so that more of them stay in the cache.
  struct Origin {
    uint32_t position : 30;
    uint32_t is_paired : 1, is_negative : 1;  // of its coefficient in a time-reversal pair
  };

  static double coefficient_of(Origin origin) {
    static constexpr double kSizes[2] = {1, M_SQRT1_2};
    return flip_sign(kSizes[origin.is_paired], origin.is_negative);
  }

  std::vector<D> with_partners(const Hamiltonian<W>& hamiltonian, const D* determinants,
                               size_t count) {
    std::vector<D> members;
    for (uint32_t i = 0; i < count; ++i) {
      const D own = determinants[i], partner = own.spin_flipped();
      members.push_back(own);
      if (hamiltonian.pairs_spins() && !(partner == own)) members.push_back(partner);
      for (size_t m = first_members_.back(); m < members.size(); ++m) {
        const double coefficient = hamiltonian.coefficient(members[m]);
        origins_.push_back({i, coefficient != 1, coefficient < 0});
      }
      first_members_.push_back(members.size());
    }
    return members;
  }

  const Hamiltonian<W>& hamiltonian_;
  const Hamiltonian<W>& determinants_;
  std::vector<Origin> origins_;                // of each member
  std::vector<uint32_t> first_members_ = {0};  // of each position
  std::unique_ptr<const AnyNeighbours<W>> neighbours_;
  mutable Buffer<uint32_t> near_;
};

}  // namespace fciqmc
