// An initiator whose attempts would cost more than listing its connections spawns to each, exactly.
#pragma once

#include "propagation/walkers.hpp"

namespace fciqmc {

template <int W>
class HeavyParents {
 public:
  std::vector<uint32_t> waiting;

  bool pending() const { return next_ < terms_.size() || !waiting.empty(); }

  // Each weight is what all the parent's attempts would have added up to, on average.
  void next_batch(const Walkers<W>& walkers, int replica, double per_walker,
                  Children<W>& children) {
    int count = 0;
    while (count < kBatch && pending()) {
      if (next_ == terms_.size()) {
        parent_ = waiting.back();
        waiting.pop_back();
        terms_.clear();
        next_ = 0;
        walkers.hamiltonian_of(replica).column(walkers.table.determinant(parent_), terms_);
      }
      const double attempts = per_walker * std::fabs(walkers.amplitudes(replica)[parent_]);
      const size_t taken = std::min<size_t>(kBatch - count, terms_.size() - next_);
      const Term<W>* const terms = terms_.data() + next_;
      const uint32_t parent = parent_;
      for (size_t n = 0; n < taken; ++n, ++count) {
        children.parent[count] = parent;
        children.determinant[count] = terms[n].determinant;
        children.weight[count] = attempts * terms[n].value;
      }
      next_ += taken;
    }
    children.count = count;
  }

 private:
  uint32_t parent_ = 0;
  std::vector<Term<W>> terms_;
  size_t next_ = 0;
};

}  // namespace fciqmc
