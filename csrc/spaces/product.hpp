// The Hamiltonian times a sparse vector, over all that it connects to.
#pragma once

#include "hamiltonians/hamiltonian.hpp"

namespace fciqmc {

template <int W, class Sums>
void add_scaled(const std::vector<Term<W>>& terms, double scale, Sums& sums) {
  sums.add_each(terms.size(), [scale, listed = terms.data()](size_t n) {
    return Term<W>{listed[n].determinant, scale * listed[n].value};
  });
}

// Adds H times a sparse vector into a SparseSum or a Table.
template <int W, class Sums>
void add_product(const Hamiltonian<W>& hamiltonian, const Determinant<W>* determinants,
                 const double* vector, size_t count, Sums& sums) {
  std::vector<Term<W>> terms;
  Pace pace;
  for (size_t i = 0; i < count; ++i) {
    pace.add(terms.size());
    const Determinant<W>& ket = determinants[i];
    terms.assign(1, {ket, hamiltonian.diagonal(ket)});
    add_scaled(terms, vector[i], sums);
    terms.clear();
    hamiltonian.determinants().column(ket, terms);
    hamiltonian.fold(ket, terms);  // the sums merge partners
    add_scaled(terms, vector[i], sums);
  }
}

}  // namespace fciqmc
