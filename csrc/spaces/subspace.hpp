// The off-diagonal elements of the Hamiltonian within a list of determinants.
#pragma once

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
    const double scale = 1 / origins_[own].coefficient;
    const size_t count = neighbours_->find(bra, first_members_[limit], near_);
    row.columns.resize(count);
    row.values.resize(count);
    for (size_t n = 0; n < count; ++n) __builtin_prefetch(&origins_[near_[n]]);
    size_t kept = 0;
    for (size_t n = 0; n < count; ++n) {
      const uint32_t member = near_[n];
      const auto [j, coefficient] = origins_[member];
      if (j == i) continue;
      const double value = determinants_.element(bra, neighbours_->members[member]);
      row.columns[kept] = j;
      row.values[kept] = scale * coefficient * value;
      kept += value != 0;
    }
    row.columns.resize(kept);
    row.values.resize(kept);
  }

  // <bra|H|vector>, with the diagonal, for a bra that may lie outside.
  double row_times(const D& bra, const double* vector) const {
    const size_t count = neighbours_->find(bra, first_members_.back(), near_);
    double sum = 0;
    for (size_t n = 0; n < count; ++n) {
      const uint32_t member = near_[n];
      const D& ket = neighbours_->members[member];
      const auto [j, coefficient] = origins_[member];
      sum += vector[j] * coefficient *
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
  struct Origin {
    uint32_t position;
    double coefficient;  // in its time-reversal pair
  };

  std::vector<D> with_partners(const Hamiltonian<W>& hamiltonian, const D* determinants,
                               size_t count) {
    std::vector<D> members;
    for (uint32_t i = 0; i < count; ++i) {
      const D own = determinants[i], partner = own.spin_flipped();
      members.push_back(own);
      if (hamiltonian.pairs_spins() && !(partner == own)) members.push_back(partner);
      for (size_t m = first_members_.back(); m < members.size(); ++m)
        origins_.push_back({i, hamiltonian.coefficient(members[m])});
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
