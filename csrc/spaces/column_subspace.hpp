// The elements of a symmetric Hamiltonian within a list, found by looking up each column.
#pragma once

#include "spaces/subspace.hpp"

namespace fciqmc {

template <int W>
class ColumnSubspace final : public AnySubspace {
  using D = Determinant<W>;

 public:
  ColumnSubspace(const Hamiltonian<W>& hamiltonian, const D* determinants, size_t count)
      : hamiltonian_(hamiltonian), members_(determinants, determinants + count) {
    places_.add_each(count, [&](size_t n) { return Term<W>{members_[n], n + 1.0}; });
  }

  size_t size() const override { return members_.size(); }

  void row(size_t i, size_t limit, SparseRow& row) const override {
    column_.clear();
    hamiltonian_.column(members_[i], column_);
    row.columns.resize(column_.size());
    row.values.resize(column_.size());
    size_t kept = 0;
    places_.look_up(
        column_.size(), [&](size_t n) { return column_[n].determinant; },
        [&](size_t n, double place) {
          const size_t j = int64_t(place) - 1;
          row.columns[kept] = j;
          row.values[kept] = column_[n].value;
          kept += j < limit;
        });
    row.columns.resize(kept);
    row.values.resize(kept);
  }

 private:
  const Hamiltonian<W>& hamiltonian_;
  const std::vector<D> members_;
  SparseSum<W> places_;  // counted from 1, since an absent one has the value 0
  mutable std::vector<Term<W>> column_;
};

}  // namespace fciqmc
